//! The words of a match that are not fields.

use crate::extract::{ether, ip};

/// Each stands for an EtherType, and perhaps an IP protocol.
pub(super) const SHORTHANDS: [(&str, u16, Option<u8>); 16] = [
    ("icmp", ether::IPV4, Some(ip::ICMP)),
    ("tcp", ether::IPV4, Some(ip::TCP)),
    ("udp", ether::IPV4, Some(ip::UDP)),
    ("sctp", ether::IPV4, Some(ip::SCTP)),
    ("icmp6", ether::IPV6, Some(ip::ICMPV6)),
    ("tcp6", ether::IPV6, Some(ip::TCP)),
    ("udp6", ether::IPV6, Some(ip::UDP)),
    ("sctp6", ether::IPV6, Some(ip::SCTP)),
    ("ip", ether::IPV4, None),
    ("ipv6", ether::IPV6, None),
    ("arp", ether::ARP, None),
    ("rarp", ether::RARP, None),
    ("mpls", 0x8847, None),
    ("mplsm", 0x8848, None),
    ("ipv4", ether::IPV4, None),
    ("ip6", ether::IPV6, None),
];

/// The words of a flow that are not fields, for suggesting.
pub(super) fn keywords() -> impl Iterator<Item = &'static str> {
    let settings = "table priority cookie idle_timeout hard_timeout actions dl_vlan nw_tos";
    settings.split(' ').chain(SHORTHANDS.iter().map(|s| s.0))
}
