//! The frames that tell the ends of a rejected connection to give up.

use weir_packet::build::Builder;
use weir_packet::header::{Ethernet, Tcp, ip_proto, tcp_flag};
use weir_packet::{Layers, Link, Transport};

/// How much of a rejected packet an ICMP error quotes after its IP header.
const QUOTED_BYTES: usize = 8;

/// Ethernet frames that answer a rejected one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RejectFrames {
    /// To be sent back where the rejected frame came from.
    pub to_sender: Option<Vec<u8>>,
    /// To be sent where the rejected frame would have gone.
    pub to_receiver: Option<Vec<u8>>,
}

impl RejectFrames {
    /// Makes the sender's notice, if there is one, answer the rejected frame as it was before the
    /// switch changed it: `len` bytes that began with `head`. There is none if its headers are longer.
    pub fn answer_sender_of(&mut self, head: &[u8], len: usize) {
        self.to_sender = self.to_sender.take().and_then(|_| {
            let mut frame = head.to_vec();
            frame.resize(len, 0);
            let layers = Layers::decode(&frame, Link::Ethernet).ok()?;
            let read = match layers.transport {
                Transport::Tcp { .. } => Tcp::LEN,
                _ => QUOTED_BYTES,
            };
            let has_headers = (layers.ip?.payload.start as usize + read).min(len) <= head.len();
            Self::of(&frame, &layers).filter(|_| has_headers)?.to_sender
        });
    }

    /// Resets for TCP, and otherwise "administratively prohibited" for the sender. Errors, resets and
    /// frames to a group are never answered.
    pub(crate) fn of(frame: &[u8], layers: &Layers) -> Option<Self> {
        let (ethernet, ip) = (Ethernet::new(frame).ok()?, layers.ip?);
        if ethernet.dst()[0] & 1 == 1 || ip.fragment.is_some() {
            return None;
        }
        let (src_port, dst_port) = match layers.transport {
            Transport::Tcp { src_port, dst_port } | Transport::Udp { src_port, dst_port } => {
                (src_port, dst_port)
            }
            _ => (0, 0),
        };
        let onward = Builder {
            src_mac: ethernet.src(),
            dst_mac: ethernet.dst(),
            vlan: Some(layers.vlans[0]).filter(|&id| id != 0),
            ..Builder::new((ip.src, src_port), (ip.dst, dst_port))
        };
        if let Transport::Tcp { .. } = layers.transport {
            let tcp = Tcp::new(ip.payload.of(frame))
                .ok()
                .filter(|tcp| tcp.flags() & tcp_flag::RST == 0)?;
            let controls = (tcp.flags() & (tcp_flag::SYN | tcp_flag::FIN)).count_ones();
            let end = tcp
                .seq()
                .wrapping_add(layers.payload.of(frame).len() as u32 + controls);
            let flags = tcp_flag::RST | tcp_flag::ACK;
            return Some(Self {
                to_sender: Some(onward.reversed().tcp(tcp.ack(), end, flags, &[])),
                to_receiver: Some(onward.tcp(tcp.seq(), tcp.ack(), flags, &[])),
            });
        }
        if let Transport::Icmp { kind, .. } = layers.transport
            && !matches!(
                (ip.proto, kind),
                (ip_proto::ICMP, 8) | (ip_proto::ICMPV6, 128)
            )
        {
            return None;
        }
        let quoted_end = (ip.payload.start as usize + QUOTED_BYTES).min(ip.payload.end as usize);
        let quoted = frame.get(ip.header.start as usize..quoted_end)?;
        let (kind, code) = if ip.src.is_ipv4() { (3, 10) } else { (1, 1) };
        Some(Self {
            to_sender: Some(onward.reversed().icmp(kind, code, [0; 4], quoted)),
            to_receiver: None,
        })
    }
}
