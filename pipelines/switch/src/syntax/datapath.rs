//! Megaflows in the syntax of Open vSwitch's datapath flows, as `ovs-appctl dpctl/dump-flows` has it.
//!
//! That syntax groups fields by header, as in `ipv4(dst=10.0.0.1,ttl=64)`. A port's number in it is
//! its [id](PortId), which unlike an OpenFlow number is good in every bridge.

mod actions;
mod key;

use weir_text::Printable;

pub(crate) use self::actions::{push_vlan, tag_after, write_actions};
pub(crate) use self::key::{read_key, write_key};
use super::print::Value;
use crate::bits::Context;
use crate::field::Notation;
use crate::{Bridges, Field, PortId};

/// A name, and the key of each field. A field with no key is the only one.
type Header = (&'static str, &'static [(&'static str, Field)]);

#[rustfmt::skip]
const TUNNEL: Header = {
    use Field::*;
    ("tunnel", &[
        ("tun_id", TunId), ("src", TunSrc), ("dst", TunDst), ("ipv6_src", TunIpv6Src), ("ipv6_dst", TunIpv6Dst),
        ("tos", TunTos), ("ttl", TunTtl), ("gbp_id", TunGbpId), ("gbp_flags", TunGbpFlags),
    ])
};

/// What the switch knows of a packet.
#[rustfmt::skip]
const METADATA: &[Header] = {
    use Field::*;
    &[
        ("skb_priority", &[("", SkbPriority)]),
        ("skb_mark",  &[("", PktMark)]),
        ("dp_hash",   &[("", DpHash)]),
        ("ct_state",  &[("", CtState)]),
        ("ct_zone",   &[("", CtZone)]),
        ("ct_mark",   &[("", CtMark)]),
        ("ct_label",  &[("", CtLabel)]),
        ("ct_tuple4", &[("src", CtIpv4Src), ("dst", CtIpv4Dst), ("proto", CtIpProto), ("tp_src", CtSrcPort), ("tp_dst", CtDstPort)]),
        ("ct_tuple6", &[("src", CtIpv6Src), ("dst", CtIpv6Dst), ("proto", CtIpProto), ("src_port", CtSrcPort), ("dst_port", CtDstPort)]),
    ]
};

const ETHERNET: Header = ("eth", &[("src", Field::EthSrc), ("dst", Field::EthDst)]);

/// What follows the EtherType. A packet has a header if it has the first of its fields.
#[rustfmt::skip]
const PROTOCOLS: &[Header] = {
    use Field::*;
    &[
        ("ipv4",   &[("src", Ipv4Src), ("dst", Ipv4Dst), ("proto", IpProto), ("tos", IpTos), ("ttl", IpTtl), ("frag", IpFrag)]),
        ("ipv6",   &[("src", Ipv6Src), ("dst", Ipv6Dst), ("label", Ipv6Label), ("proto", IpProto), ("tclass", IpTos), ("hlimit", IpTtl), ("frag", IpFrag)]),
        ("arp",    &[("sip", ArpSpa), ("tip", ArpTpa), ("op", ArpOp), ("sha", ArpSha), ("tha", ArpTha)]),
        ("mpls",   &[("label", MplsLabel), ("tc", MplsTc), ("ttl", MplsTtl), ("bos", MplsBos)]),
        ("nsh",    &[("flags", NshFlags), ("ttl", NshTtl), ("mdtype", NshMdType), ("np", NshNext), ("spi", NshPath), ("si", NshIndex),
                     ("c1", NshContext1), ("c2", NshContext2), ("c3", NshContext3), ("c4", NshContext4)]),
        ("tcp",    &[("src", TcpSrc), ("dst", TcpDst)]),
        ("tcp_flags", &[("", TcpFlags)]),
        ("udp",    &[("src", UdpSrc), ("dst", UdpDst)]),
        ("sctp",   &[("src", SctpSrc), ("dst", SctpDst)]),
        ("icmp",   &[("type", IcmpType), ("code", IcmpCode)]),
        ("icmpv6", &[("type", Icmp6Type), ("code", Icmp6Code)]),
        ("nd",     &[("target", NdTarget), ("sll", NdSll), ("tll", NdTll)]),
        ("nd_ext", &[("nd_reserved", NdReserved), ("nd_options_type", NdOptionsType)]),
    ]
};

/// How datapath ports are shown.
#[derive(Clone, Copy)]
pub(crate) struct DatapathPorts<'a> {
    pub bridges: &'a Bridges,
    pub by_name: bool,
}

impl DatapathPorts<'_> {
    pub fn show(self, port: PortId) -> String {
        let ports = self.bridges.ports_of(port);
        match self.by_name && ports.contains(port) {
            true => Printable(&ports.names()[port.index()]).to_string(),
            false => port.0.to_string(),
        }
    }
}

fn masked(field: Field, value: u128, mask: u128) -> String {
    let whole = |bits| match field.notation() {
        Notation::Hex if bits == 0 => "0".to_owned(),
        _ => Value(field, bits, field.full_mask()).to_string(),
    };
    match field.notation() {
        Notation::CtFlags => Value(field, value & 0xff, mask & 0xff).to_string(),
        Notation::Fragment | Notation::TcpFlags => Value(field, value, mask).to_string(),
        _ if mask == field.full_mask() => whole(value),
        Notation::Decimal => format!("{}/{mask:#x}", whole(value)),
        _ => format!("{}/{}", whole(value), whole(mask)),
    }
}

/// Those of a header's fields that have bits in `mask`, and that `has` accepts.
fn items(
    header: &Header,
    (value, mask): (&Context, &Context),
    has: impl Fn(Field) -> bool,
) -> Vec<String> {
    let present = (header.1.iter()).filter(|it| it.1.get(mask) != 0 && has(it.1));
    Vec::from_iter(present.map(|&(key, field)| {
        let equals = if key.is_empty() { "" } else { "=" };
        format!(
            "{key}{equals}{}",
            masked(field, field.get(value), field.get(mask))
        )
    }))
}

fn enclosed(name: &str, items: &[String]) -> Option<String> {
    (!items.is_empty()).then(|| format!("{name}({})", items.join(",")))
}
