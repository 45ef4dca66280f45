//! GRE, and what is built on it: NVGRE, PPTP, ERSPAN, WCCP and the tunnels of Aruba's access points.

use super::{Header, TunnelKind, long};
use crate::header::{ether_type, word};
use crate::next_header::{BRIDGED, WIRELESS, ip_by_version};
use crate::tenant::Layer;

const CHECKSUM: u16 = 0x8000;
const ROUTING: u16 = 0x4000;
const KEY: u16 = 0x2000;
const SEQUENCE: u16 = 0x1000;
const ACKNOWLEDGEMENT: u16 = 0x0080;
const VERSION: u16 = 0x0007;

const ERSPAN: u16 = 0x88be;
const ERSPAN_III: u16 = 0x22eb;
const WCCP: u16 = 0x883e;

/// NVGRE reserves the virtual subnets below this.
const FIRST_SUBNET: u32 = 0x1000;
/// More entries than this in a source route are not followed, which bounds the cost of parsing.
const MAX_ROUTE_ENTRIES: usize = 8;

pub(super) fn header(bytes: &[u8]) -> Option<Header> {
    let (flags, kind) = (word(bytes, 0)?, word(bytes, 2)?);
    let field = |flag: u16| 4 * usize::from(flags & flag != 0);
    match flags & VERSION {
        0 => {}
        // PPTP's key is a length, and a call id that each end chooses for itself.
        1 => {
            let len = 4 + field(KEY) + field(SEQUENCE) + field(ACKNOWLEDGEMENT);
            return Some(Header::new(Layer::Pptp, kind, len));
        }
        _ => return None,
    }
    let key_at = 4 + field(CHECKSUM | ROUTING);
    let mut len = key_at + field(KEY) + field(SEQUENCE);
    if flags & ROUTING != 0 {
        len = after_route(bytes, len)?;
    }
    let key = match flags & KEY {
        0 => 0,
        _ => long(bytes, key_at)?,
    };
    let gre = |kind, len| Header::new(Layer::Gre, kind, len);
    Some(match kind {
        // Type I has neither a sequence number nor a header of its own.
        ERSPAN if flags & SEQUENCE == 0 => Header::new(Layer::Mirror, BRIDGED, len),
        ERSPAN => Header::new(Layer::Mirror, BRIDGED, len + TunnelKind::ERSPAN_LEN),
        ERSPAN_III => erspan_iii(bytes, len)?,
        0x8200..=0x8370 if kind % 0x10 == 0 => gre(WIRELESS, len),
        // Its second version has four bytes before the packet.
        WCCP if bytes.get(len)? >> 4 == 4 => gre(ether_type::IPV4, len),
        WCCP => gre(ether_type::IPV4, len + 4),
        // NVGRE's last byte is a hash of the inner flow, for spreading load.
        BRIDGED if flags == KEY && key >> 8 >= FIRST_SUBNET => gre(kind, len).with_id(key & !0xff),
        _ => gre(kind, len).with_id(key),
    })
}

/// The VLAN id in the header of ERSPAN's type II, if that is what this GRE packet has.
pub(super) fn erspan_vlan(bytes: &[u8]) -> Option<u16> {
    if word(bytes, 0)? & (SEQUENCE | VERSION) != SEQUENCE || word(bytes, 2)? != ERSPAN {
        return None;
    }
    Some(word(bytes, header(bytes)?.len - TunnelKind::ERSPAN_LEN)? & 0x0fff)
}

/// RFC 1701: entries that each state their length, until one that has none.
fn after_route(bytes: &[u8], mut at: usize) -> Option<usize> {
    for _ in 0..=MAX_ROUTE_ENTRIES {
        let len = usize::from(*bytes.get(at + 3)?);
        at += 4 + len;
        if len == 0 {
            return Some(at);
        }
    }
    None
}

fn erspan_iii(bytes: &[u8], at: usize) -> Option<Header> {
    const IP_PACKET: u16 = 2;
    let last = word(bytes, at + 10)?;
    let (frame_type, has_subheader) = (last >> 10 & 0x1f, last & 1);
    let len = at + 12 + 8 * usize::from(has_subheader);
    let kind = match frame_type {
        IP_PACKET => ip_by_version(bytes.get(len..)?)?,
        _ => BRIDGED,
    };
    Some(Header::new(Layer::Mirror, kind, len))
}
