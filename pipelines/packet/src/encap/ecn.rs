//! Carries congestion marks into a tunnel and out of it (RFC 3168 on the way in, and RFC 6040 on the way out).

use crate::header::{Ipv4, Ipv6};
use crate::{DropReason, IpOffsets, Link, Offsets, checksum};

/// The bits of the ToS byte that are ECN's.
pub const MASK: u8 = 3;
const NOT_ECT: u8 = 0;
const ECT_1: u8 = 1;
const ECT_0: u8 = 2;
const CE: u8 = 3;

fn ip_of(frame: &[u8]) -> Option<IpOffsets> {
    Offsets::with(frame, Link::Ethernet, |offsets| offsets.ok()?.ip)
}

/// The ToS byte and the TTL of an Ethernet frame that carries IP.
pub fn tos_and_ttl(frame: &[u8]) -> Option<(u8, u8)> {
    let ip = ip_of(frame)?;
    let header = frame.get(ip.header.start as usize..)?;
    match ip.is_ipv6 {
        true => (Ipv6::new(header).ok()).map(|it| (it.traffic_class(), it.hop_limit())),
        false => Ipv4::new(header).ok().map(|it| (it.tos(), it.ttl())),
    }
}

/// The outer ECN bits for a packet with this ToS byte. As in Open vSwitch and Linux, a mark stays inside,
/// so that one on the outer header tells of the tunnel's own path.
pub fn encapsulate(inner_tos: u8) -> u8 {
    match inner_tos & MASK {
        CE => ECT_0,
        other => other,
    }
}

/// Gives a `frame` that leaves a tunnel the mark of its outer header. If its sender would not understand
/// that, only a drop can tell it of the congestion.
pub fn decapsulate(outer_tos: u8, frame: &mut [u8]) -> Result<(), DropReason> {
    let outer = outer_tos & MASK;
    if matches!(outer, NOT_ECT | ECT_0) {
        return Ok(());
    }
    match (tos_and_ttl(frame).map(|(tos, _)| tos & MASK), outer) {
        (Some(NOT_ECT), CE) => return Err(DropReason::TunnelEcn),
        (Some(ECT_0), _) | (Some(ECT_1), CE) => mark(frame, outer),
        _ => None,
    };
    Ok(())
}

fn mark(frame: &mut [u8], ecn: u8) -> Option<()> {
    let ip = ip_of(frame)?;
    let header = (frame.get_mut(ip.header.start as usize..)?).first_chunk_mut::<{ Ipv4::LEN }>()?;
    let (old, shift) = ([header[0], header[1]], if ip.is_ipv6 { 4 } else { 0 });
    header[1] = header[1] & !(MASK << shift) | ecn << shift;
    if !ip.is_ipv6 {
        let sum = u16::from_be_bytes([header[Ipv4::CHECKSUM], header[Ipv4::CHECKSUM + 1]]);
        let sum = checksum::update(sum, &old, &header[..2]);
        header[Ipv4::CHECKSUM..][..2].copy_from_slice(&sum.to_be_bytes());
    }
    Some(())
}
