//! Tells when a frame may hold a packet that weir cannot get at.

use crate::header::{ether_type, ip_proto, word};
use crate::next_header::{ENCRYPTED, LLC, OPAQUE, UNKNOWN};
use crate::shim::looks_like_ethernet;
use crate::tunnel::{ETHER_IP, L2TP};
use crate::{Layers, Link, Offsets, Transport};

const IP_COMPRESSION: u8 = 108;
const ESP_PORT: u16 = 4500;
const CAPWAP_PORT: u16 = 5247;
/// What routers resolve each other's addresses with, inside GRE.
const NHRP: u16 = 0x2001;

/// Why what a frame carries was not inspected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unopened {
    /// IPsec, MACsec, Wi-Fi or PPP has encrypted or compressed it.
    Encrypted,
    /// It is in a form that weir does not know.
    Unknown,
    /// It looks like VXLAN or Geneve, on a port where those are not expected.
    OtherPort,
}

impl Unopened {
    /// Every reason, in the order of `as usize`.
    pub const ALL: &[Self] = &[Self::Encrypted, Self::Unknown, Self::OtherPort];

    /// The reason as a metric's label.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Encrypted => "encrypted",
            Self::Unknown => "unknown",
            Self::OtherPort => "other_port",
        }
    }

    /// What `frame` hides, given that it is whole and that no tunnel was found in it.
    #[inline]
    pub fn of(frame: &[u8], offsets: &Offsets, layers: &Layers) -> Option<Self> {
        let payload = || layers.payload.of(frame);
        match (layers.transport, &layers.ip) {
            (Transport::Tcp { .. } | Transport::Icmp { .. }, _) => None,
            (Transport::Udp { src_port, dst_port }, _) => {
                Self::of_udp([src_port, dst_port], payload())
            }
            (_, Some(ip)) => match ip.proto {
                ip_proto::ESP | IP_COMPRESSION => Some(Self::Encrypted),
                // A keep-alive or an acknowledgement has nothing after its header.
                ip_proto::GRE | ETHER_IP if payload().len() > 20 => Some(Self::Unknown),
                ip_proto::AH => Some(Self::Unknown),
                L2TP if !payload().starts_with(&[0; 4]) => Some(Self::Unknown),
                _ => None,
            },
            (_, None) => match offsets.ether_type {
                ENCRYPTED => Some(Self::Encrypted),
                UNKNOWN => Some(Self::Unknown),
                ..=LLC | OPAQUE | NHRP | ether_type::ARP => None,
                _ => (offsets.depth > 0 && offsets.link != Link::Ethernet).then_some(Self::Unknown),
            },
        }
    }

    #[inline]
    fn of_udp(ports: [u16; 2], payload: &[u8]) -> Option<Self> {
        let has_frame_at = |at: usize| payload.get(at..).is_some_and(looks_like_ethernet);
        match *payload.first_chunk()? {
            [0x08 | 0x88, _, _, _] if has_frame_at(8) => Some(Self::OtherPort),
            [words @ ..0x40, _, 0x65, 0x58] if has_frame_at(8 + 4 * usize::from(words)) => {
                Some(Self::OtherPort)
            }
            // Four zeros mark the key exchange.
            spi if ports.contains(&ESP_PORT) && spi != [0; 4] => Some(Self::Encrypted),
            [1, ..] if ports.contains(&CAPWAP_PORT) => Some(Self::Encrypted),
            [0, ..] if ports.contains(&CAPWAP_PORT) && word(payload, 2)? & 0x80 != 0 => {
                Some(Self::Unknown)
            }
            _ => None,
        }
    }
}
