//! The records that are made of a packet's headers.

use weir_packet::header::{Arp, Icmp, Ipv4, Ipv6, Mac, Tcp, Udp, tcp_flag};
use weir_packet::{Layers, Transport};
use weir_protocols::json::Object;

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
        .with("src_mac", Mac(arp.sender_mac()).to_string())
        .with("src_ip", arp.sender_ip().to_string())
        .with("dest_mac", Mac(arp.target_mac()).to_string())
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
        Transport::Tcp { .. } => fields.extend(tcp(transport).unwrap_or_default()),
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

fn tcp(bytes: &[u8]) -> Option<Object> {
    const RESERVED_BITS_AT: usize = 12;
    let header = Tcp::new(bytes).ok()?;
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
    fields.put("tcpres", bytes[RESERVED_BITS_AT] & 0x0f);
    Some(fields.with("tcpurgp", header.urgent().unwrap_or(0)))
}
