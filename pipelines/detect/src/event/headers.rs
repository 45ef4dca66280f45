//! The records that are made of a packet's headers.

use weir_packet::header::{Arp, Icmp, Ipv4, Ipv6, Tcp, Udp, tcp_flag};
use weir_packet::{Layers, Link, Transport};
use weir_protocols::json::Object;

pub(super) fn mac(address: [u8; 6]) -> String {
    address.map(|byte| format!("{byte:02x}")).join(":")
}

/// The `arp` object of the packet that `bytes` start with.
pub(crate) fn arp_fields(bytes: &[u8]) -> Option<Object> {
    let arp = Arp::new(bytes).ok()?;
    let opcode = match arp.operation() {
        1 => "request",
        2 => "reply",
        3 => "request_reverse",
        4 => "reply_reverse",
        _ => "unknown",
    };
    let fields = (Object::with_capacity(7).with("hw_type", "ethernet"))
        .with("proto_type", "ipv4")
        .with("opcode", opcode)
        .with("src_mac", mac(arp.sender_mac()))
        .with("src_ip", arp.sender_ip().to_string())
        .with("dest_mac", mac(arp.target_mac()))
        .with("dest_ip", arp.target_ip().to_string());
    Some(fields)
}

/// What a `drop` object says of its packet.
pub(crate) fn header_fields(frame: &[u8], layers: &Layers) -> Object {
    let mut fields = Object::default();
    let Some(ip) = layers.ip else {
        return fields;
    };
    let (network, transport) = (ip.header.of(frame), ip.payload.of(frame));
    fields.put("len", network.len() + transport.len());
    if ip.src.is_ipv4() {
        let header = Ipv4::new(network).ok();
        fields.put_some("tos", header.as_ref().map(Ipv4::tos));
        fields.put("ttl", ip.ttl);
        fields.put_some("ipid", header.as_ref().map(Ipv4::id));
    } else {
        let header = Ipv6::new(network).ok();
        fields.put_some("tc", header.as_ref().map(Ipv6::traffic_class));
        fields.put("hoplimit", ip.ttl);
        fields.put_some("flowlbl", header.as_ref().map(Ipv6::flow_label));
    }
    match layers.transport {
        Transport::Tcp { .. } => fields.extend(Tcp::new(transport).map(tcp).unwrap_or_default()),
        Transport::Udp { .. } => {
            fields.put_some("udplen", Udp::new(transport).ok().map(|it| it.total_len()));
        }
        Transport::Icmp { .. } => {
            let header = Icmp::new(transport).ok();
            fields.put_some("icmp_id", header.as_ref().map(Icmp::id));
            fields.put_some("icmp_seq", header.as_ref().map(Icmp::seq));
        }
        Transport::Other => {}
    }
    fields
}

fn tcp(header: Tcp<'_>) -> Object {
    let mut fields = (Object::default().with("tcpseq", header.seq()))
        .with("tcpack", header.ack())
        .with("tcpwin", header.window());
    for (name, bit) in [
        ("syn", tcp_flag::SYN),
        ("ack", tcp_flag::ACK),
        ("psh", tcp_flag::PSH),
        ("rst", tcp_flag::RST),
        ("urg", tcp_flag::URG),
        ("fin", tcp_flag::FIN),
    ] {
        fields.put(name, header.flags() & bit != 0);
    }
    fields.with("tcpurgp", header.urgent().unwrap_or(0))
}

/// libpcap's number for a link and its name, if a frame of it can be given to other tools as it is.
pub(crate) fn link_type(link: Link) -> Option<(u16, &'static str)> {
    Some(match link {
        Link::Ethernet => (1, "EN10MB"),
        Link::Loopback => (0, "NULL"),
        Link::RawIp => (12, "RAW"),
        Link::CiscoHdlc => (104, "C_HDLC"),
        Link::LinuxCooked => (113, "LINUX_SLL"),
        Link::LinuxCooked2 => (276, "LINUX_SLL2"),
        _ if Link::from_link_type(9) == Some(link) => (9, "PPP"),
        _ => return None,
    })
}
