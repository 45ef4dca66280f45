//! The `proto` of an event.

use std::borrow::Cow;

use weir_packet::header::ip_proto;

use super::options::EveOptions;

/// Its keyword in IANA's registry, or else its number. Format 7 names only the most common.
pub(super) fn protocol_name(protocol: u8, options: &EveOptions) -> Cow<'static, str> {
    Cow::Borrowed(match protocol {
        ip_proto::TCP => "TCP",
        ip_proto::UDP => "UDP",
        _ if !options.is_v8() => return ip_proto::name(protocol).into(),
        0 => "HOPOPT",
        2 => "IGMP",
        4 => "IP-in-IP",
        8 => "EGP",
        9 => "IGP",
        33 => "DCCP",
        41 => "IPv6",
        43 => "IPv6-Route",
        44 => "IPv6-Frag",
        46 => "RSVP",
        50 => "ESP",
        51 => "AH",
        59 => "IPv6-NoNxt",
        60 => "IPv6-Opts",
        88 => "EIGRP",
        89 => "OSPF",
        97 => "ETHERIP",
        103 => "PIM",
        108 => "IPComp",
        112 => "VRRP",
        113 => "PGM",
        115 => "L2TP",
        135 => "Mobility",
        136 => "UDPLite",
        137 => "MPLS-in-IP",
        139 => "HIP",
        143 => "Ethernet",
        _ => return ip_proto::name(protocol).into(),
    })
}
