//! Writes outer headers.

use std::net::IpAddr;

use super::{
    GENEVE_CRITICAL, GENEVE_OAM, GRE_CHECKSUM, GRE_KEY, GeneveOption, Outer, Protocol,
    UDP_TUNNEL_LEN, VXLAN_HAS_POLICY, VXLAN_HAS_VNI, VXLAN_POLICY_FLAGS,
};
use crate::checksum::{self, Sum};
use crate::header::{Ethernet, Ipv4, Ipv6, Udp, ether_type};
use crate::next_header::BRIDGED;

/// Fills a slice from its start.
struct Writer<'a>(&'a mut [u8]);

impl Writer<'_> {
    #[inline(always)]
    fn put(&mut self, bytes: &[u8]) -> &mut Self {
        let (field, rest) = std::mem::take(&mut self.0).split_at_mut(bytes.len());
        field.copy_from_slice(bytes);
        self.0 = rest;
        self
    }

    #[inline(always)]
    fn word(&mut self, word: u16) -> &mut Self {
        self.put(&word.to_be_bytes())
    }
}

impl Outer<'_> {
    /// The length of the IP header.
    pub fn ip_header_len(&self) -> usize {
        if self.dst.is_ipv6() {
            Ipv6::LEN
        } else {
            Ipv4::LEN
        }
    }

    /// By how much the outer IP packet is longer than the frame in it.
    pub fn overhead(&self) -> usize {
        self.ip_header_len()
            + match self.protocol {
                Protocol::Geneve => Udp::LEN + UDP_TUNNEL_LEN + self.options.len(),
                Protocol::Vxlan => Udp::LEN + UDP_TUNNEL_LEN,
                Protocol::Gre => {
                    4 * (1 + usize::from(self.has_checksum) + usize::from(self.key != 0))
                }
            }
    }

    /// The headers for a frame of `len` bytes, with these destination and source MAC addresses. Its `sum` is
    /// asked for only if there is a checksum. Gives nothing for what no IP packet can hold.
    pub fn write<'r>(
        &self,
        macs: [[u8; 6]; 2],
        len: usize,
        sum: impl FnOnce() -> Sum,
        room: &'r mut [u8; Outer::MAX_LEN],
    ) -> Option<&'r [u8]> {
        let ip_end = Ethernet::LEN + self.ip_header_len();
        let headers = (room.get_mut(..Ethernet::LEN + self.overhead()))
            .filter(|_| self.options.len() <= Self::MAX_OPTIONS_LEN)?;
        let (front, tunnel) = headers.split_at_mut(ip_end);
        let payload_len = tunnel.len() + len;
        self.write_ip(macs, payload_len, front)?;
        self.write_tunnel(payload_len as u16, &mut Writer(tunnel));
        if self.has_checksum {
            let sum = sum().bytes(tunnel);
            let (at, value) = match self.protocol {
                Protocol::Gre => (4, sum.finish()),
                _ => {
                    let proto = self.protocol.ip_proto();
                    let pseudo = Sum::pseudo_header(self.src, self.dst, proto, payload_len);
                    let value = sum.bytes(&pseudo.folded().to_be_bytes()).finish();
                    (Udp::CHECKSUM, if value == 0 { 0xffff } else { value })
                }
            };
            Writer(&mut tunnel[at..]).word(value);
        }
        Some(headers)
    }

    /// Fills `room`, which has just their length, with the Ethernet and IP headers alone.
    pub fn write_ip(&self, macs: [[u8; 6]; 2], payload_len: usize, room: &mut [u8]) -> Option<()> {
        let (mut out, proto) = (Writer(room), self.protocol.ip_proto());
        out.put(macs.as_flattened());
        match (self.src, self.dst) {
            (IpAddr::V4(src), IpAddr::V4(dst)) => {
                let len = u16::try_from(Ipv4::LEN + payload_len).ok()?;
                let flags = u16::from(self.dont_fragment) << 14;
                out.word(ether_type::IPV4).put(&[0x45, self.tos]).word(len);
                out.word(self.id).word(flags).put(&[self.ttl, proto, 0, 0]);
                out.put(&src.octets()).put(&dst.octets());
                let header = &mut room[Ethernet::LEN..];
                let sum = checksum::of(header);
                Writer(&mut header[Ipv4::CHECKSUM..]).word(sum);
            }
            (IpAddr::V6(src), IpAddr::V6(dst)) => {
                let first = 6 << 12 | u16::from(self.tos) << 4;
                out.word(ether_type::IPV6).word(first).word(0);
                out.word(payload_len.try_into().ok()?)
                    .put(&[proto, self.ttl]);
                out.put(&src.octets()).put(&dst.octets());
            }
            _ => return None,
        }
        Some(())
    }

    fn write_tunnel(&self, payload_len: u16, out: &mut Writer<'_>) {
        let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
        let vni = (self.key << 8).to_be_bytes();
        if self.protocol != Protocol::Gre {
            out.word(self.src_port).word(self.dst_port);
            out.word(payload_len).word(0);
        }
        match self.protocol {
            Protocol::Geneve => {
                let is_critical = GeneveOption::all(self.options)
                    .flatten()
                    .any(|it| it.is_critical());
                let flags = flag(self.is_oam, GENEVE_OAM) | flag(is_critical, GENEVE_CRITICAL);
                out.put(&[(self.options.len() / 4) as u8, flags]);
                out.word(BRIDGED).put(&vni).put(self.options);
            }
            Protocol::Vxlan => {
                let policy_flags = self.policy_flags & VXLAN_POLICY_FLAGS;
                let has_policy = policy_flags != 0 || self.policy_id != 0;
                out.put(&[
                    VXLAN_HAS_VNI | flag(has_policy, VXLAN_HAS_POLICY),
                    policy_flags,
                ]);
                out.word(self.policy_id).put(&vni);
            }
            Protocol::Gre => {
                let flags = GRE_CHECKSUM * u16::from(self.has_checksum);
                out.word(flags | (GRE_KEY * u16::from(self.key != 0)))
                    .word(BRIDGED);
                if self.has_checksum {
                    out.put(&[0; 4]);
                }
                if self.key != 0 {
                    out.put(&self.key.to_be_bytes());
                }
            }
        }
    }
}
