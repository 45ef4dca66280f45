//! Fields, in OpenFlow's extensible format (OXM) and Nicira's older one (NXM).
//!
//! Every code is read in every version. The version only chooses which one is written.

use bytes::BufMut;
use weir_switch::Field::{self, *};
use weir_switch::OfPort;

use super::Version::{self, V10, V15};
use super::{Decoded, ErrorCode, NICIRA, ONF, Reader, port_from_wire, port_to_wire};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Class {
    Plain(u16),
    /// The vendor's identifier follows the header.
    Vendor(u32),
}

const NXM_0: Class = Class::Plain(0);
const NXM_1: Class = Class::Plain(1);
const ERICSSON: Class = Class::Plain(0x1000);
const BASIC: Class = Class::Plain(0x8000);
const PACKET_REGISTERS: Class = Class::Plain(0x8001);
const ONF_ET: Class = Class::Vendor(ONF);
const NICIRA_ET: Class = Class::Vendor(NICIRA);
const NSH: Class = Class::Vendor(0x005a_d650);
const VENDOR_CLASS: u16 = 0xffff;

/// A Geneve option has up to this many bytes, and its value leaves out leading zeros.
const ANY_LENGTH: u8 = 124;

/// How a field is named and sized on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code {
    pub field: Field,
    class: Class,
    number: u8,
    bytes: u8,
}

const fn code(field: Field, class: Class, number: u8, bytes: u8) -> Code {
    Code {
        field,
        class,
        number,
        bytes,
    }
}

/// A field's first code is the one for matches and `set_field`, and its last the one for OpenFlow 1.0
/// and Nicira's actions. `skb_priority`, `tun_tos` and `tun_ttl` have none.
#[rustfmt::skip]
const CODES: &[Code] = &[
    code(InPort, BASIC, 0, 4),           code(InPort, NXM_0, 0, 2),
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
    code(TcpFlags, ONF_ET, 42, 2),       code(TcpFlags, NXM_1, 34, 2),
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
    code(DpHash, NXM_1, 35, 4),          code(ConjId, NXM_1, 37, 4),
    code(ActsetOutput, ONF_ET, 43, 4),   code(ActsetOutput, BASIC, 43, 4),
    code(CtState, NXM_1, 105, 4),        code(CtZone, NXM_1, 106, 2),
    code(CtMark, NXM_1, 107, 4),         code(CtLabel, NXM_1, 108, 16),
    code(CtIpv4Src, NXM_1, 120, 4),      code(CtIpv4Dst, NXM_1, 121, 4),
    code(CtIpv6Src, NXM_1, 122, 16),     code(CtIpv6Dst, NXM_1, 123, 16),
    code(CtSrcPort, NXM_1, 124, 2),      code(CtDstPort, NXM_1, 125, 2),
    code(CtIpProto, NXM_1, 119, 1),      code(TunFlags, NXM_1, 104, 2),
    code(TunId, BASIC, 38, 8),           code(TunId, NXM_1, 16, 8),
    code(TunSrc, NXM_1, 31, 4),          code(TunDst, NXM_1, 32, 4),
    code(TunIpv6Src, NXM_1, 109, 16),    code(TunIpv6Dst, NXM_1, 110, 16),
    code(TunGbpId, NXM_1, 38, 2),        code(TunGbpFlags, NXM_1, 39, 1),
    code(TunMetadata0, NXM_1, 40, ANY_LENGTH), code(TunMetadata1, NXM_1, 41, ANY_LENGTH),
    code(TunMetadata2, NXM_1, 42, ANY_LENGTH), code(TunMetadata3, NXM_1, 43, ANY_LENGTH),
    code(MplsLabel, BASIC, 34, 4),       code(MplsTc, BASIC, 35, 1),
    code(MplsBos, BASIC, 36, 1),         code(MplsTtl, NXM_1, 30, 1),
    code(NdTarget, BASIC, 31, 16),       code(NdTarget, NXM_1, 23, 16),
    code(NdSll, BASIC, 32, 6),           code(NdSll, NXM_1, 24, 6),
    code(NdTll, BASIC, 33, 6),           code(NdTll, NXM_1, 25, 6),
    code(NdReserved, ERICSSON, 1, 4),    code(NdOptionsType, ERICSSON, 2, 1),
    code(PacketType, BASIC, 44, 4),      code(NshTtl, NSH, 10, 1),
    code(NshFlags, NSH, 1, 1),           code(NshMdType, NSH, 2, 1),
    code(NshNext, NSH, 3, 1),            code(NshPath, NSH, 4, 4),
    code(NshIndex, NSH, 5, 1),
    code(NshContext1, NSH, 6, 4),        code(NshContext2, NSH, 7, 4),
    code(NshContext3, NSH, 8, 4),        code(NshContext4, NSH, 9, 4),
];

/// These come first in OpenFlow 1.5.
const CODES_OF_15: &[Code] = &[
    code(TcpFlags, BASIC, 42, 2),
    code(ActsetOutput, BASIC, 43, 4),
    code(DpHash, NICIRA_ET, 0, 4),
];

impl Code {
    pub fn of(field: Field, version: Version) -> Option<Self> {
        let is_its = |code: &&Self| code.field == field;
        let found = match version {
            V10 => CODES.iter().rfind(is_its),
            V15 => CODES_OF_15.iter().chain(CODES).find(is_its),
            _ => CODES.iter().find(is_its),
        };
        found.copied()
    }

    /// Its header has 4 bytes if any of the field's has, as most of Nicira's actions require.
    pub fn nicira(field: Field) -> Option<Self> {
        Self::of(field, V10)
    }

    /// Reads a header. The code has the length that the header gives, and comes with whether a mask
    /// follows the value.
    pub fn read(reader: &mut Reader) -> Decoded<(Self, bool)> {
        let (class, number, length) = (reader.u16()?, reader.u8()?, reader.u8()?);
        let (number, has_mask) = (number >> 1, number & 1 != 0);
        let class = match class {
            VENDOR_CLASS => Class::Vendor(reader.u32()?),
            _ => Class::Plain(class),
        };
        let mut codes = CODES.iter().chain(CODES_OF_15);
        let found = codes.find(|code| (code.number, code.class) == (number, class));
        let mut code = *found.ok_or(ErrorCode::MatchField)?;
        if code.bytes == ANY_LENGTH {
            code.bytes = ANY_LENGTH.min(length >> u8::from(has_mask));
        }
        match length == code.length(has_mask) {
            true => Ok((code, has_mask)),
            false => Err(reader.bad_length),
        }
    }

    pub fn has_vendor(self) -> bool {
        matches!(self.class, Class::Vendor(_))
    }

    fn length(self, has_mask: bool) -> u8 {
        (self.bytes << u8::from(has_mask)) + 4 * u8::from(self.has_vendor())
    }

    /// Whether it gives a port's number the 32 bits that the switch does not.
    fn is_wide_port(self) -> bool {
        matches!(self.field, InPort | ActsetOutput) && self.bytes == 4
    }

    pub fn put_header(self, out: &mut Vec<u8>, has_mask: bool) {
        let (class, vendor) = match self.class {
            Class::Plain(class) => (class, None),
            Class::Vendor(vendor) => (VENDOR_CLASS, Some(vendor)),
        };
        out.put_u16(class);
        out.put_slice(&[self.number << 1 | u8::from(has_mask), self.length(has_mask)]);
        vendor.into_iter().for_each(|vendor| out.put_u32(vendor));
    }

    /// Writes the header, the value, and the mask unless it is full.
    pub fn put(self, out: &mut Vec<u8>, mut value: u128, mask: u128) {
        if self.is_wide_port() {
            value = port_to_wire(OfPort(value as u16)).into();
        }
        match mask == self.field.full_mask() {
            true => self.put_numbers(out, &[value]),
            false => self.put_numbers(out, &[value, mask]),
        }
    }

    /// Writes a mask in the place of a value, as the fields of a group's hash have it.
    pub fn put_mask(self, out: &mut Vec<u8>, mask: u128) {
        let is_full = mask == self.field.full_mask();
        self.put_numbers(out, &[if is_full { u128::MAX } else { mask }]);
    }

    fn put_numbers(mut self, out: &mut Vec<u8>, numbers: &[u128]) {
        if self.bytes == ANY_LENGTH {
            let bits = 128 - numbers.iter().fold(1, |all, it| all | it).leading_zeros();
            self.bytes = 4 * bits.div_ceil(32) as u8;
        }
        self.put_header(out, numbers.len() > 1);
        for number in numbers {
            out.put_slice(&number.to_be_bytes()[16 - usize::from(self.bytes)..]);
        }
    }
}

/// Reads a field with its value and mask.
pub fn read_field(reader: &mut Reader) -> Decoded<(Field, u128, u128)> {
    let (code, has_mask) = Code::read(reader)?;
    let (field, bytes) = (code.field, usize::from(code.bytes));
    let excess = reader.take(bytes.saturating_sub(16))?;
    let mut value = reader.number(bytes - excess.len())?;
    let mut mask = field.full_mask();
    if has_mask {
        mask &= reader.skip(excess.len())?.number(bytes - excess.len())?;
    }
    if code.is_wide_port() {
        let port = port_from_wire(value as u32).ok_or(ErrorCode::MatchValue)?;
        value = port.0.into();
    }
    match value {
        // This asks whether a packet has a Geneve option, which the switch cannot tell from zeros.
        _ if bytes == 0 && has_mask => Err(ErrorCode::MatchMask),
        _ if value > field.full_mask() || excess.iter().any(|&byte| byte != 0) => {
            Err(ErrorCode::MatchValue)
        }
        _ if value & !mask != 0 => Err(ErrorCode::MatchWildcards),
        _ => Ok((field, value, mask)),
    }
}

/// Reads what [`Code::put_mask`] writes.
pub fn read_mask(reader: &mut Reader) -> Decoded<(Field, u128)> {
    let (code, false) = Code::read(reader)? else {
        return Err(ErrorCode::MatchMask);
    };
    let (field, bytes) = (code.field, usize::from(code.bytes));
    let mask = (reader.skip(bytes.saturating_sub(16))?).number(bytes.min(16))? & field.full_mask();
    match mask == field.full_mask() || mask != 0 && field.is_maskable() {
        true => Ok((field, mask)),
        false => Err(ErrorCode::MatchMask),
    }
}
