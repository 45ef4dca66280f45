//! Finds the packet inside a tunnel's packet.
//!
//! Each kind of tunnel is a function that reads its header, and a line in [`Tunnel::find`] or in `udp::assigned`.

mod gre;
mod udp;

pub use self::udp::TunnelPorts;
use crate::header::{Udp, ether_type, ip_proto, word};
use crate::next_header::{BRIDGED, MPLS};
use crate::shim::looks_like_ethernet;
use crate::tenant::Layer;
use crate::{Link, Span};

const IPV4_IN_IP: u8 = 4;
const IPV6_IN_IP: u8 = 41;
pub(crate) const ETHER_IP: u8 = 97;
pub(crate) const L2TP: u8 = 115;
const MPLS_IN_IP: u8 = 137;
/// As segment routing carries it.
const ETHERNET_IN_IP: u8 = 143;

/// A frame within a frame. Decode it like any other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tunnel {
    /// What it starts with.
    pub link: Link,
    /// Where it lies in the outer frame.
    pub frame: Span,
}

/// The tunnels that events tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TunnelKind {
    /// VXLAN.
    Vxlan,
    /// Geneve.
    Geneve,
    /// Teredo.
    Teredo,
    /// ERSPAN of type II.
    Erspan {
        /// The VLAN that the frame was mirrored from, or zero.
        vlan: u16,
    },
    /// Any other.
    Other,
}

impl TunnelKind {
    /// The size of the header of [`TunnelKind::Erspan`].
    pub const ERSPAN_LEN: usize = 8;

    /// That of a tunnel whose IP header has this `proto` and this `payload`.
    pub(crate) fn of(layer: Layer, proto: u8, payload: &[u8]) -> Self {
        match layer {
            Layer::Vxlan => Self::Vxlan,
            Layer::Geneve => Self::Geneve,
            Layer::Teredo => Self::Teredo,
            Layer::Mirror if proto == ip_proto::GRE => {
                gre::erspan_vlan(payload).map_or(Self::Other, |vlan| Self::Erspan { vlan })
            }
            _ => Self::Other,
        }
    }
}

/// What a tunnel's header says.
#[derive(Clone, Copy)]
struct Header {
    layer: Layer,
    /// Its VNI or key, if that is the same in both directions.
    id: u32,
    /// Of the inner frame.
    ether_type: u16,
    len: usize,
}

impl Header {
    fn new(layer: Layer, ether_type: u16, len: usize) -> Self {
        Self {
            layer,
            id: 0,
            ether_type,
            len,
        }
    }

    fn link(&self) -> Link {
        match self.ether_type {
            BRIDGED => Link::Ethernet,
            other => Link::Bare(other),
        }
    }

    fn with_id(self, id: u32) -> Self {
        Self { id, ..self }
    }
}

impl Tunnel {
    /// How many tunnels within each other a caller should follow.
    pub const MAX_DEPTH: usize = 8;

    /// The tunnel in `payload`, which is what an IP header of this `proto` carries, with its kind and id.
    #[inline(always)]
    pub(crate) fn find(
        frame: &[u8],
        proto: u8,
        mut payload: Span,
        ports: &TunnelPorts,
    ) -> Option<(Self, Layer, u32)> {
        let header = match proto {
            ip_proto::TCP => return None,
            ip_proto::UDP => {
                let udp = Udp::new(payload.of(frame)).ok()?;
                payload.end = payload.end.min(payload.start + udp.total_len() as u32);
                payload.start += Udp::LEN as u32;
                udp::header(&udp, payload.of(frame), ports)?
            }
            IPV4_IN_IP => Header::new(Layer::IpInIp, ether_type::IPV4, 0),
            IPV6_IN_IP => Header::new(Layer::IpInIp, ether_type::IPV6, 0),
            ip_proto::GRE => gre::header(payload.of(frame))?,
            ip_proto::AH => authenticated(payload.of(frame))?,
            ETHER_IP => ether_ip(payload.of(frame))?,
            ETHERNET_IN_IP => Header::new(Layer::Ethernet, BRIDGED, 0),
            L2TP => l2tp_session(payload.of(frame), 0)?,
            MPLS_IN_IP => Header::new(Layer::Mpls, MPLS, 0),
            _ => return None,
        };
        let tunnel = Self {
            link: header.link(),
            frame: Span {
                start: payload.start + header.len as u32,
                ..payload
            },
        };
        (header.len < payload.of(frame).len()).then_some((tunnel, header.layer, header.id))
    }
}

/// The big-endian 32 bits at `at`.
fn long(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// RFC 4302 in tunnel mode, over IPv4. In IPv6 it is an extension header like any other.
fn authenticated(bytes: &[u8]) -> Option<Header> {
    let &[next, words] = bytes.first_chunk()?;
    let len = 4 * (usize::from(words) + 2);
    match next {
        IPV4_IN_IP => Some(Header::new(Layer::IpInIp, ether_type::IPV4, len)),
        IPV6_IN_IP => Some(Header::new(Layer::IpInIp, ether_type::IPV6, len)),
        ip_proto::GRE => {
            let gre = gre::header(bytes.get(len..)?)?;
            let len = len + gre.len;
            Some(Header { len, ..gre })
        }
        _ => None,
    }
}

/// RFC 3378. Some BSDs put the version in the other half of its byte.
fn ether_ip(bytes: &[u8]) -> Option<Header> {
    matches!(word(bytes, 0)?, 0x3000 | 0x0300).then(|| Header::new(Layer::Ethernet, BRIDGED, 2))
}

/// RFC 3931: a session id at `at`, which is zero in a control message. Only the two ends know whether a
/// cookie and a sublayer follow, so the frame is looked for after each length that those can have.
fn l2tp_session(bytes: &[u8], at: usize) -> Option<Header> {
    long(bytes, at).filter(|&session| session != 0)?;
    let is_frame = |&len: &usize| bytes.get(len..).is_some_and(looks_like_ethernet);
    let len = (at + 4..=at + 16).step_by(4).find(is_frame)?;
    Some(Header::new(Layer::L2tp, BRIDGED, len))
}
