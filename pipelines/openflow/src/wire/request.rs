//! What peers send: one table of every message, in the versions that have it.

use std::ops::RangeInclusive;

use weir_switch::{FragmentMode, GroupId, MeterId, OfPort, Selector};

use super::Type::{self, *};
use super::Version::{self, *};
use super::flow_mod::{self, Edit};
use super::packets::{self, Injection};
use super::ports::{self, PortMod};
use super::subscriptions::{self, Masks};
use super::{
    Decoded, Dialect, ErrorCode, Heading, Message, NICIRA, ONF, PacketInFormat, Reader, ct_flush,
    flow_stats, groups, meters, monitors, tlv_map,
};

#[derive(Debug)]
pub enum Request<'a> {
    /// Needs no answer, and changes nothing.
    Nothing,
    /// Its reply has this body.
    Mirror(&'a [u8]),
    /// OpenFlow 1.0's request for the queues of a port.
    QueuesOf(u16),
    Features,
    GetConfig,
    SetConfig {
        fragments: FragmentMode,
        wants_invalid_ttl: bool,
        miss_send_len: u16,
    },
    Edit(Edit),
    PortMod(PortMod),
    PacketOut(Injection<'a>),
    Query(Query),
    /// With OpenFlow's number for the role. Nicira's request has no generation.
    Role(u32, Option<u64>),
    GetAsync,
    SetAsync(Masks),
    SetDialect(Dialect),
    SetControllerId(u16),
    BundleControl {
        id: u32,
        command: u16,
        flags: u16,
    },
    BundleAdd(u32, Message<'a>),
    Monitor(Vec<monitors::Command>),
    CancelMonitor(u32),
    GetTlvMap,
    ChangeTlvMap(tlv_map::Command),
    FlushConnections(Box<weir_conntrack::ConnectionMatch>),
}

#[derive(Debug)]
pub enum Query {
    Description,
    Flows(Selector),
    Aggregate(Selector),
    Tables,
    TableFeatures,
    TableDescriptions,
    /// Each of these is of one port, or of [`OfPort::ANY`].
    Ports(OfPort),
    PortTraffic(OfPort),
    Groups(Option<GroupId>),
    GroupTraffic(Option<GroupId>),
    GroupFeatures,
    Meters(Option<MeterId>),
    MeterTraffic(Option<MeterId>),
    MeterFeatures,
    /// There are none.
    Queues,
}

type Read = for<'a> fn(&mut Reader<'a>, Dialect) -> Decoded<Request<'a>>;

const ALL: RangeInclusive<Version> = V10..=V15;
const ONLY_10: RangeInclusive<Version> = V10..=V10;
const ONLY_13: RangeInclusive<Version> = V13..=V13;
const FROM_13: RangeInclusive<Version> = V13..=V15;
const FROM_14: RangeInclusive<Version> = V14..=V15;

const fn nicira(subtype: u32) -> Type {
    Vendor(NICIRA, subtype)
}

const fn nicira_multipart(subtype: u32) -> Type {
    VendorMultipart(NICIRA, subtype)
}

#[rustfmt::skip]
static REQUESTS: &[(Type, RangeInclusive<Version>, Read)] = {
    use {self::Query::*, Request::{Edit, Query as Ask, *}};
    &[
        (Plain(14), FROM_13, |b, d| flow_mod::read(b, d.version).map(Edit)),
        (Plain(14), ONLY_10, |b, d| flow_mod::read_fixed(b, d).map(Edit)),
        (nicira(13), ALL,    |b, d| flow_mod::read_nicira(b, d).map(Edit)),
        (Plain(15), FROM_13, |b, d| groups::read_mod(b, d.version).map(|it| Edit(it.into()))),
        (nicira(31), ONLY_10, |b, d| groups::read_mod(b, d.version).map(|it| Edit(it.into()))),
        (Plain(29), FROM_13, |b, _| meters::read_mod(b).map(|it| Edit(it.into()))),
        (Plain(15), ONLY_10, |b, d| ports::read_mod(b, d.version).map(PortMod)),
        (Plain(16), FROM_13, |b, d| ports::read_mod(b, d.version).map(PortMod)),
        (Plain(17), FROM_13, read_table_mod),
        (Plain(13), ALL,     |b, d| packets::read_packet_out(b, d.version).map(PacketOut)),
        (nicira(28), ALL,    |b, _| packets::read_resume(b).map(PacketOut)),
        (Plain(33), FROM_14, read_bundle_control),
        (Plain(34), FROM_14, read_bundle_add),
        (Vendor(ONF, 2300), ONLY_13, read_bundle_control),
        (Vendor(ONF, 2301), ONLY_13, read_bundle_add),

        // A hello, an error and the reply to an echo; then an echo and a barrier.
        (Plain(0), ALL,      ignore),
        (Plain(1), ALL,      ignore),
        (Plain(3), ALL,      ignore),
        (Plain(2), ALL,      |b, _| Ok(Mirror(b.take_rest()))),
        (Plain(18), ONLY_10, |_, _| Ok(Mirror(&[]))),
        (Plain(20), FROM_13, |_, _| Ok(Mirror(&[]))),

        (Plain(5), ALL,      |_, _| Ok(Features)),
        (Plain(7), ALL,      |_, _| Ok(GetConfig)),
        (Plain(9), ALL,      read_config),
        (Plain(24), FROM_13, |b, _| Ok(Role(b.padded_u32()?, Some(b.u64()?)))),
        (nicira(10), ALL,    |b, _| Ok(Role(b.u32()?.saturating_add(1), None))),
        (Plain(26), FROM_13, |_, _| Ok(GetAsync)),
        (Plain(28), ONLY_13, |b, _| subscriptions::read_fixed(b).map(SetAsync)),
        (nicira(19), ALL,    |b, _| subscriptions::read_fixed(b).map(SetAsync)),
        (Plain(28), FROM_14, |b, _| subscriptions::read_properties(b).map(SetAsync)),
        (nicira(27), V10..=V13, |b, _| subscriptions::read_properties(b).map(SetAsync)),
        (nicira(12), ONLY_10, read_flow_format),
        (nicira(15), ALL,    |b, d| Ok(SetDialect(Dialect { has_table_ids: b.u64()? != 0, ..d }))),
        (nicira(16), ALL,    read_packet_in_format),
        // It asks whether dumps tell the age of flows, and is answered by no error.
        (nicira(18), ALL,    |_, _| Ok(Nothing)),
        (nicira(20), ALL,    |b, _| Ok(SetControllerId(b.skip(6)?.u16()?))),
        (nicira(24), ALL,    |b, _| tlv_map::read_mod(b).map(ChangeTlvMap)),
        (nicira(25), ALL,    |_, _| Ok(GetTlvMap)),
        (nicira(29), ALL,    |b, _| ct_flush::read_zone(b).map(FlushConnections)),
        (nicira(32), ALL,    |b, _| ct_flush::read(b).map(FlushConnections)),

        (Multipart(0), ALL,      |_, _| Ok(Ask(Description))),
        (Multipart(1), ALL,      |b, d| Ok(Ask(Flows(flow_stats::read_request(b, d.version)?)))),
        (Multipart(2), ALL,      |b, d| Ok(Ask(Aggregate(flow_stats::read_request(b, d.version)?)))),
        (nicira_multipart(0), ONLY_10, |b, _| Ok(Ask(Flows(flow_stats::read_nicira_request(b)?)))),
        (nicira_multipart(1), ONLY_10, |b, _| Ok(Ask(Aggregate(flow_stats::read_nicira_request(b)?)))),
        (Multipart(3), ALL,      |_, _| Ok(Ask(Tables))),
        (Multipart(12), FROM_13, read_table_features),
        (Multipart(14), FROM_14, |_, _| Ok(Ask(TableDescriptions))),
        (Multipart(4), ALL,      |b, d| Ok(Ask(PortTraffic(ports::read_choice(b, d.version)?)))),
        (Multipart(13), V10..=V14, |_, _| Ok(Ask(Ports(OfPort::ANY)))),
        (Multipart(13), V15..=V15, |b, d| Ok(Ask(Ports(ports::read_choice(b, d.version)?)))),
        (Multipart(6), FROM_13,  |b, _| Ok(Ask(GroupTraffic(groups::read_choice(b)?)))),
        (Multipart(7), V13..=V14, |_, _| Ok(Ask(Groups(None)))),
        (Multipart(7), V15..=V15, |b, _| Ok(Ask(Groups(groups::read_choice(b)?)))),
        (Multipart(8), FROM_13,  |_, _| Ok(Ask(GroupFeatures))),
        (nicira_multipart(7), ONLY_10, |b, _| Ok(Ask(GroupTraffic(groups::read_choice(b)?)))),
        (nicira_multipart(8), ONLY_10, |b, _| Ok(Ask(Groups(groups::read_choice(b)?)))),
        (nicira_multipart(9), ONLY_10, |_, _| Ok(Ask(GroupFeatures))),
        (Multipart(9), FROM_13,  |b, _| Ok(Ask(MeterTraffic(meters::read_choice(b)?)))),
        (Multipart(10), FROM_13, |b, _| Ok(Ask(Meters(meters::read_choice(b)?)))),
        (Multipart(11), FROM_13, |_, _| Ok(Ask(MeterFeatures))),
        (nicira_multipart(3), ALL, |_, _| Err(ErrorCode::NoIpfix)),
        (nicira_multipart(4), ALL, |_, _| Err(ErrorCode::NoIpfix)),

        // The statistics and the configuration of queues. An empty reply only repeats the port.
        (Multipart(5), ALL,      |b, _| b.u64().and(Ok(Ask(Queues)))),
        (Multipart(15), FROM_14, |b, _| b.u64().and(Ok(Ask(Queues)))),
        (Plain(20), ONLY_10,     |b, _| Ok(QueuesOf((b.u32()? >> 16) as u16))),
        (Plain(22), ONLY_13,     |b, _| b.take(8).map(Mirror)),

        (nicira_multipart(2), ONLY_10, |b, d| monitors::read(b, d.version).map(Monitor)),
        (VendorMultipart(ONF, 1870), ONLY_13, |b, d| monitors::read(b, d.version).map(Monitor)),
        (Multipart(16), FROM_14, |b, d| monitors::read(b, d.version).map(Monitor)),
        (nicira(21), ONLY_10,    |b, _| b.u32().map(CancelMonitor)),
        (Vendor(ONF, 1870), ONLY_13, |b, _| b.u32().map(CancelMonitor)),
    ]
};

pub fn read<'a>(message: &Message<'a>, dialect: Dialect) -> Decoded<(Heading, Request<'a>)> {
    let (heading, mut body) = Heading::read(message, dialect.version)?;
    let mut rows = REQUESTS.iter();
    let Some((.., read)) = rows.find(|it| it.0 == heading.kind && it.1.contains(&dialect.version))
    else {
        return Err(match heading.kind {
            Plain(_) => ErrorCode::BadType,
            Multipart(_) => ErrorCode::BadMultipart,
            Vendor(NICIRA | ONF, _) | VendorMultipart(NICIRA | ONF, _) => ErrorCode::BadSubtype,
            Vendor(..) | VendorMultipart(..) => ErrorCode::BadVendor,
        });
    };
    let request = read(&mut body, dialect)?;
    body.finish(0).and(Ok((heading, request)))
}

fn ignore<'a>(body: &mut Reader<'a>, _: Dialect) -> Decoded<Request<'a>> {
    body.take_rest();
    Ok(Request::Nothing)
}

/// The flag of the switch's configuration that subscribes to packets whose TTL has run out.
pub const INVALID_TTL: u16 = 4;

fn read_config<'a>(body: &mut Reader<'a>, _: Dialect) -> Decoded<Request<'a>> {
    use FragmentMode::*;
    let flags = body.u16()?;
    let mut modes = [Normal, Drop, NxMatch].into_iter();
    Ok(Request::SetConfig {
        fragments: (modes.find(|&mode| mode as u16 == flags & !INVALID_TTL))
            .ok_or(ErrorCode::SwitchFlags)?,
        wants_invalid_ttl: flags & INVALID_TTL != 0,
        miss_send_len: body.u16()?,
    })
}

fn read_flow_format<'a>(body: &mut Reader<'a>, dialect: Dialect) -> Decoded<Request<'a>> {
    let is_nxm = match body.u32()? {
        0 => false,
        2 => true,
        _ => return Err(ErrorCode::NotPermitted),
    };
    Ok(Request::SetDialect(Dialect { is_nxm, ..dialect }))
}

fn read_packet_in_format<'a>(body: &mut Reader<'a>, dialect: Dialect) -> Decoded<Request<'a>> {
    use PacketInFormat::*;
    let format = [Standard, Nicira, Properties].get(body.u32()? as usize);
    Ok(Request::SetDialect(Dialect {
        packet_ins: *format.ok_or(ErrorCode::NotPermitted)?,
        ..dialect
    }))
}

/// No table evicts flows or tells of its vacancy, so only a request to do neither is met.
fn read_table_mod<'a>(body: &mut Reader<'a>, _: Dialect) -> Decoded<Request<'a>> {
    match body.skip(4)?.u32()? {
        0 if body.rest.is_empty() => Ok(Request::Nothing),
        _ => Err(ErrorCode::TableConfig),
    }
}

fn read_table_features<'a>(body: &mut Reader<'a>, _: Dialect) -> Decoded<Request<'a>> {
    match body.rest {
        [] => Ok(Request::Query(Query::TableFeatures)),
        _ => Err(ErrorCode::TableFeaturesFixed),
    }
}

fn read_bundle_control<'a>(body: &mut Reader<'a>, _: Dialect) -> Decoded<Request<'a>> {
    const ATOMIC_AND_ORDERED: u16 = 0b11;
    match (body.u32()?, body.u16()?, body.u16()?) {
        (.., flags) if flags & !ATOMIC_AND_ORDERED != 0 => Err(ErrorCode::BundleFlags),
        _ if !body.rest.is_empty() => Err(ErrorCode::PropertyType),
        (id, command, flags) => Ok(Request::BundleControl { id, command, flags }),
    }
}

fn read_bundle_add<'a>(body: &mut Reader<'a>, _: Dialect) -> Decoded<Request<'a>> {
    let id = body.padded_u32()?;
    let message = Message::first_of(body.take_rest()).ok().flatten();
    let message = message.ok_or(ErrorCode::BundleMessageLength)?;
    Ok(Request::BundleAdd(id, message))
}
