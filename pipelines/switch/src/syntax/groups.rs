//! Reads and writes groups and their buckets.

use std::fmt::{self, Display, Formatter};

use super::error::{Parsed, SyntaxError};
use super::items::{Item, Items};
use super::print::{Options, PortNames, Value};
use super::statement::Command;
use super::{actions, values};
use crate::action::check_bucket;
use crate::request::MAX_ACTIONS;
use crate::{
    Action, Bucket, BucketChoice, Change, Field, Group, GroupCommand, GroupId, GroupKind, OfPort,
    Ports, Selection, SelectionMethod, TableError,
};

/// What comes before the buckets.
#[derive(Default)]
struct Head {
    id: Option<GroupId>,
    kind: Option<GroupKind>,
    /// `command_bucket_id`, which may be `all`.
    bucket: Option<Option<BucketChoice>>,
    method: Option<SelectionMethod>,
    param: u64,
    fields: Vec<(Field, u128)>,
}

impl Head {
    fn add<'a>(&mut self, item: Item<'a>, command: Command, ports: &Ports) -> Parsed<'a, ()> {
        let edits_buckets = matches!(command, Command::InsertBucket | Command::RemoveBucket);
        match (item.key, item.value) {
            ("group_id", "all") if command == Command::Delete => {}
            ("group_id", _) => self.id = Some(group_id(item)?),
            ("command_bucket_id", "all") if command == Command::RemoveBucket => {
                self.bucket = Some(None);
            }
            ("command_bucket_id", which) if edits_buckets => {
                self.bucket = Some(Some(match which {
                    "first" => BucketChoice::First,
                    "last" => BucketChoice::Last,
                    _ => BucketChoice::Id(item.number(Bucket::MAX_ID)?),
                }));
            }
            _ if edits_buckets => return Err(item.unknown("group_id command_bucket_id")),
            ("type", "fast_failover") => self.kind = Some(GroupKind::FastFailover),
            ("type", name) => self.kind = Some(values::choice(name, &GroupKind::NAMES)?),
            ("selection_method", name) => {
                self.method = Some(values::choice(name, &SelectionMethod::NAMES)?);
            }
            ("selection_method_param", _) => self.param = item.number(u64::MAX)?,
            ("fields", list) => {
                for field in Items(list).take(MAX_ACTIONS) {
                    self.fields.push(hashed_field(field?, ports)?);
                }
            }
            _ => {
                let known = "group_id type selection_method selection_method_param fields";
                return Err(item.unknown(known));
            }
        }
        Ok(())
    }
}

fn hashed_field<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, (Field, u128)> {
    let field = values::field(item.key)?;
    match item.value {
        "" => Ok((field, field.full_mask())),
        mask => match values::exact(field, mask, ports)? {
            0 => Err(SyntaxError::new(mask, "this mask has no bits")),
            mask => Ok((field, mask)),
        },
    }
}

pub(super) fn group_id(item: Item<'_>) -> Parsed<'_, GroupId> {
    item.number(GroupId::MAX.0).map(GroupId)
}

pub(super) fn change<'a>(command: Command, text: &'a str, ports: &Ports) -> Parsed<'a, Change> {
    let (mut parts, mut head) = (text.split("bucket="), Head::default());
    for item in Items(parts.next().unwrap_or_default()) {
        head.add(item?, command, ports)?;
    }
    let mut buckets = Vec::new();
    for text in parts {
        if buckets.len() == MAX_ACTIONS {
            let cause = TableError::TooManyActions.to_string();
            return Err(SyntaxError::new(text, cause));
        }
        buckets.push(bucket(text, head.kind, ports)?);
    }
    let lacks = |what| Err(SyntaxError::new(text, format!("this needs {what}")));
    let command = match (command, head.id, head.bucket) {
        (Command::Delete, id, _) => return Ok(Change::DeleteGroups(id)),
        (Command::InsertBucket, Some(group), Some(Some(at))) => {
            return Ok(Change::InsertBuckets { group, at, buckets });
        }
        (Command::RemoveBucket, Some(group), Some(which)) if buckets.is_empty() => {
            return Ok(Change::RemoveBuckets(group, which));
        }
        (Command::InsertBucket, ..) => return lacks("a `group_id` and a `command_bucket_id`"),
        (Command::RemoveBucket, ..) => return lacks("just a `group_id` and a `command_bucket_id`"),
        (Command::Add, ..) => GroupCommand::Add,
        (Command::Modify, ..) => GroupCommand::Modify,
        (Command::AddOrModify, ..) => GroupCommand::AddOrModify,
    };
    let (Some(id), Some(kind)) = (head.id, head.kind) else {
        let cause = "a group needs a `group_id` and a `type`";
        return Err(SyntaxError::new(text, cause));
    };
    let Head { param, fields, .. } = head;
    if head.method.is_none() && (param != 0 || !fields.is_empty()) {
        return lacks("a `selection_method`");
    }
    let selection = head.method.map(|method| Selection {
        method,
        param,
        fields,
    });
    let mut group = Group { id, kind, buckets };
    group.drop_implied_ids();
    Ok(Change::put_group(group, selection, command))
}

/// Buckets to insert come without the `kind` of their group.
fn bucket<'a>(text: &'a str, kind: Option<GroupKind>, ports: &Ports) -> Parsed<'a, Bucket> {
    let mut weight = u16::from(kind == Some(GroupKind::Select));
    let (mut items, mut actions) = (Items(text), Vec::new());
    let (mut id, mut port, mut group) = (None, None, None);
    // A bucket's options may stand anywhere among its actions.
    while actions.len() <= actions::MAX_ITEMS {
        if let Some(tail) = (items.tail_after("actions")).or_else(|| items.tail_after("action")) {
            items = Items(tail);
        }
        let Some(item) = items.next().transpose()? else {
            break;
        };
        match item.key {
            "weight" if kind.is_some_and(|kind| kind != GroupKind::Select) => {
                let cause = "only a `select` group has weights";
                return Err(SyntaxError::new(item.text, cause));
            }
            "weight" => weight = item.number(u16::MAX)?,
            "watch_port" => port = watched_port(item, ports)?,
            "watch_group" => group = Some(group_id(item)?),
            "bucket_id" => id = Some(item.number(Bucket::MAX_ID)?),
            _ => actions.push(Ok(item)),
        }
    }
    let actions = actions::parse(actions.into_iter(), check_bucket, ports)?;
    let bucket = Bucket { weight, actions }.watching(port, group);
    Ok(id.into_iter().fold(bucket, Bucket::with_id))
}

fn watched_port<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Option<OfPort>> {
    match values::port(item.required()?, ports)? {
        OfPort::ANY => Ok(None),
        port if port <= OfPort::MAX || port == OfPort::LOCAL => Ok(Some(port)),
        _ => Err(SyntaxError::expected(item.value, "a real port")),
    }
}

impl Group {
    /// Writes it with its [selection method](crate::Tables::group_selection).
    pub fn display_with<'a>(&'a self, selection: Option<&'a Selection>) -> impl Display + 'a {
        WithSelection(self, selection)
    }
}

struct WithSelection<'a>(&'a Group, Option<&'a Selection>);

impl Display for Group {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        WithSelection(self, None).fmt(f)
    }
}

impl Display for WithSelection<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(group, selection) = *self;
        let kind = values::name_of(group.kind, &GroupKind::NAMES);
        write!(f, "group_id={},type={kind}", group.id)?;
        selection.map_or(Ok(()), |selection| write_selection(f, selection))?;
        let has_ids = (group.bucket_ids().zip(0..)).any(|(id, place)| id != place);
        for (bucket, id) in group.buckets.iter().zip(group.bucket_ids()) {
            f.write_str(",bucket=")?;
            if has_ids {
                write!(f, "{},", Action::BucketId(id))?;
            }
            if group.kind == GroupKind::Select && bucket.weight != 1 {
                write!(f, "weight:{},", bucket.weight)?;
            }
            if let Some(port) = bucket.watched_port() {
                write!(f, "{},", Action::WatchPort(port))?;
            }
            if let Some(group) = bucket.watched_group() {
                write!(f, "{},", Action::WatchGroup(group))?;
            }
            f.write_str("actions=")?;
            PortNames::default().write_list(f, &bucket.actions)?;
        }
        Ok(())
    }
}

fn write_selection(f: &mut Formatter<'_>, selection: &Selection) -> fmt::Result {
    let method = values::name_of(selection.method, &SelectionMethod::NAMES);
    write!(f, ",selection_method={method}")?;
    if selection.param != 0 {
        write!(f, ",selection_method_param={}", selection.param)?;
    }
    if selection.fields.is_empty() {
        return Ok(());
    }
    let mut list = Options::open(f, ",fields");
    for &(field, mask) in &selection.fields {
        match field.full_mask() {
            full if full == mask => list.item(field.name()),
            full => list.some(field.name(), Some(Value(field, mask, full))),
        };
    }
    list.close()
}
