//! A control packet in its frame: one hop of UDP over IPv4, as in RFC 5881.

use weir_packet::build::Builder;
use weir_packet::checksum;
use weir_packet::header::{Ethernet, Ipv4, Udp, Vlan, ether_type, ip_proto, word};

use crate::{Config, ControlPacket};

/// Where control packets are sent.
pub const UDP_PORT: u16 = 3784;
/// Sources are from here up.
const DYNAMIC_PORTS: u16 = 0xc000;
/// A packet that has crossed a router has less.
const TTL: u8 = 255;
/// Network control, which queues on the way are meant to serve first.
const TOS: u8 = 0xc0;

/// The IP header and the payload of a frame to [`UDP_PORT`], behind any number of tags.
#[inline]
fn open(frame: &[u8]) -> Option<(Ipv4<'_>, &[u8])> {
    let mut at = Ethernet::ETHER_TYPE;
    while matches!(word(frame, at)?, ether_type::VLAN | ether_type::QINQ) {
        at += Vlan::LEN;
    }
    let packet = frame[at..].strip_prefix(&ether_type::IPV4.to_be_bytes())?;
    let ip = Ipv4::new(packet).ok()?;
    let datagram = packet.get(ip.header_len()..)?;
    let is_bfd = ip.proto() == ip_proto::UDP
        && ip.fragment_offset() == 0
        && word(datagram, Udp::DST_PORT)? == UDP_PORT;
    is_bfd.then_some((ip, datagram.get(Udp::LEN..)?))
}

impl ControlPacket {
    /// That of a frame, if it is a valid one from a neighbour.
    pub fn in_frame(frame: &[u8]) -> Option<Self> {
        let (_, payload) = open(frame).filter(|(ip, _)| ip.ttl() == TTL)?;
        Self::read(payload)
    }

    /// The frame in which a port with the address `mac` sends it.
    pub fn to_frame(&self, config: &Config, mac: [u8; 6]) -> Vec<u8> {
        let source_port = DYNAMIC_PORTS | self.my_discriminator as u16;
        let builder = Builder {
            src_mac: config.local_src_mac.unwrap_or(mac),
            dst_mac: config.local_dst_mac,
            ttl: TTL,
            ..Builder::new((config.src_ip, source_port), (config.dst_ip, UDP_PORT))
        };
        let mut frame = builder.udp(self.write().as_flattened());
        let header = &mut frame[Ethernet::LEN..][..Ipv4::LEN];
        header[Ipv4::TOS] = TOS;
        header[Ipv4::CHECKSUM..][..2].fill(0);
        let sum = checksum::of(header);
        header[Ipv4::CHECKSUM..][..2].copy_from_slice(&sum.to_be_bytes());
        frame
    }
}

impl Config {
    /// Whether the far end could take this frame for one of the session's, its tunnel's key aside.
    #[inline]
    pub fn would_reach_peer(&self, frame: &[u8]) -> bool {
        let is_for_peer = |ip: Ipv4| {
            self.required_dst_ip_of_peer()
                .is_none_or(|it| it == ip.dst())
        };
        open(frame).is_some_and(|(ip, _)| is_for_peer(ip))
    }
}
