//! Packets to and from controllers, with the fields that the pipeline has given them.

use bytes::BufMut;
use weir_switch::{Action, Field, OfPort, PacketInDetails, PacketInReason, Pattern};

use super::Version::{self, *};
use super::actions::read_actions;
use super::matches::{
    put_fields, put_match, put_measured_match, read_pipeline_fields, take_fields,
};
use super::{
    ANY, Decoded, Dialect, ErrorCode, HEADER, Heading, MAX_MESSAGE, NICIRA, PacketInFormat, Reader,
    Type, kind, port_from_wire, put_property, put_u16s, put_unpadded_item,
};

/// The properties of Nicira's second packet-in, which come back in a request to resume.
const PACKET: u16 = 0;
const FULL_LENGTH: u16 = 1;
const BUFFER: u16 = 2;
const TABLE: u16 = 3;
const COOKIE: u16 = 4;
const REASON: u16 = 5;
const METADATA: u16 = 6;
const USERDATA: u16 = 7;
const CONTINUATION: u16 = 8;
/// Inside a continuation, types from 0x8000 on are the switch's own.
const CONTINUATION_ID: u16 = 0xc000;

/// A packet that a peer hands to the switch.
#[derive(Debug)]
pub struct Injection<'a> {
    /// Its input port, and any other fields of the pipeline.
    pub fields: Pattern,
    pub next: Next,
    pub frame: &'a [u8],
}

#[derive(Debug)]
pub enum Next {
    Actions(Vec<Action>),
    /// The id of a continuation.
    Resume(u64),
}

impl<'a> Injection<'a> {
    fn new(fields: Pattern, next: Next, frame: &'a [u8]) -> Decoded<Self> {
        const ETHERNET_HEADER: usize = 14;
        match fields.get(Field::InPort) {
            _ if frame.len() < ETHERNET_HEADER => Err(ErrorCode::BadPacket),
            (_, 0) => Err(ErrorCode::BadPort),
            _ => Ok(Self {
                fields,
                next,
                frame,
            }),
        }
    }
}

fn from_port(port: OfPort) -> Pattern {
    let mut fields = Pattern::ANY;
    fields.set(Field::InPort, port.0.into(), u128::MAX);
    fields
}

pub fn read_packet_out<'a>(body: &mut Reader<'a>, version: Version) -> Decoded<Injection<'a>> {
    let buffer = body.u32()?;
    let (fields, length) = match version {
        V10 => (from_port(OfPort(body.u16()?)), body.u16()?),
        V13 | V14 => {
            let port = port_from_wire(body.u32()?).ok_or(ErrorCode::BadPort)?;
            (from_port(port), (body.u64()? >> 48) as u16)
        }
        V15 => {
            let length = body.u16()?;
            (read_pipeline_fields(take_fields(body.skip(2)?)?)?, length)
        }
    };
    let actions = read_actions(body.take(length.into())?, version)?;
    match OfPort(fields.get(Field::InPort).0 as u16) {
        _ if buffer != ANY => Err(ErrorCode::BufferUnknown),
        port if port > OfPort::MAX && port < OfPort::CONTROLLER => Err(ErrorCode::BadPort),
        _ => Injection::new(fields, Next::Actions(actions), body.take_rest()),
    }
}

pub fn read_resume<'a>(body: &mut Reader<'a>) -> Decoded<Injection<'a>> {
    let (mut fields, mut frame, mut id) = (Pattern::ANY, &[][..], None);
    body.bad_length = ErrorCode::PropertyLength;
    while let Some((kind, mut property)) = body.property()? {
        match kind {
            PACKET => frame = property.rest,
            METADATA => fields = read_pipeline_fields(property)?,
            CONTINUATION => match property.skip(4)?.property()? {
                Some((CONTINUATION_ID, mut inner)) => id = Some(inner.skip(4)?.u64()?),
                _ => return Err(ErrorCode::ResumeStale),
            },
            FULL_LENGTH | BUFFER | TABLE | COOKIE | REASON | USERDATA => {}
            _ => return Err(ErrorCode::PropertyType),
        }
    }
    let next = Next::Resume(id.ok_or(ErrorCode::ResumeStale)?);
    Injection::new(fields, next, frame)
}

/// The reason that a peer of this version is given, if it is told at all.
pub fn reason_for(details: &PacketInDetails, version: Version) -> Option<u8> {
    use PacketInReason::*;
    let reason = match (details.exact_reason, version) {
        // Only OpenFlow 1.0 shows the packets that no flow matches, and it has no table-miss flows.
        (_, V13 | V14 | V15) if details.is_unmatched => return None,
        (NoMatch, V10) if details.is_of_table_miss_flow => Action,
        (ActionSet | Group | PacketOut, V10 | V13) => Action,
        (reason, _) => reason,
    };
    Some(reason as u8)
}

/// A frame that does not fit the message is cut short.
pub fn put_packet_in(
    out: &mut Vec<u8>,
    dialect: Dialect,
    (details, continuation): (&PacketInDetails, Option<u64>),
    frame: &[u8],
) {
    let (version, why, start) = (dialect.version, &details.why, out.len());
    let reason = reason_for(details, version).unwrap_or_default();
    let length = frame.len().try_into().unwrap_or(u16::MAX);
    let kind = match dialect.packet_ins {
        PacketInFormat::Standard => Type::Plain(kind::PACKET_IN),
        PacketInFormat::Nicira => Type::Vendor(NICIRA, 17),
        PacketInFormat::Properties => Type::Vendor(NICIRA, 30),
    };
    let fitting = |out: &Vec<u8>, reserve: usize| {
        let room = MAX_MESSAGE.saturating_sub(out.len() - start + reserve);
        &frame[..frame.len().min(room)]
    };
    Heading::event(version, kind).put(out, |out| {
        if dialect.packet_ins == PacketInFormat::Properties {
            put_properties(out, version, details, reason, continuation);
            let packet = fitting(out, 3 * HEADER);
            put_property(out, PACKET, packet);
            if packet.len() < frame.len() {
                put_property(out, FULL_LENGTH, &(frame.len() as u32).to_be_bytes());
            }
            return;
        }
        out.put_u32(ANY);
        if version == V10 && dialect.packet_ins == PacketInFormat::Standard {
            put_u16s(out, [length, why.in_port.0, u16::from(reason) << 8]);
        } else {
            out.put_u16(length);
            out.put_slice(&[reason, why.table]);
            out.put_u64(why.cookie);
            if dialect.packet_ins == PacketInFormat::Nicira {
                out.put_u64(0);
                put_measured_match(out, out.len() - 8, &details.fields, V10);
            } else {
                put_match(out, &details.fields, version);
            }
            out.put_u16(0);
        }
        out.put_slice(fitting(out, 0));
    });
}

fn put_properties(
    out: &mut Vec<u8>,
    version: Version,
    details: &PacketInDetails,
    reason: u8,
    continuation: Option<u64>,
) {
    let put_u64 = |out: &mut Vec<u8>, kind, value| {
        put_unpadded_item(out, kind, |out| {
            out.put_u32(0);
            out.put_u64(value);
        });
    };
    put_property(out, TABLE, &[details.why.table]);
    if details.why.cookie != u64::MAX {
        put_u64(out, COOKIE, details.why.cookie);
    }
    put_property(out, REASON, &[reason]);
    put_unpadded_item(out, METADATA, |out| {
        put_fields(out, &details.fields, version);
    });
    if !details.userdata.is_empty() {
        put_property(out, USERDATA, &details.userdata);
    }
    if let Some(id) = continuation {
        put_unpadded_item(out, CONTINUATION, |out| {
            out.put_u32(0);
            put_u64(out, CONTINUATION_ID, id);
        });
    }
}
