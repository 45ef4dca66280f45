//! What peers send.

use weir_switch::{
    Action, Bucket, Change, Flow, FlowFlags, Group, GroupId, GroupKind, LAST_TABLE, OfPort,
    PortConfig, Selector,
};

use super::actions::{read_actions, read_instructions};
use super::oxm::read_match;
use super::{
    ALL_GROUPS, ALL_TABLES, ANY, Decoded, ErrorCode, Message, ONF, Reader, VERSION, kind,
    port_from_wire,
};

pub const BUNDLE_CONTROL: u32 = 2300;
const BUNDLE_ADD: u32 = 2301;

#[derive(Debug)]

pub enum Request<'a> {
    /// Needs no answer, and changes nothing.
    Nothing,
    Echo,
    Features,
    GetConfig,
    SetConfig {
        miss_send_len: u16,
    },
    Change(Change),
    PortMod(PortMod),
    PacketOut {
        in_port: OfPort,
        actions: Vec<Action>,
        frame: &'a [u8],
    },
    /// With the multipart type.
    Query(u16, Query),
    Barrier,
    QueueConfig {
        port: u32,
    },
    Role {
        role: u32,
        generation: u64,
    },
    GetAsync,
    SetAsync([u32; 6]),
    BundleControl {
        id: u32,
        command: u16,
        flags: u16,
    },
    BundleAdd {
        id: u32,
        message: Message<'a>,
    },
}

/// Sets the flags of `mask` as `config` has them.
#[derive(Clone, Copy, Debug)]
pub struct PortMod {
    pub port: OfPort,
    /// Shows that the peer means the port that has the number now.
    pub mac: [u8; 6],
    pub config: PortConfig,
    pub mask: PortConfig,
}

#[derive(Debug)]
pub enum Query {
    Description,
    Flows(Selector),
    Aggregate(Selector),
    Tables,
    TableFeatures,
    Ports,
    PortTraffic(OfPort),
    Groups,
    GroupTraffic(Option<GroupId>),
    GroupFeatures,
    MeterFeatures,
    /// Asks for meters or queues, of which there are none.
    Nothing,
}

/// Whether a hello message offers OpenFlow 1.3.
pub fn offers_our_version(hello: &Message) -> bool {
    const VERSION_BITMAP: u16 = 1;
    let bitmap = || {
        let mut elements = Reader::new(hello.body, ErrorCode::BAD_LENGTH);
        loop {
            let (kind, length) = (elements.u16()?, usize::from(elements.u16()?));
            if kind == VERSION_BITMAP {
                return elements.u32();
            }
            elements.take(length.max(4).next_multiple_of(8) - 4)?;
        }
    };
    hello.kind == kind::HELLO
        && bitmap().map_or(hello.version >= VERSION, |versions| {
            versions >> VERSION & 1 != 0
        })
}

pub fn read<'a>(message: &Message<'a>) -> Decoded<Request<'a>> {
    const METER_DELETE: u16 = 2;
    const FRAGMENT_MODE: u16 = 3;

    if message.version != VERSION {
        return Err(ErrorCode::BAD_VERSION);
    }
    let mut body = Reader::new(message.body, ErrorCode::BAD_LENGTH);
    let request = match message.kind {
        kind::HELLO | kind::ERROR | kind::ECHO_REPLY => return Ok(Request::Nothing),
        kind::ECHO_REQUEST => return Ok(Request::Echo),
        kind::FLOW_MOD => return read_flow_mod(body).map(Request::Change),
        kind::GROUP_MOD => return read_group_mod(body).map(Request::Change),
        kind::PACKET_OUT => return read_packet_out(body),
        kind::EXPERIMENTER => return read_experimenter(body),
        kind::METER_MOD if body.u16()? == METER_DELETE => return Ok(Request::Nothing),
        kind::METER_MOD => return Err(ErrorCode::METERS_FULL),
        kind::PORT_MOD => Request::PortMod(read_port_mod(&mut body)?),
        kind::TABLE_MOD if body.u64()? as u32 != 0 => return Err(ErrorCode::TABLE_CONFIG),
        kind::TABLE_MOD => Request::Nothing,
        kind::FEATURES_REQUEST => Request::Features,
        kind::GET_CONFIG_REQUEST => Request::GetConfig,
        kind::SET_CONFIG if body.u16()? & FRAGMENT_MODE != 0 => {
            return Err(ErrorCode::SWITCH_FLAGS);
        }
        kind::SET_CONFIG => Request::SetConfig {
            miss_send_len: body.u16()?,
        },
        kind::MULTIPART_REQUEST => {
            let multipart = (body.u64()? >> 48) as u16;
            Request::Query(multipart, read_query(multipart, &mut body)?)
        }
        kind::BARRIER_REQUEST => Request::Barrier,
        kind::QUEUE_CONFIG_REQUEST => Request::QueueConfig {
            port: padded_u32(&mut body)?,
        },
        kind::ROLE_REQUEST => Request::Role {
            role: padded_u32(&mut body)?,
            generation: body.u64()?,
        },
        kind::GET_ASYNC_REQUEST => Request::GetAsync,
        kind::SET_ASYNC => {
            let mut masks = [0; 6];
            for mask in &mut masks {
                *mask = body.u32()?;
            }
            Request::SetAsync(masks)
        }
        _ => return Err(ErrorCode::BAD_TYPE),
    };
    body.finish(0).and(Ok(request))
}

fn padded_u32(body: &mut Reader) -> Decoded<u32> {
    Ok((body.u64()? >> 32) as u32)
}

fn read_port_mod(body: &mut Reader) -> Decoded<PortMod> {
    let (port, [mac @ .., _, _]) = (padded_u32(body)?, body.u64()?.to_be_bytes());
    let (config, mask, advertise) = (body.u32()?, body.u32()?, padded_u32(body)?);
    if advertise != 0 {
        return Err(ErrorCode::PORT_ADVERTISE);
    }
    let flags = |bits| PortConfig::from_bits(bits).ok_or(ErrorCode::PORT_CONFIG);
    Ok(PortMod {
        port: port_from_wire(port).ok_or(ErrorCode::PORT_UNKNOWN)?,
        mac,
        config: flags(config & mask)?,
        mask: flags(mask)?,
    })
}

/// The filters on where flows send packets.
fn read_destinations(body: &mut Reader) -> Decoded<(Option<OfPort>, Option<GroupId>)> {
    let (port, group) = (body.u32()?, body.u32()?);
    // No flow has an output to a port that cannot be numbered, nor to port 0.
    let port = (port != ANY).then(|| port_from_wire(port).unwrap_or(OfPort(0)));
    Ok((port, (group != ANY).then_some(GroupId(group))))
}

fn read_flow_mod(mut body: Reader) -> Decoded<Change> {
    const MODIFY: u8 = 1;
    const MODIFY_STRICT: u8 = 2;
    const DELETE: u8 = 3;
    const DELETE_STRICT: u8 = 4;

    let (cookie, cookie_mask, table, command) = (body.u64()?, body.u64()?, body.u8()?, body.u8()?);
    let (idle_timeout, hard_timeout, priority) = (body.u16()?, body.u16()?, body.u16()?);
    let (buffer, (out_port, out_group)) = (body.u32()?, read_destinations(&mut body)?);
    let flags = FlowFlags((body.u32()? >> 16) as u16);
    let selector = Selector {
        table: (table != ALL_TABLES).then_some(table),
        pattern: read_match(&mut body)?,
        strict_priority: matches!(command, MODIFY_STRICT | DELETE_STRICT).then_some(priority),
        cookie,
        cookie_mask,
        ..Selector::ALL
    };
    match command {
        _ if command > DELETE_STRICT => Err(ErrorCode::FLOW_COMMAND),
        _ if table > LAST_TABLE && table != ALL_TABLES => Err(ErrorCode::FLOW_TABLE),
        DELETE | DELETE_STRICT => Ok(Change::DeleteFlows(Selector {
            out_port,
            out_group,
            ..selector
        })),
        _ if buffer != ANY => Err(ErrorCode::BUFFER_UNKNOWN),
        _ if flags.0 >= FlowFlags::NO_BYTE_COUNTS.0 << 1 => Err(ErrorCode::FLOW_FLAGS),
        MODIFY | MODIFY_STRICT => Ok(Change::ModifyFlows {
            selector,
            actions: read_instructions(body.rest)?,
            reset_counts: flags.has(FlowFlags::RESET_COUNTS),
        }),
        _ => Ok(Change::AddFlow(Flow {
            table,
            priority,
            pattern: selector.pattern,
            actions: read_instructions(body.rest)?,
            cookie,
            idle_timeout,
            hard_timeout,
            flags,
        })),
    }
}

fn read_group_mod(mut body: Reader) -> Decoded<Change> {
    const ADD: u16 = 0;
    const MODIFY: u16 = 1;
    const DELETE: u16 = 2;

    let (command, kind, id) = (body.u16()?, body.u16()? >> 8, GroupId(body.u32()?));
    let change = match command {
        DELETE if id.0 == ALL_GROUPS => return Ok(Change::DeleteGroups(None)),
        _ if id > GroupId::MAX => return Err(ErrorCode::GROUP_INVALID),
        DELETE => return Ok(Change::DeleteGroups(Some(id))),
        ADD => Change::AddGroup,
        MODIFY => Change::ModifyGroup,
        _ => return Err(ErrorCode::GROUP_COMMAND),
    };
    let (_, kind) = *GroupKind::NAMES
        .get(usize::from(kind))
        .ok_or(ErrorCode::GROUP_TYPE)?;
    let (mut list, mut buckets) = (Reader::new(body.rest, ErrorCode::GROUP_BUCKET), Vec::new());
    while !list.rest.is_empty() {
        let (length, weight) = (usize::from(list.u16()?), list.u16()?);
        let (port, group) = read_watched(&mut list)?;
        let bucket = Bucket {
            weight: if kind == GroupKind::Select { weight } else { 0 },
            actions: read_actions(list.take(length.checked_sub(16).ok_or(list.bad_length)?)?)?,
        };
        buckets.push(bucket.watching(port, group));
    }
    Ok(change(Group { id, kind, buckets }))
}

fn read_watched(bucket: &mut Reader) -> Decoded<(Option<OfPort>, Option<GroupId>)> {
    let (port, group) = (bucket.u32()?, padded_u32(bucket)?);
    let (port, group) = (
        (port != ANY).then_some(port),
        (group != ANY).then_some(GroupId(group)),
    );
    if port > Some(OfPort::MAX.0.into()) || group > Some(GroupId::MAX) {
        return Err(ErrorCode::GROUP_WATCH);
    }
    Ok((port.map(|port| OfPort(port as u16)), group))
}

fn read_packet_out(mut body: Reader<'_>) -> Decoded<Request<'_>> {
    const ETHERNET_HEADER: usize = 14;

    let (buffer, in_port, length) = (body.u32()?, body.u32()?, body.u64()? >> 48);
    let actions = read_actions(body.take(length as usize)?)?;
    let is_source = |port: &OfPort| *port <= OfPort::MAX || *port >= OfPort::CONTROLLER;
    match body.rest {
        _ if buffer != ANY => Err(ErrorCode::BUFFER_UNKNOWN),
        frame if frame.len() < ETHERNET_HEADER => Err(ErrorCode::BAD_PACKET),
        frame => Ok(Request::PacketOut {
            in_port: (port_from_wire(in_port).filter(is_source)).ok_or(ErrorCode::BAD_PORT)?,
            actions,
            frame,
        }),
    }
}

fn read_query(multipart: u16, body: &mut Reader) -> Decoded<Query> {
    Ok(match multipart {
        0 => Query::Description,
        1 => Query::Flows(read_selector(body)?),
        2 => Query::Aggregate(read_selector(body)?),
        3 => Query::Tables,
        4 => Query::PortTraffic(port_from_wire(padded_u32(body)?).ok_or(ErrorCode::BAD_PORT)?),
        5 | 9 | 10 => body.u64().and(Ok(Query::Nothing))?,
        6 => {
            let id = padded_u32(body)?;
            Query::GroupTraffic((id != ALL_GROUPS).then_some(GroupId(id)))
        }
        7 => Query::Groups,
        8 => Query::GroupFeatures,
        11 => Query::MeterFeatures,
        12 if body.rest.is_empty() => Query::TableFeatures,
        12 => return Err(ErrorCode::TABLE_FEATURES_FIXED),
        13 => Query::Ports,
        0xffff => return Err(ErrorCode::BAD_EXPERIMENTER),
        _ => return Err(ErrorCode::BAD_MULTIPART),
    })
}

fn read_selector(body: &mut Reader) -> Decoded<Selector> {
    let table = Some(body.take(4)?[0]).filter(|&table| table != ALL_TABLES);
    if table > Some(LAST_TABLE) {
        return Err(ErrorCode::BAD_TABLE);
    }
    let (out_port, out_group) = read_destinations(body)?;
    body.take(4)?;
    Ok(Selector {
        table,
        out_port,
        out_group,
        cookie: body.u64()?,
        cookie_mask: body.u64()?,
        pattern: read_match(body)?,
        strict_priority: None,
    })
}

/// Bundles, as the ONF's extension 230 brings them to OpenFlow 1.3.
fn read_experimenter(mut body: Reader<'_>) -> Decoded<Request<'_>> {
    match (body.u32()?, body.u32()?) {
        (ONF, BUNDLE_CONTROL) => Ok(Request::BundleControl {
            id: body.u32()?,
            command: body.u16()?,
            flags: body.u16()?,
        }),
        (ONF, BUNDLE_ADD) => Ok(Request::BundleAdd {
            id: padded_u32(&mut body)?,
            message: (Message::first_of(body.rest).ok().flatten())
                .ok_or(ErrorCode::BUNDLE_MESSAGE_LENGTH)?,
        }),
        (ONF, _) => Err(ErrorCode::BAD_EXPERIMENTER_TYPE),
        _ => Err(ErrorCode::BAD_EXPERIMENTER),
    }
}
