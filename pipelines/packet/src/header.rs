//! A checked view for each kind of header.
//!
//! `new` proves that the fixed part is present, so no accessor can fail. Each view names the
//! offsets of its fields, for code that rewrites them.

mod arp;
mod ethernet;
mod field;
pub(crate) mod fragment;
mod icmp;
mod ipv4;
mod ipv6;
mod mac;
mod ports;
mod tcp;
mod udp;

pub use arp::Arp;
pub use ethernet::{Ethernet, Vlan, ether_type};
pub use field::word;
pub(crate) use fragment::Fragment;
pub use icmp::Icmp;
pub use ipv4::{Ipv4, ip_proto};
pub use ipv6::{Ipv6, Ipv6Extension};
pub use mac::Mac;
pub use ports::{has_ports, ports};
pub use tcp::{Tcp, tcp_flag};
pub use udp::Udp;
