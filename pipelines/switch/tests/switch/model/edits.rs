//! The model's actions that change a packet and nothing else.

use weir_switch::Field::{self, *};
use weir_switch::Slice;

use crate::packet::{TAGGED, TestPacket, place_in_label};

pub fn get_slice(packet: &TestPacket, slice: Slice) -> u128 {
    (packet.get(slice.field()) & slice.mask()) >> slice.offset()
}

pub fn set_slice(packet: &mut TestPacket, slice: Slice, value: u128) {
    set(packet, slice.field(), value << slice.offset(), slice.mask());
}

pub fn set(packet: &mut TestPacket, field: Field, value: u128, mask: u128) {
    let value = packet.get(field) & !mask | value & mask;
    if let (Some(place), Some((_, label))) = (place_in_label(field), packet.labels.last_mut()) {
        *label = *label & !((field.full_mask() as u32) << place) | (value as u32) << place;
        return;
    }
    if matches!(field, VlanVid) && packet.tags.is_empty() && value & TAGGED != 0 {
        packet.tags.push((0x8100, 0));
    }
    let has_field = packet.has(field);
    match (field, packet.tags.last_mut()) {
        (VlanVid, Some((_, tci))) => *tci = *tci & 0xe000 | value as u16,
        (VlanPcp, Some((_, tci))) => *tci = *tci & 0x1fff | (value as u16) << 13,
        _ if has_field => drop(packet.fields.insert(field, value)),
        _ => {}
    }
}

pub fn modify(packet: &mut TestPacket, field: Field, value: u128) {
    if matches!(field, VlanVid | VlanPcp) && packet.tags.is_empty() {
        packet.tags.push((0x8100, 0));
    }
    let fields = match field {
        TcpDst => vec![TcpDst, UdpDst, SctpDst, IcmpCode, Icmp6Code],
        _ => vec![field],
    };
    for field in fields {
        set(packet, field, value, field.full_mask());
    }
}

pub fn push_label(packet: &mut TestPacket, eth_type: u16) {
    let label = match packet.labels.last() {
        Some(&(_, outer)) => outer & !0x100,
        None => {
            let number = if packet.has(Ipv6Src) { 2 } else { 0 };
            let ttl = Some(packet.get(IpTtl)).filter(|&ttl| ttl > 0).unwrap_or(64);
            (number << 12 | (packet.get(IpDscp) & 7) << 9 | 0x100 | ttl) as u32
        }
    };
    packet.labels.push((eth_type, label));
}

/// Gives nothing if what lay behind the label is not of this type.
pub fn pop_label(packet: &mut TestPacket, eth_type: u16) -> Option<()> {
    packet.labels.pop();
    (packet.get(EthType) == eth_type.into()).then_some(())
}
