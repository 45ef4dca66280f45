//! Finds the packet inside a tunnel's packet.

use std::net::Ipv6Addr;

use crate::header::{Ipv6, Udp, ether_type, ip_proto};
use crate::shim::{BRIDGED, word};
use crate::{Link, Span};

const IPV4_IN_IP: u8 = 4;
const IPV6_IN_IP: u8 = 41;
const VXLAN_PORT: u16 = 4789;
const GENEVE_PORT: u16 = 6081;
const ERSPAN: u16 = 0x88be;
const ERSPAN_III: u16 = 0x22eb;

/// A frame within a frame. Decode it like any other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tunnel {
    /// What it starts with.
    pub link: Link,
    /// Where it lies in the outer frame.
    pub frame: Span,
}

impl Tunnel {
    /// How many tunnels within each other a caller should follow.
    pub const MAX_DEPTH: usize = 8;

    /// The tunnel in `payload`, which is what an IP header of this `proto` carries.
    #[inline(always)]
    pub(crate) fn find(frame: &[u8], proto: u8, mut payload: Span) -> Option<Self> {
        let (kind, len) = match proto {
            ip_proto::UDP => {
                let udp = Udp::new(payload.of(frame)).ok()?;
                payload.end = payload.end.min(payload.start + udp.total_len() as u32);
                payload.start += Udp::LEN as u32;
                match udp.dst_port() {
                    VXLAN_PORT => vxlan(payload.of(frame))?,
                    GENEVE_PORT => geneve(payload.of(frame))?,
                    _ => teredo(payload.of(frame))?,
                }
            }
            IPV4_IN_IP => (ether_type::IPV4, 0),
            IPV6_IN_IP => (ether_type::IPV6, 0),
            ip_proto::GRE => gre(payload.of(frame))?,
            _ => return None,
        };
        (len < payload.of(frame).len()).then_some(Self {
            link: match kind {
                BRIDGED => Link::Ethernet,
                _ => Link::Bare(kind),
            },
            frame: Span {
                start: payload.start + len as u32,
                ..payload
            },
        })
    }
}

/// Each of these gives the Ethernet type of the inner frame, and its offset.
fn gre(bytes: &[u8]) -> Option<(u16, usize)> {
    let (flags, kind) = (word(bytes, 0)?, word(bytes, 2)?);
    let [checksum, key, sequence, acknowledgement] = [0x8000, 0x2000, 0x1000, 0x0080];
    let options = match flags & 0x4007 {
        0 => checksum | key | sequence,
        // PPTP's version.
        1 => key | sequence | acknowledgement,
        _ => return None,
    };
    let len = 4 + 4 * (flags & options).count_ones() as usize;
    Some(match kind {
        // Type I has neither a sequence number nor a header of its own.
        ERSPAN if flags & sequence == 0 => (BRIDGED, len),
        ERSPAN => (BRIDGED, len + 8),
        ERSPAN_III => (
            BRIDGED,
            len + 12 + 8 * usize::from(bytes.get(len + 11)? & 1),
        ),
        _ => (kind, len),
    })
}

fn vxlan(bytes: &[u8]) -> Option<(u16, usize)> {
    (bytes.first()? & 0x08 != 0).then_some((BRIDGED, 8))
}

fn geneve(bytes: &[u8]) -> Option<(u16, usize)> {
    let first = *bytes.first()?;
    (first >> 6 == 0).then_some((word(bytes, 2)?, 8 + 4 * usize::from(first & 0x3f)))
}

/// RFC 4380: optional authentication and origin indications, then one IPv6 packet. Relays use any port,
/// so it is told by its length and by an address with Teredo's prefix.
#[inline]
fn teredo(bytes: &[u8]) -> Option<(u16, usize)> {
    let mut len = 0;
    if let [0, 1, id, secret, ..] = *bytes {
        len += 13 + usize::from(id) + usize::from(secret);
    }
    if word(bytes, len)? == 0 {
        len += 8;
    }
    let inner = Ipv6::new(bytes.get(len..)?).ok()?;
    let fits = len + Ipv6::LEN + inner.payload_len() <= bytes.len();
    let mapped = |address: Ipv6Addr| matches!(address.segments(), [0x2001, 0, ..]);
    (fits && (mapped(inner.src()) || mapped(inner.dst()))).then_some((ether_type::IPV6, len))
}
