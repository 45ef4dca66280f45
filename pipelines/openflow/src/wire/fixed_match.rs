//! OpenFlow 1.0's match: twelve fields in fixed places, and a word of wildcards.

use bytes::BufMut;
use weir_switch::Field::{self, *};
use weir_switch::{Pattern, VLAN_PRESENT};

use super::{Decoded, ErrorCode, Reader};

const BYTES: usize = 40;
pub const ALL_WILDCARDS: u32 = (1 << 22) - 1;
const UNTAGGED: u128 = 0xffff;
const VLAN_ID: u128 = 0xfff;

/// A field, its offset, its bytes and its lowest bit among the wildcards. Each field stands for its
/// [kin](Field::with_kin) too, and comes after those that decide which of them is meant.
#[rustfmt::skip]
const PLACES: [(Field, usize, usize, u32); 12] = [
    (InPort, 4, 2, 0),    (EthSrc, 6, 6, 2),    (EthDst, 12, 6, 3),  (VlanPcp, 20, 1, 20),
    (VlanVid, 18, 2, 1),  (EthType, 22, 2, 4),  (IpDscp, 24, 1, 21), (IpProto, 25, 1, 5),
    (Ipv4Src, 28, 4, 8),  (Ipv4Dst, 32, 4, 14), (TcpSrc, 36, 2, 6),  (TcpDst, 38, 2, 7),
];

/// An address has six bits of wildcards, which count its low bits that are ignored.
fn is_prefix(field: Field) -> bool {
    matches!(field, Ipv4Src | Ipv4Dst)
}

/// A field of a protocol that the match does not name is ignored, as OpenFlow 1.0.1 says.
pub fn read_fixed_match(body: &mut Reader) -> Decoded<Pattern> {
    let bytes = body.take(BYTES)?;
    let number = |at: usize, count| Reader::new(&bytes[at..], body.bad_length).number(count);
    let (wildcards, mut pattern) = (number(0, 4)? as u32, Pattern::ANY);
    for (place, at, count, bit) in PLACES {
        let Some(field) = place.with_kin().find(|&kin| pattern.has(kin)) else {
            continue;
        };
        let mask = match wildcards >> bit {
            ignored if is_prefix(place) => u128::MAX << (ignored & 63) & field.full_mask(),
            ignored if ignored & 1 != 0 => continue,
            _ => field.full_mask(),
        };
        match (field, number(at, count)?) {
            (VlanVid, UNTAGGED) => pattern.set(VlanTci, 0, VlanTci.full_mask()),
            (VlanVid, id) => pattern.set(VlanVid, id & VLAN_ID | VLAN_PRESENT, mask),
            (VlanPcp, priority) => {
                pattern.set(VlanPcp, priority, mask);
                pattern.set(VlanTci, VLAN_PRESENT, VLAN_PRESENT);
            }
            (IpDscp, tos) => pattern.set(IpDscp, tos >> 2, mask),
            (_, value) if value > field.full_mask() => return Err(ErrorCode::MatchValue),
            (_, value) => pattern.set(field, value, mask),
        }
    }
    Ok(pattern)
}

/// What does not fit is left out.
pub fn put_fixed_match(out: &mut Vec<u8>, pattern: &Pattern) {
    let (mut bytes, mut wildcards) = ([0; BYTES], ALL_WILDCARDS);
    let is_untagged = matches!(pattern.get(VlanVid), (0, mask) if mask & VLAN_PRESENT != 0);
    for (place, at, count, bit) in PLACES {
        let Some(field) = place.with_kin().find(|&kin| pattern.has(kin)) else {
            continue;
        };
        let (value, mask) = pattern.get(field);
        let value = match field {
            _ if is_prefix(place) => {
                let ignored = 32 - (mask as u32).leading_ones();
                wildcards = wildcards & !(63 << bit) | ignored << bit;
                value
            }
            VlanVid if is_untagged => UNTAGGED,
            VlanPcp if is_untagged => continue,
            _ if mask != field.full_mask() => continue,
            VlanVid => value & VLAN_ID,
            IpDscp => value << 2,
            _ => value,
        };
        wildcards &= !(u32::from(!is_prefix(place)) << bit);
        bytes[at..][..count].copy_from_slice(&value.to_be_bytes()[16 - count..]);
    }
    out.put_u32(wildcards);
    out.put_slice(&bytes[4..]);
}
