//! Extensible matches: OpenFlow's, and Nicira's for OpenFlow 1.0.

use weir_switch::Field::{self, *};
use weir_switch::{Pattern, VLAN_PRESENT};

use super::Version::{self, V10};
use super::oxm::{Code, read_field};
use super::{Decoded, ErrorCode, Reader, put_unpadded_item};

const OXM_MATCH: u16 = 1;
/// The headers with which Nicira's matches carry a cookie, without a mask and with one.
const COOKIE: [u8; 4] = [0, 1, 30 << 1, 8];
const MASKED_COOKIE: [u8; 4] = [0, 1, 30 << 1 | 1, 16];

/// Picks flows by their cookie.
#[derive(Clone, Copy, Debug, Default)]
pub struct CookieFilter {
    pub value: u64,
    pub mask: u64,
}

/// Takes OpenFlow's match structure from `outer`, and gives its list of fields.
pub fn take_fields<'a>(outer: &mut Reader<'a>) -> Decoded<Reader<'a>> {
    let mut list = Reader::new(outer.rest, ErrorCode::MatchLength);
    if { list }.u16()? != OXM_MATCH {
        return Err(ErrorCode::MatchType);
    }
    let (_, fields) = list.property()?.ok_or(list.bad_length)?;
    outer.rest = list.rest;
    Ok(fields)
}

pub fn read_match(outer: &mut Reader) -> Decoded<Pattern> {
    checked(read_fields(take_fields(outer)?, None)?)
}

/// Nicira's match of so many bytes, and its padding.
pub fn read_nxm(outer: &mut Reader, bytes: u16) -> Decoded<(Pattern, CookieFilter)> {
    let (fields, mut cookie) = (outer.padded(bytes.into())?, CookieFilter::default());
    let pattern = checked(read_fields(fields, Some(&mut cookie))?)?;
    Ok((pattern, cookie))
}

/// The values that a packet has besides its bytes. The EtherType may stand among them.
pub fn read_pipeline_fields(fields: Reader) -> Decoded<Pattern> {
    let (pattern, given) = read_fields(fields, None)?;
    match given.iter().all(|&it| it.is_pipeline() || it == EthType) {
        _ if pattern.get(PacketType).0 != 0 => Err(ErrorCode::BadPacket),
        true => Ok(pattern),
        false => Err(ErrorCode::PipelineFieldsOnly),
    }
}

fn read_fields(
    mut fields: Reader,
    mut cookie: Option<&mut CookieFilter>,
) -> Decoded<(Pattern, Vec<Field>)> {
    fields.bad_length = ErrorCode::MatchLength;
    let (mut pattern, mut given, mut packet_type) = (Pattern::ANY, Vec::new(), None);
    while !fields.rest.is_empty() {
        if let Some(cookie) = &mut cookie
            && let Some(&header @ (COOKIE | MASKED_COOKIE)) = fields.rest.first_chunk()
        {
            cookie.value = fields.skip(4)?.u64()?;
            cookie.mask = if header == COOKIE { !0 } else { fields.u64()? };
            continue;
        }
        let (field, value, mask) = match read_field(&mut fields)? {
            (_, _, 0) => continue,
            (IpTos, value, 0xfc..) => (IpDscp, value >> 2, IpDscp.full_mask()),
            (field, _, mask) if !field.is_maskable() && mask != field.full_mask() => {
                return Err(ErrorCode::MatchMask);
            }
            // Only fragments are later ones, so each of these has one meaning and one spelling.
            (IpFrag, 0, 1) => (IpFrag, 0, 3),
            (IpFrag, 2, 2) => (IpFrag, 3, 3),
            (IpFrag, 2, 3) => return Err(ErrorCode::MatchValue),
            other => other,
        };
        if given.contains(&field) {
            return Err(ErrorCode::MatchDuplicate);
        }
        given.push(field);
        match field {
            PacketType => packet_type = Some(value),
            _ => pattern.set(field, value, mask),
        }
    }
    match packet_type.is_none_or(|it| pattern.set_packet_type(it)) {
        true => Ok((pattern, given)),
        false => Err(ErrorCode::MatchPrerequisite),
    }
}

fn checked((pattern, given): (Pattern, Vec<Field>)) -> Decoded<Pattern> {
    let is_tagged = pattern.get(VlanTci).0 & VLAN_PRESENT != 0;
    let is_there = |&field: &Field| pattern.has(field) && (field != VlanPcp || is_tagged);
    match given.iter().all(is_there) {
        true => Ok(pattern),
        false => Err(ErrorCode::MatchPrerequisite),
    }
}

/// Writes an extensible match with its padding, and gives the length that Nicira's messages want.
pub fn put_match(out: &mut Vec<u8>, pattern: &Pattern, version: Version) -> u16 {
    let start = out.len();
    if version != V10 {
        put_unpadded_item(out, OXM_MATCH, |out| put_fields(out, pattern, version));
        return (out.len() - start) as u16;
    }
    put_fields(out, pattern, version);
    let length = out.len() - start;
    out.resize(start + length.next_multiple_of(8), 0);
    length as u16
}

/// The same, and stores that length at the place `at` of `out`.
pub fn put_measured_match(out: &mut Vec<u8>, at: usize, pattern: &Pattern, version: Version) {
    let length = put_match(out, pattern, version);
    out[at..][..2].copy_from_slice(&length.to_be_bytes());
}

pub fn put_fields(out: &mut Vec<u8>, pattern: &Pattern, version: Version) {
    for (field, value, _) in pattern.fields() {
        let parts = match field {
            IpDscp if version == V10 => {
                if let Some(code) = Code::nicira(IpTos) {
                    code.put(out, value << 2, IpTos.full_mask());
                }
                continue;
            }
            // OpenFlow's own two fields cannot say everything that `vlan_tci` can.
            VlanTci if version != V10 => match pattern.get(VlanPcp).1 {
                0 => &[VlanVid][..],
                7 if value & VLAN_PRESENT != 0 => &[VlanVid, VlanPcp],
                _ => &[VlanTci],
            },
            _ => &[field],
        };
        for code in parts.iter().filter_map(|&part| Code::of(part, version)) {
            let (value, mask) = pattern.get(code.field);
            code.put(out, value, mask);
        }
    }
}
