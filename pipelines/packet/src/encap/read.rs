//! Reads and checks outer headers.

use std::net::IpAddr;
use std::ops::Range;

use super::{
    GENEVE_OAM, GRE_CHECKSUM, GRE_KEY, GRE_SEQUENCE, Outer, Protocol, UDP_TUNNEL_LEN,
    VXLAN_HAS_POLICY, VXLAN_HAS_VNI, VXLAN_POLICY_FLAGS,
};
use crate::DropReason::{self, Checksum, TunnelHeader};
use crate::checksum::{self, Sum};
use crate::header::{Ethernet, Ipv4, Ipv6, Udp, ip_proto, ports, word};
use crate::next_header::BRIDGED;
use crate::{IpOffsets, Link, Offsets};

/// RFC 2784 has a receiver discard a packet with any of these: RFC 1701's routing, or another version.
const GRE_UNSUPPORTED: u16 = 0x4c07;

/// A whole UDP or GRE packet in an Ethernet frame, which may be a tunnel's.
#[derive(Clone, Copy, Debug)]
pub struct Carrier {
    /// Its source.
    pub src: IpAddr,
    /// Its destination.
    pub dst: IpAddr,
    /// UDP or GRE.
    pub ip_proto: u8,
    /// Zero for GRE.
    pub dst_port: u16,
    ip: IpOffsets,
}

/// A tunnel's packet whose headers are sound.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Encapsulated<'a> {
    /// What they say.
    pub outer: Outer<'a>,
    /// Where the frame in it lies.
    pub inner: Range<usize>,
    /// Where UDP or GRE starts.
    transport: usize,
}

impl Carrier {
    /// That of the frame that starts with `head`, if it has one.
    #[inline]
    pub fn of(head: &[u8]) -> Option<Self> {
        let ip = Offsets::with(head, Link::Ethernet, |offsets| offsets.ok()?.ip)?;
        if !matches!(ip.proto, ip_proto::UDP | ip_proto::GRE) || ip.fragment.is_some() {
            return None;
        }
        let [src, dst] = ip.addresses(head)?;
        Some(Self {
            src,
            dst,
            ip_proto: ip.proto,
            dst_port: ports(ip.proto, head.get(ip.header.end as usize..)?)[1],
            ip,
        })
    }

    /// Reads it as `protocol`. The frame has `len` bytes in all.
    pub fn open<'a>(
        &self,
        protocol: Protocol,
        head: &'a [u8],
        len: usize,
    ) -> Result<Encapsulated<'a>, DropReason> {
        let (transport, end) = (self.ip.header.end as usize, self.ip.end as usize);
        let mut outer = Outer::between(protocol, self.src, self.dst);
        let header = (head.get(self.ip.header.start as usize..transport)).ok_or(TunnelHeader)?;
        read_ip(header, &mut outer)?;
        let payload = head.get(transport..end.min(head.len()));
        let payload = payload.filter(|_| end <= len).ok_or(TunnelHeader)?;
        let header_len = match protocol {
            Protocol::Gre => read_gre(payload, &mut outer),
            _ => read_udp(payload, end - transport, &mut outer),
        };
        let fits = |header_len: &usize| header_len + Ethernet::LEN <= payload.len();
        let inner = transport + header_len.filter(fits).ok_or(TunnelHeader)?..end;
        Ok(Encapsulated {
            outer,
            inner,
            transport,
        })
    }
}

impl Encapsulated<'_> {
    /// Checks UDP's or GRE's checksum, if there is one. `sum_of` adds up some bytes of the frame.
    pub fn verify(&self, sum_of: impl FnOnce(Range<usize>) -> Sum) -> Result<(), DropReason> {
        let (outer, covered) = (&self.outer, self.transport..self.inner.end);
        if !outer.has_checksum {
            return Ok(());
        }
        let pseudo = match outer.protocol {
            Protocol::Gre => Sum::default(),
            _ => Sum::pseudo_header(outer.src, outer.dst, ip_proto::UDP, covered.len()),
        };
        let sum = pseudo.bytes(&sum_of(covered).folded().to_be_bytes());
        (sum.finish() == 0).then_some(()).ok_or(Checksum)
    }
}

fn read_ip(header: &[u8], outer: &mut Outer<'_>) -> Result<(), DropReason> {
    if outer.dst.is_ipv6() {
        let ip = Ipv6::new(header).map_err(|_| TunnelHeader)?;
        (outer.tos, outer.ttl) = (ip.traffic_class(), ip.hop_limit());
        return Ok(());
    }
    let ip = Ipv4::new(header).map_err(|_| TunnelHeader)?;
    (outer.tos, outer.ttl) = (ip.tos(), ip.ttl());
    (outer.id, outer.dont_fragment) = (ip.id(), ip.dont_fragment());
    (checksum::of(header) == 0).then_some(()).ok_or(Checksum)
}

/// This and the next give the length of the headers that they have read.
fn read_udp<'a>(bytes: &'a [u8], len: usize, outer: &mut Outer<'a>) -> Option<usize> {
    let udp = Udp::new(bytes).ok().filter(|it| it.total_len() == len)?;
    (outer.src_port, outer.dst_port) = (udp.src_port(), udp.dst_port());
    outer.has_checksum = udp.checksum() != 0;
    let (header, rest) = bytes[Udp::LEN..].split_first_chunk::<UDP_TUNNEL_LEN>()?;
    let [first, flags, high, low, a, b, c, _] = *header;
    let second_word = u16::from_be_bytes([high, low]);
    outer.key = u32::from_be_bytes([0, a, b, c]);
    match outer.protocol {
        Protocol::Geneve if first >> 6 == 0 && second_word == BRIDGED => {
            outer.is_oam = flags & GENEVE_OAM != 0;
            outer.options = rest.get(..usize::from(first) * 4)?;
        }
        Protocol::Vxlan if first & VXLAN_HAS_VNI != 0 => {
            if first & VXLAN_HAS_POLICY != 0 {
                (outer.policy_flags, outer.policy_id) = (flags & VXLAN_POLICY_FLAGS, second_word);
            }
        }
        _ => return None,
    }
    Some(Udp::LEN + UDP_TUNNEL_LEN + outer.options.len())
}

fn read_gre(bytes: &[u8], outer: &mut Outer<'_>) -> Option<usize> {
    let flags = word(bytes, 0).filter(|flags| flags & GRE_UNSUPPORTED == 0)?;
    word(bytes, 2).filter(|&kind| kind == BRIDGED)?;
    let field = |flag: u16| 4 * usize::from(flags & flag != 0);
    let key_at = 4 + field(GRE_CHECKSUM);
    outer.has_checksum = flags & GRE_CHECKSUM != 0;
    if flags & GRE_KEY != 0 {
        outer.key = u32::from_be_bytes(*bytes.get(key_at..)?.first_chunk()?);
    }
    Some(key_at + field(GRE_KEY) + field(GRE_SEQUENCE))
}
