//! Who a packet is from and to, read from its headers alone.
//!
//! Unlike [`Layers`](crate::Layers), this believes no length and needs no payload. So it works on
//! the first buffer of a chained frame, on a capture with a snap length, and on a packet that is
//! malformed beyond its addresses.

use std::net::{IpAddr, SocketAddr};

use crate::Link;
use crate::header::{Ipv4, Ipv6, Ipv6Extension, ether_type, ip_proto};
use crate::layers::MAX_CHAIN;
use crate::shim;

/// The ends of an IP packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Heading {
    /// The sender. The ports are zero unless this is the start of a TCP segment or UDP datagram.
    pub src: (IpAddr, u16),
    /// The receiver.
    pub dst: (IpAddr, u16),
    /// The protocol that IP carries.
    pub proto: u8,
    /// The type and code, if that is ICMP or ICMPv6.
    pub icmp: Option<(u8, u8)>,
    /// The ids of the two outermost VLAN tags; zero where there is none.
    pub vlans: [u16; 2],
}

impl Heading {
    /// The heading of `frame` and the bytes from its transport header on, if it has an IP header.
    #[inline]
    pub fn read(frame: &[u8], link: Link) -> Option<(Self, &[u8])> {
        let network = shim::walk(frame, link).ok()?;
        let packet = frame.get(network.at..)?;
        let (src, dst, (proto, transport)) = match network.ether_type {
            ether_type::IPV4 => {
                let header = Ipv4::new(packet).ok()?;
                let start = packet
                    .get(header.header_len()..)
                    .filter(|_| header.fragment_offset() == 0);
                (
                    header.src().into(),
                    header.dst().into(),
                    (header.proto(), start.unwrap_or_default()),
                )
            }
            ether_type::IPV6 => {
                let header = Ipv6::new(packet).ok()?;
                (
                    header.src().into(),
                    header.dst().into(),
                    past_extensions(header.next_header(), &packet[Ipv6::LEN..]),
                )
            }
            _ => return None,
        };
        let (src_port, dst_port, icmp) = match (proto, transport) {
            (ip_proto::TCP | ip_proto::UDP, &[a, b, c, d, ..]) => {
                (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]), None)
            }
            (ip_proto::ICMP | ip_proto::ICMPV6, &[kind, code, ..]) => (0, 0, Some((kind, code))),
            _ => (0, 0, None),
        };
        let heading = Self {
            src: (src, src_port),
            dst: (dst, dst_port),
            proto,
            icmp,
            vlans: network.vlans,
        };
        Some((heading, transport))
    }

    /// The same for both directions of a connection.
    #[inline]
    pub fn connection(&self) -> (SocketAddr, SocketAddr, u8) {
        (
            self.src.min(self.dst).into(),
            self.src.max(self.dst).into(),
            self.proto,
        )
    }
}

#[inline]
fn past_extensions(mut proto: u8, mut rest: &[u8]) -> (u8, &[u8]) {
    for _ in 0..MAX_CHAIN {
        let Ok(Some(extension)) = Ipv6Extension::new(proto, rest) else {
            break;
        };
        proto = extension.next_header();
        if extension
            .fragment()
            .is_some_and(|fragment| fragment.offset > 0)
        {
            return (proto, &[]);
        }
        rest = &rest[extension.header_len()..];
    }
    (proto, rest)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Fragment;
    use crate::build::Builder;

    fn builders() -> [Builder; 2] {
        [
            Builder::new(([10, 0, 0, 1], 4000), ([192, 0, 2, 1], 53)),
            Builder::new(([1u16; 8], 4000), ([2u16; 8], 53)),
        ]
    }

    #[test]
    fn a_frame_cut_after_its_ports_reads_like_a_whole_one() {
        for builder in builders() {
            let frame = Builder {
                vlan: Some(7),
                ..builder
            }
            .udp(&[0; 100]);
            let read = |len: usize| Heading::read(&frame[..len], Link::Ethernet).map(|read| read.0);
            let whole = read(frame.len()).unwrap();
            assert_eq!(
                (whole.src.into(), whole.dst.into(), whole.vlans),
                (builder.src, builder.dst, [7, 0])
            );
            assert_eq!(read(frame.len() - 104), Some(whole));
            assert!(
                (0..frame.len() - 104)
                    .all(|len| read(len).is_none_or(|cut| cut.src == (whole.src.0, 0)))
            );
        }
    }

    #[test]
    fn only_the_first_fragment_has_ports() {
        for builder in builders() {
            let ports = [0, 8].map(|offset| {
                let frame = builder.ip(
                    ip_proto::UDP,
                    Some(Fragment {
                        id: 1,
                        offset,
                        more: true,
                    }),
                    &[1; 8],
                );
                let (heading, _) = Heading::read(&frame, Link::Ethernet).unwrap();
                (heading.proto, heading.dst.1)
            });
            assert_eq!(ports, [(ip_proto::UDP, 257), (ip_proto::UDP, 0)]);
        }
    }
}
