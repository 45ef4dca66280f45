//! TCP segments with any window, options and IP header.

use std::net::{IpAddr, SocketAddr};

use weir_packet::build::Builder;
use weir_packet::checksum::{self, Sum};
use weir_packet::header::tcp_flag::ACK;
use weir_packet::header::{Ethernet, Ipv4, Tcp, ip_proto};

use crate::rig::Wire;

#[derive(Clone)]
pub struct Segment {
    pub from: Builder,
    pub seq: u32,
    pub ack: u32,
    pub flags: u8,
    pub window: u16,
    pub urgent: u16,
    /// A multiple of four bytes.
    pub options: Vec<u8>,
    pub payload: Vec<u8>,
}

impl Wire {
    /// What `end` would send next. The wire does not move on.
    pub fn segment(&self, end: usize, payload: impl AsRef<[u8]>) -> Segment {
        Segment {
            from: self.ends[end],
            seq: self.next[end],
            ack: self.next[1 - end],
            flags: ACK,
            window: u16::MAX,
            urgent: 0,
            options: Vec::new(),
            payload: payload.as_ref().to_vec(),
        }
    }
}

impl Segment {
    pub fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    pub fn shifted(self, by: i32) -> Self {
        self.with(|it| it.seq = it.seq.wrapping_add_signed(by))
    }

    pub fn stamped(self, time: u32) -> Self {
        self.with(|it| it.options = [&[1, 1, 8, 10][..], &time.to_be_bytes(), &[0; 4]].concat())
    }

    pub fn frame(&self) -> Vec<u8> {
        let bytes = self.summed_for([self.from.src.ip(), self.from.dst.ip()]);
        self.from.ip(ip_proto::TCP, None, &bytes)
    }

    /// With a checksum for `ends`, behind `extension`: IPv4 options, or an IPv6 header of this `kind`.
    pub fn routed(&self, ends: [IpAddr; 2], kind: u8, extension: &[u8]) -> Vec<u8> {
        let carried = [extension, &self.summed_for(ends)].concat();
        let mut frame = self.from.ip(kind, None, &carried);
        if ends[0].is_ipv4() {
            let header = &mut frame[Ethernet::LEN..][..Ipv4::LEN + extension.len()];
            header[0] += extension.len() as u8 / 4;
            header[Ipv4::CHECKSUM..][..2].fill(0);
            let sum = checksum::of(header);
            header[Ipv4::CHECKSUM..][..2].copy_from_slice(&sum.to_be_bytes());
        }
        frame
    }

    fn summed_for(&self, [src, dst]: [IpAddr; 2]) -> Vec<u8> {
        let ports = [self.from.src, self.from.dst].map(|it: SocketAddr| it.port().to_be_bytes());
        let words = (Tcp::LEN + self.options.len()) as u8 / 4;
        let mut bytes = [
            ports.as_flattened(),
            &self.seq.to_be_bytes(),
            &self.ack.to_be_bytes(),
            &[words << 4, self.flags],
            &self.window.to_be_bytes(),
            &[0; 2],
            &self.urgent.to_be_bytes(),
            &self.options,
            &self.payload,
        ]
        .concat();
        let sum = Sum::pseudo_header(src, dst, ip_proto::TCP, bytes.len()).bytes(&bytes);
        bytes[Tcp::CHECKSUM..][..2].copy_from_slice(&sum.finish().to_be_bytes());
        bytes
    }
}
