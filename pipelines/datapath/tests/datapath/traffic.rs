//! Frames of connections, in the wrappings that inspection looks through.

use std::net::Ipv4Addr;

use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::ACK;
use weir_packet::header::{Ethernet, Ipv4, ip_proto};
use weir_packet::{Fragment, Link, Offsets, checksum};

pub const CLIENT: usize = 0;
pub const SERVER: usize = 1;

/// One connection between a host at home and a remote one.
pub struct Connection {
    ends: [Builder; 2],
    /// Each end's next sequence number, in TCP.
    next: Option<[u32; 2]>,
}

pub fn server(host: u8) -> Ipv4Addr {
    Ipv4Addr::new(100, 0, 0, host)
}

impl Connection {
    pub fn udp(host: u8, port: u16) -> Self {
        let client = Builder::new(([10, 0, 0, 1], 40_000), (server(host), port));
        Self {
            ends: [client, client.reversed()],
            next: None,
        }
    }

    pub fn tcp(host: u8, port: u16) -> Self {
        Self {
            next: Some([1000, 5000]),
            ..Self::udp(host, port)
        }
    }

    pub fn send(&mut self, end: usize, payload: &[u8]) -> Vec<u8> {
        self.send_with(end, ACK, payload)
    }

    pub fn send_with(&mut self, end: usize, flags: u8, payload: &[u8]) -> Vec<u8> {
        let Some(next) = &mut self.next else {
            return self.ends[end].udp(payload);
        };
        let frame = self.ends[end].tcp(next[end], next[1 - end], flags, payload);
        next[end] = next[end].wrapping_add(payload.len() as u32);
        frame
    }
}

/// A plain IPv4 `frame`, from a sender that understands ECN.
pub fn ecn_capable(mut frame: Vec<u8>) -> Vec<u8> {
    let header = &mut frame[Ethernet::LEN..][..Ipv4::LEN];
    header[Ipv4::TOS] = 2;
    header[Ipv4::CHECKSUM..][..2].fill(0);
    let sum = checksum::of(header);
    header[Ipv4::CHECKSUM..][..2].copy_from_slice(&sum.to_be_bytes());
    frame
}

/// Whether a receiver would take the frame, and read "congestion experienced" in it.
pub fn is_marked(frame: &[u8]) -> bool {
    let ip = Offsets::parse(frame, Link::Ethernet)
        .ok()
        .and_then(|it| it.ip);
    ip.is_some_and(|ip| match ip.header.of(frame) {
        header if ip.is_ipv6 => header[1] & 0x30 == 0x30,
        header => header[Ipv4::TOS] & 3 == 3 && checksum::of(header) == 0,
    })
}

/// A tunnel leads between two hosts that its number chooses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wrapping {
    Plain,
    Mpls,
    Pppoe,
    /// Two of them, which reach past a frame's first segment.
    ServiceHeaders,
    Gre(u8),
    Vxlan(u8),
}

fn tunnel_ends(tunnel: u8, port: u16) -> Builder {
    Builder::new(([172, 16, 0, tunnel], 50_000), ([172, 16, 9, 9], port))
}

impl Wrapping {
    /// `frame` is plain IPv4.
    pub fn wrap(self, frame: Vec<u8>) -> Vec<u8> {
        let (macs, ip) = (&frame[..Ethernet::ETHER_TYPE], &frame[Ethernet::LEN..]);
        match self {
            Self::Plain => frame,
            Self::Mpls => [macs, b"\x88\x47\0\x02\x01\x40", ip].concat(),
            Self::Pppoe => [macs, b"\x88\x64\x11\0\0\x01\0\0\0\x21", ip].concat(),
            Self::ServiceHeaders => {
                let header = |next| [&[0, 63, 0, next][..], &[0; 248]].concat();
                let first = [&header(3), macs, b"\x89\x4f"].concat();
                [macs, b"\x89\x4f", &first, &header(1), ip].concat()
            }
            Self::Gre(tunnel) => {
                tunnel_ends(tunnel, 0).ip(ip_proto::GRE, None, &[b"\0\0\x08\0", ip].concat())
            }
            Self::Vxlan(tunnel) => {
                tunnel_ends(tunnel, 4789).udp(&[&[8, 0, 0, 0, 0, 0, 1, 0], &frame[..]].concat())
            }
        }
    }
}

/// A plain IPv4 `frame`, cut into fragments of `size` bytes.
pub fn fragments(frame: &[u8], id: u32, size: usize) -> Vec<Vec<u8>> {
    let (header, payload) = frame[Ethernet::LEN..].split_at(20);
    let address = |at: usize| <[u8; 4]>::try_from(&header[at..at + 4]).unwrap();
    let builder = Builder::new((address(12), 0), (address(16), 0));
    let cut = |(number, part): (usize, &[u8])| {
        let fragment = Fragment {
            id,
            offset: (number * size) as u16,
            more: (number + 1) * size < payload.len(),
        };
        builder.ip(header[9], Some(fragment), part)
    };
    payload.chunks(size).enumerate().map(cut).collect()
}
