//! Groups. OpenFlow 1.5 gives buckets ids and groups a selection method, and Nicira brings that form
//! to 1.0.

use bytes::BufMut;
use weir_measure::Timestamp;
use weir_switch::{
    Action, Bucket, BucketChoice, Change, Group, GroupCommand, GroupEntry, GroupId, GroupKind,
    Pattern, Selection, SelectionMethod,
};

use super::Version::{self, *};
use super::actions::{put_actions, read_actions};
use super::flow_stats::put_counters;
use super::oxm::{Code, read_mask};
use super::{
    ALL_GROUPS, ANY, Decoded, ErrorCode, Reader, padded_u16, port_from_wire, port_to_wire,
    put_duration, put_property, put_text, put_u32s, put_unpadded_item, with_length,
};

const ADD: u16 = 0;
const MODIFY: u16 = 1;
const DELETE: u16 = 2;
const INSERT_BUCKETS: u16 = 3;
const REMOVE_BUCKETS: u16 = 5;
const ADD_OR_MODIFY: u16 = 0x8000;

const FIRST_BUCKET: u32 = 0xffff_fffd;
const LAST_BUCKET: u32 = 0xffff_fffe;
const ALL_BUCKETS: u32 = 0xffff_ffff;

/// The properties of a bucket.
const WEIGHT: u16 = 0;
const WATCH_PORT: u16 = 1;
const WATCH_GROUP: u16 = 2;

/// The one property of a group: Netronome's selection method.
const VENDOR_PROPERTY: u16 = 0xffff;
const SELECTION: [u32; 2] = [0x154d, 1];
const METHOD_BYTES: usize = 16;

fn has_bucket_ids(version: Version) -> bool {
    matches!(version, V10 | V15)
}

pub fn read_choice(body: &mut Reader) -> Decoded<Option<GroupId>> {
    let id = body.padded_u32()?;
    Ok((id != ALL_GROUPS).then_some(GroupId(id)))
}

pub fn read_mod(body: &mut Reader, version: Version) -> Decoded<Change> {
    let (command, kind, id) = (body.u16()?, body.u16()? >> 8, GroupId(body.u32()?));
    let (list, choice) = match has_bucket_ids(version) {
        true => {
            let (length, choice) = (body.u16()?, body.skip(2)?.u32()?);
            (body.take(length.into())?, choice)
        }
        false => (body.take_rest(), ALL_BUCKETS),
    };
    let choice = match choice {
        ALL_BUCKETS => None,
        FIRST_BUCKET => Some(BucketChoice::First),
        LAST_BUCKET => Some(BucketChoice::Last),
        id if id <= Bucket::MAX_ID => Some(BucketChoice::Id(id)),
        _ => return Err(ErrorCode::GroupBucket),
    };
    let command = match (command, choice) {
        (DELETE, _) if id.0 == ALL_GROUPS => return Ok(Change::DeleteGroups(None)),
        _ if id > GroupId::MAX => return Err(ErrorCode::GroupInvalid),
        (DELETE, _) => return Ok(Change::DeleteGroups(Some(id))),
        (INSERT_BUCKETS | REMOVE_BUCKETS, _) if !has_bucket_ids(version) => {
            return Err(ErrorCode::GroupCommand);
        }
        (INSERT_BUCKETS, Some(at)) => {
            return Ok(Change::InsertBuckets {
                group: id,
                at,
                buckets: read_buckets(list, version, None)?,
            });
        }
        (REMOVE_BUCKETS, _) if list.is_empty() => return Ok(Change::RemoveBuckets(id, choice)),
        (ADD, None) => GroupCommand::Add,
        (MODIFY, None) => GroupCommand::Modify,
        (ADD_OR_MODIFY, None) => GroupCommand::AddOrModify,
        (ADD | MODIFY | ADD_OR_MODIFY | INSERT_BUCKETS | REMOVE_BUCKETS, _) => {
            return Err(ErrorCode::GroupBucket);
        }
        _ => return Err(ErrorCode::GroupCommand),
    };
    let (_, kind) = *(GroupKind::NAMES.get(usize::from(kind))).ok_or(ErrorCode::GroupType)?;
    let buckets = read_buckets(list, version, Some(kind))?;
    Ok(Change::PutGroup {
        group: Group { id, kind, buckets },
        selection: read_selection(body.take_rest())?,
        command,
    })
}

/// The kind of group is not known of buckets that are to be inserted.
fn read_buckets(list: &[u8], version: Version, kind: Option<GroupKind>) -> Decoded<Vec<Bucket>> {
    let (mut list, mut buckets) = (Reader::new(list, ErrorCode::GroupBucket), Vec::new());
    while !list.rest.is_empty() {
        let length = usize::from(list.u16()?).checked_sub(2);
        let item = list.take(length.ok_or(list.bad_length)?)?;
        let mut bucket = read_bucket(Reader::new(item, list.bad_length), version, kind)?;
        bucket.weight *= u16::from(kind.is_none_or(|kind| kind == GroupKind::Select));
        buckets.push(bucket);
    }
    Ok(buckets)
}

fn read_bucket(mut item: Reader, version: Version, kind: Option<GroupKind>) -> Decoded<Bucket> {
    let mut weight = u16::from(kind == Some(GroupKind::Select));
    let (mut port, mut group, mut id) = (ANY, ANY, None);
    let actions: Vec<Action>;
    if has_bucket_ids(version) {
        let length = item.u16()?;
        id = Some(item.u32()?);
        actions = read_actions(item.take(length.into())?, version)?;
        item.bad_length = ErrorCode::PropertyLength;
        while let Some((kind, property)) = item.property()? {
            match kind {
                WEIGHT => weight = property.only_u16()?,
                WATCH_PORT => port = property.only(4)? as u32,
                WATCH_GROUP => group = property.only(4)? as u32,
                _ => return Err(ErrorCode::PropertyType),
            }
        }
    } else {
        (weight, port, group) = (item.u16()?, item.u32()?, item.padded_u32()?);
        actions = read_actions(item.rest, version)?;
    }
    let port = (port != ANY).then(|| port_from_wire(port).filter(|it| it.is_assignable()));
    let group = (group != ANY).then_some(GroupId(group));
    if port == Some(None) || group > Some(GroupId::MAX) {
        return Err(ErrorCode::GroupWatch);
    }
    let bucket = Bucket { weight, actions }.watching(port.flatten(), group);
    match id {
        Some(id) if id > Bucket::MAX_ID => Err(ErrorCode::GroupBucket),
        Some(id) => Ok(bucket.with_id(id)),
        None => Ok(bucket),
    }
}

fn read_selection(properties: &[u8]) -> Decoded<Option<Selection>> {
    let mut list = Reader::new(properties, ErrorCode::PropertyLength);
    let Some((kind, mut property)) = list.property()? else {
        return Ok(None);
    };
    if kind != VENDOR_PROPERTY || [property.u32()?, property.u32()?] != SELECTION {
        return Err(ErrorCode::PropertyType);
    }
    let name = property.skip(4)?.take(METHOD_BYTES)?;
    let name = name.split(|&byte| byte == 0).next();
    let mut methods = SelectionMethod::NAMES.into_iter();
    let method = methods.find(|(known, _)| Some(known.as_bytes()) == name);
    let mut selection = Selection {
        method: method.ok_or(ErrorCode::PropertyValue)?.1,
        param: property.u64()?,
        fields: Vec::new(),
    };
    while !property.rest.is_empty() {
        let (field, mask) = read_mask(&mut property)?;
        if selection.fields.iter().any(|known| known.0 == field) {
            return Err(ErrorCode::MatchDuplicate);
        }
        selection.fields.push((field, mask));
    }
    list.finish(0).and(Ok(Some(selection)))
}

pub fn put_group(out: &mut Vec<u8>, group: &Group, how: Option<&Selection>, version: Version) {
    with_length(out, 0, |out| {
        out.put_slice(&[0, 0, group.kind as u8, 0]);
        out.put_u32(group.id.0);
        if !has_bucket_ids(version) {
            return (group.buckets.iter()).for_each(|it| put_fixed_bucket(out, it, version));
        }
        put_measured(out, 8, |out| {
            for (bucket, id) in group.buckets.iter().zip(group.bucket_ids()) {
                put_bucket(out, bucket, id, group.kind, version);
            }
        });
        how.into_iter()
            .for_each(|selection| put_selection(out, selection, version));
    });
}

/// So many bytes that begin with the length of what `fill` writes after them.
fn put_measured(out: &mut Vec<u8>, bytes: usize, fill: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.put_bytes(0, bytes);
    fill(out);
    let length = (out.len() - start - bytes) as u16;
    out[start..][..2].copy_from_slice(&length.to_be_bytes());
}

fn put_fixed_bucket(out: &mut Vec<u8>, bucket: &Bucket, version: Version) {
    with_length(out, 0, |out| {
        let port = bucket.watched_port().map_or(ANY, port_to_wire);
        let group = bucket.watched_group().map_or(ANY, |group| group.0);
        put_u32s(out, [bucket.weight.into(), port, group, 0]);
        put_actions(out, &bucket.actions, &Pattern::ANY, version);
    });
}

fn put_bucket(out: &mut Vec<u8>, bucket: &Bucket, id: u32, kind: GroupKind, version: Version) {
    with_length(out, 0, |out| {
        out.put_u16(0);
        let id_at = out.len() + 2;
        put_measured(out, 6, |out| {
            put_actions(out, &bucket.actions, &Pattern::ANY, version);
        });
        out[id_at..][..4].copy_from_slice(&id.to_be_bytes());
        if kind == GroupKind::Select {
            put_property(out, WEIGHT, &padded_u16(bucket.weight));
        }
        if let Some(port) = bucket.watched_port() {
            put_property(out, WATCH_PORT, &port_to_wire(port).to_be_bytes());
        }
        if let Some(group) = bucket.watched_group() {
            put_property(out, WATCH_GROUP, &group.0.to_be_bytes());
        }
    });
}

fn put_selection(out: &mut Vec<u8>, selection: &Selection, version: Version) {
    put_unpadded_item(out, VENDOR_PROPERTY, |out| {
        put_u32s(out, SELECTION);
        out.put_u32(0);
        put_text(
            out,
            SelectionMethod::NAMES[selection.method as usize].0,
            METHOD_BYTES,
        );
        out.put_u64(selection.param);
        for &(field, mask) in &selection.fields {
            (Code::of(field, version).into_iter()).for_each(|code| code.put_mask(out, mask));
        }
    });
}

/// `users` is the number of flows that use the group.
pub fn put_traffic(out: &mut Vec<u8>, entry: &GroupEntry, users: u32, now: Timestamp) {
    with_length(out, 0, |out| {
        put_u32s(out, [0, entry.group.id.0, users, 0]);
        put_counters(out, &entry.counters);
        put_duration(out, now.since(entry.created));
        (entry.bucket_counters.iter()).for_each(|counters| put_counters(out, counters));
    });
}
