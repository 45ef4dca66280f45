//! The names by which events of one connection find each other, and those of other tools.

use std::net::IpAddr;

use base64::prelude::{BASE64_STANDARD, Engine};
use sha1::{Digest, Sha1};
use weir_packet::Tenant;
use weir_packet::header::ip_proto::{ICMP, ICMPV6};
use weir_packet::header::{Icmp, has_ports};
use weir_stream::{Flow, Tuple};

/// Version 1 of the Community ID. ICMP has its type and the type that answers it, or
/// else its code, in place of ports.
fn digest(tuple: &Tuple, ports: Option<(u16, u16)>, one_way: bool, seed: u16) -> Sha1 {
    let mut ends = [
        (tuple.src, ports.map(|ports| ports.0)),
        (tuple.dst, ports.map(|ports| ports.1)),
    ];
    if !one_way {
        ends.sort_unstable();
    }
    let mut hash = Sha1::new_with_prefix(seed.to_be_bytes());
    for (address, _) in ends {
        match address {
            IpAddr::V4(v4) => hash.update(v4.octets()),
            IpAddr::V6(v6) => hash.update(v6.octets()),
        }
    }
    hash.update([tuple.protocol, 0]);
    ends.iter()
        .filter_map(|end| end.1)
        .for_each(|port| hash.update(port.to_be_bytes()));
    hash
}

/// `None` for ICMP whose type and code are not known.
pub(super) fn community_id(tuple: &Tuple, icmp: Option<(u8, u8)>, seed: u16) -> Option<String> {
    let hash = match tuple.protocol {
        protocol if has_ports(protocol) => {
            digest(tuple, Some((tuple.src_port, tuple.dst_port)), false, seed)
        }
        ICMP | ICMPV6 => {
            let (kind, code) = icmp?;
            let counterpart = Icmp::counterpart(tuple.protocol, kind);
            digest(
                tuple,
                Some((kind.into(), counterpart.unwrap_or(code).into())),
                counterpart.is_none(),
                seed,
            )
        }
        _ => digest(tuple, None, false, seed),
    };
    Some(format!("1:{}", BASE64_STANDARD.encode(hash.finalize())))
}

/// The same on every run over a capture, and small enough for JavaScript's numbers.
pub(super) fn flow_id(tuple: &Tuple, flow: &Flow) -> u64 {
    let mut hash = digest(tuple, Some((tuple.src_port, tuple.dst_port)), false, 0);
    let (vlans, tunnels) = (flow.tenant().vlans(), flow.tenant().with_vlans([0; 2]));
    vlans
        .iter()
        .for_each(|vlan| hash.update(vlan.to_be_bytes()));
    if tunnels != Tenant::NONE {
        hash.update(tunnels.to_bits().to_be_bytes());
    }
    let bytes = hash
        .chain_update(flow.started().as_nanos().to_be_bytes())
        .finalize();
    bytes[..8]
        .iter()
        .fold(0, |id, &byte| id << 8 | u64::from(byte))
        >> 13
}
