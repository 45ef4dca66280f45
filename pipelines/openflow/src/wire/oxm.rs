//! Fields and matches, in OpenFlow's extensible format (OXM) and Nicira's older one (NXM).

use bytes::BufMut;
use weir_switch::Field::{self, *};
use weir_switch::{OfPort, Pattern, VLAN_PRESENT};

use super::{Decoded, ErrorCode, ONF, Reader, port_from_wire, port_to_wire, put_unpadded_item};

const NXM_0: u16 = 0;
const NXM_1: u16 = 1;
const BASIC: u16 = 0x8000;
const PACKET_REGISTERS: u16 = 0x8001;
/// An experimenter's identifier follows the header.
const EXPERIMENTER: u16 = 0xffff;

const OXM_MATCH: u16 = 1;
/// The field that says that a packet is Ethernet, as all are. `ovs-ofctl` adds it to some matches.
const IS_ETHERNET: [u8; 8] = [0x80, 0, 44 << 1, 4, 0, 0, 0, 0];

/// How a field is named and sized on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code {
    pub field: Field,
    class: u16,
    number: u8,
    bytes: u8,
}

/// Only this form of the input port has 32 bits.
const WIDE_IN_PORT: Code = code(InPort, BASIC, 0, 4);

const fn code(field: Field, class: u16, number: u8, bytes: u8) -> Code {
    Code {
        field,
        class,
        number,
        bytes,
    }
}

/// A field's first code is the one for matches and `set_field`, and its last the one for Nicira's
/// actions.
#[rustfmt::skip]
const CODES: &[Code] = &[
    WIDE_IN_PORT,                        code(InPort, NXM_0, 0, 2),
    code(Metadata, BASIC, 2, 8),         code(PktMark, NXM_1, 33, 4),
    code(EthDst, BASIC, 3, 6),           code(EthDst, NXM_0, 1, 6),
    code(EthSrc, BASIC, 4, 6),           code(EthSrc, NXM_0, 2, 6),
    code(EthType, BASIC, 5, 2),          code(EthType, NXM_0, 3, 2),
    code(VlanVid, BASIC, 6, 2),          code(VlanPcp, BASIC, 7, 1),
    code(VlanTci, NXM_0, 4, 2),          code(IpDscp, BASIC, 8, 1),
    code(IpEcn, BASIC, 9, 1),            code(IpEcn, NXM_1, 28, 1),
    code(IpProto, BASIC, 10, 1),         code(IpProto, NXM_0, 6, 1),
    code(IpTtl, NXM_1, 29, 1),           code(IpFrag, NXM_1, 26, 1),
    code(Ipv4Src, BASIC, 11, 4),         code(Ipv4Src, NXM_0, 7, 4),
    code(Ipv4Dst, BASIC, 12, 4),         code(Ipv4Dst, NXM_0, 8, 4),
    code(TcpSrc, BASIC, 13, 2),          code(TcpSrc, NXM_0, 9, 2),
    code(TcpDst, BASIC, 14, 2),          code(TcpDst, NXM_0, 10, 2),
    code(TcpFlags, EXPERIMENTER, 42, 2), code(TcpFlags, NXM_1, 34, 2),
    code(UdpSrc, BASIC, 15, 2),          code(UdpSrc, NXM_0, 11, 2),
    code(UdpDst, BASIC, 16, 2),          code(UdpDst, NXM_0, 12, 2),
    code(SctpSrc, BASIC, 17, 2),         code(SctpDst, BASIC, 18, 2),
    code(IcmpType, BASIC, 19, 1),        code(IcmpType, NXM_0, 13, 1),
    code(IcmpCode, BASIC, 20, 1),        code(IcmpCode, NXM_0, 14, 1),
    code(ArpOp, BASIC, 21, 2),           code(ArpOp, NXM_0, 15, 2),
    code(ArpSpa, BASIC, 22, 4),          code(ArpSpa, NXM_0, 16, 4),
    code(ArpTpa, BASIC, 23, 4),          code(ArpTpa, NXM_0, 17, 4),
    code(ArpSha, BASIC, 24, 6),          code(ArpSha, NXM_1, 17, 6),
    code(ArpTha, BASIC, 25, 6),          code(ArpTha, NXM_1, 18, 6),
    code(Ipv6Src, BASIC, 26, 16),        code(Ipv6Src, NXM_1, 19, 16),
    code(Ipv6Dst, BASIC, 27, 16),        code(Ipv6Dst, NXM_1, 20, 16),
    code(Ipv6Label, BASIC, 28, 4),       code(Ipv6Label, NXM_1, 27, 4),
    code(Icmp6Type, BASIC, 29, 1),       code(Icmp6Type, NXM_1, 21, 1),
    code(Icmp6Code, BASIC, 30, 1),       code(Icmp6Code, NXM_1, 22, 1),
    code(Reg0, NXM_1, 0, 4),   code(Reg1, NXM_1, 1, 4),   code(Reg2, NXM_1, 2, 4),
    code(Reg3, NXM_1, 3, 4),   code(Reg4, NXM_1, 4, 4),   code(Reg5, NXM_1, 5, 4),
    code(Reg6, NXM_1, 6, 4),   code(Reg7, NXM_1, 7, 4),   code(Reg8, NXM_1, 8, 4),
    code(Reg9, NXM_1, 9, 4),   code(Reg10, NXM_1, 10, 4), code(Reg11, NXM_1, 11, 4),
    code(Reg12, NXM_1, 12, 4), code(Reg13, NXM_1, 13, 4), code(Reg14, NXM_1, 14, 4),
    code(Reg15, NXM_1, 15, 4),           code(IpTos, NXM_0, 5, 1),
    code(Xreg0, PACKET_REGISTERS, 0, 8), code(Xreg1, PACKET_REGISTERS, 1, 8),
    code(Xreg2, PACKET_REGISTERS, 2, 8), code(Xreg3, PACKET_REGISTERS, 3, 8),
    code(Xreg4, PACKET_REGISTERS, 4, 8), code(Xreg5, PACKET_REGISTERS, 5, 8),
    code(Xreg6, PACKET_REGISTERS, 6, 8), code(Xreg7, PACKET_REGISTERS, 7, 8),
    code(Xxreg0, NXM_1, 111, 16),        code(Xxreg1, NXM_1, 112, 16),
    code(Xxreg2, NXM_1, 113, 16),        code(Xxreg3, NXM_1, 114, 16),
];

impl Code {
    fn all_of(field: Field) -> impl DoubleEndedIterator<Item = Self> {
        CODES
            .iter()
            .copied()
            .filter(move |code| code.field == field)
    }

    pub fn standard(field: Field) -> Self {
        Self::all_of(field).next().expect("every field has a code")
    }

    pub fn nicira(field: Field) -> Self {
        (Self::all_of(field).next_back()).expect("every field has a code")
    }

    /// Reads a header. Returns whether a mask follows the value.
    pub fn read(reader: &mut Reader) -> Decoded<(Self, bool)> {
        let (class, number, length) = (reader.u16()?, reader.u8()?, reader.u8()?);
        let (number, has_mask) = (number >> 1, number & 1 != 0);
        let mut codes = CODES.iter().copied();
        match codes.find(|code| (code.class, code.number) == (class, number)) {
            None => Err(ErrorCode::MATCH_FIELD),
            Some(_) if class == EXPERIMENTER && reader.u32()? != ONF => Err(ErrorCode::MATCH_FIELD),
            Some(code) if length != code.length(has_mask) => Err(reader.bad_length),
            Some(code) => Ok((code, has_mask)),
        }
    }

    fn length(self, has_mask: bool) -> u8 {
        (self.bytes << u8::from(has_mask)) + if self.class == EXPERIMENTER { 4 } else { 0 }
    }

    pub fn put(self, out: &mut Vec<u8>, has_mask: bool) {
        out.put_u16(self.class);
        out.put_slice(&[self.number << 1 | u8::from(has_mask), self.length(has_mask)]);
        if self.class == EXPERIMENTER {
            out.put_u32(ONF);
        }
    }
}

/// Reads a field with its value and mask.
pub fn read_field(reader: &mut Reader) -> Decoded<(Field, u128, u128)> {
    let (code, has_mask) = Code::read(reader)?;
    let (field, bytes) = (code.field, code.bytes.into());
    let mut value = reader.number(bytes)?;
    let mut mask = field.full_mask();
    if has_mask {
        mask &= reader.number(bytes)?;
    }
    if code == WIDE_IN_PORT {
        value = (port_from_wire(value as u32)
            .ok_or(ErrorCode::MATCH_VALUE)?
            .0)
            .into();
    }
    match value {
        _ if value > field.full_mask() => Err(ErrorCode::MATCH_VALUE),
        _ if value & !mask != 0 => Err(ErrorCode::MATCH_WILDCARDS),
        _ => Ok((field, value, mask)),
    }
}

pub fn put_field(out: &mut Vec<u8>, field: Field, value: u128, mask: u128) {
    put_coded(out, Code::standard(field), value, mask);
}

pub fn put_coded(out: &mut Vec<u8>, code: Code, mut value: u128, mask: u128) {
    let has_mask = mask != code.field.full_mask();
    if code == WIDE_IN_PORT {
        value = port_to_wire(OfPort(value as u16)).into();
    }
    code.put(out, has_mask);
    for number in [value, mask].iter().take(1 + usize::from(has_mask)) {
        out.put_slice(&number.to_be_bytes()[16 - usize::from(code.bytes)..]);
    }
}

pub fn read_match(outer: &mut Reader) -> Decoded<Pattern> {
    let mut header = Reader::new(outer.rest, ErrorCode::MATCH_LENGTH);
    if header.u16()? != OXM_MATCH {
        return Err(ErrorCode::MATCH_TYPE);
    }
    let length = usize::from(header.u16()?);
    let fields = header.take(length.checked_sub(4).ok_or(header.bad_length)?)?;
    header.take(length.next_multiple_of(8) - length)?;
    outer.rest = header.rest;

    let mut fields = Reader::new(fields, ErrorCode::MATCH_LENGTH);
    let (mut pattern, mut given) = (Pattern::ANY, Vec::new());
    while !fields.rest.is_empty() {
        if let Some(rest) = fields.rest.strip_prefix(&IS_ETHERNET) {
            fields.rest = rest;
            continue;
        }
        let (field, value, mask) = match read_field(&mut fields)? {
            (_, _, 0) => continue,
            (IpTos, value, 0xfc..) => (IpDscp, value >> 2, IpDscp.full_mask()),
            (field, _, mask) if !field.is_maskable() && mask != field.full_mask() => {
                return Err(ErrorCode::MATCH_MASK);
            }
            // Only fragments are later ones, so each of these has one meaning and one spelling.
            (IpFrag, 0, 1) => (IpFrag, 0, 3),
            (IpFrag, 2, 2) => (IpFrag, 3, 3),
            (IpFrag, 2, 3) => return Err(ErrorCode::MATCH_VALUE),
            other => other,
        };
        if given.contains(&field) {
            return Err(ErrorCode::MATCH_DUPLICATE);
        }
        given.push(field);
        pattern.set(field, value, mask);
    }
    let is_tagged = pattern.get(VlanTci).0 & VLAN_PRESENT != 0;
    let is_there = |&field: &Field| pattern.has(field) && (field != VlanPcp || is_tagged);
    match given.iter().all(is_there) {
        true => Ok(pattern),
        false => Err(ErrorCode::MATCH_PREREQUISITE),
    }
}

pub fn put_match(out: &mut Vec<u8>, pattern: &Pattern) {
    put_unpadded_item(out, OXM_MATCH, |out| {
        for (field, value, mask) in pattern.fields() {
            // OpenFlow's own two fields cannot say everything that `vlan_tci` can.
            let parts = match (field, pattern.get(VlanPcp).1) {
                (VlanTci, 0) => &[VlanVid][..],
                (VlanTci, 7) if value & VLAN_PRESENT != 0 => &[VlanVid, VlanPcp],
                _ => {
                    put_field(out, field, value, mask);
                    continue;
                }
            };
            for &part in parts {
                let (value, mask) = pattern.get(part);
                put_field(out, part, value, mask);
            }
        }
    });
}
