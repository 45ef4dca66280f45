//! Gives a packet another tuple, and keeps its checksums right.
//!
//! Checksums are updated by difference, so the rest of the packet need not be at hand, and one
//! that was wrong stays wrong.

use weir_packet::checksum::{self, Sum};
use weir_packet::header::{Icmp, Ipv4, Tcp, Udp, ip_proto};

use crate::packet::{Content, Network, Parsed, SCTP_HEADER};
use crate::tuple::End;
use crate::{Checksum, Packet, Tuple};

const SCTP_CHECKSUM: usize = 8;

/// Rewrites a packet so that it parses as `to`. `end` is the one whose address may differ.
pub(crate) fn translate(packet: &mut Packet, parsed: &Parsed, to: &Tuple, end: End) {
    let network = &parsed.network;
    let present = network.present(packet.bytes);
    let bytes = &mut packet.bytes[..present.end];
    let Content::Error(quoted) = &parsed.content else {
        return set_tuple(bytes, network, to, packet.checksum != Checksum::Unfinished);
    };

    // An error may come from a router on the way. Behind a destination NAT that is hidden too.
    let outer = network.tuple.with_address(end, to.address(end));
    let before = network.transport_sum(bytes);
    set_tuple(bytes, quoted, &to.reversed(), true);
    set_addresses(bytes, network, &outer);
    let moved = Network {
        tuple: outer,
        ..network.clone()
    };
    let change = (!before, !moved.transport_sum(bytes));
    adjust(&mut bytes[present.start..], Icmp::CHECKSUM, change);
}

/// The sums of some bytes before and after they were changed.
pub(crate) type Change = (u16, u16);

/// Updates the checksum at `at`, if the bytes reach that far.
pub(crate) fn adjust(bytes: &mut [u8], at: usize, (old, new): Change) {
    if let Some(field) = bytes.get_mut(at..).and_then(<[u8]>::first_chunk_mut) {
        let sum = checksum::update_words(u16::from_be_bytes(*field), old.into(), new.into());
        *field = sum.to_be_bytes();
    }
}

pub(crate) fn replace(field: &mut [u8], write: impl FnOnce(&mut [u8])) -> Change {
    let old = Sum::default().bytes(field).folded();
    write(field);
    (old, Sum::default().bytes(field).folded())
}

/// Writes the addresses of `to`, which is all that a later fragment needs.
pub(crate) fn set_addresses(bytes: &mut [u8], network: &Network, to: &Tuple) -> Change {
    let change = replace(&mut bytes[network.addresses()], |field| {
        let (src, dst) = field.split_at_mut(field.len() / 2);
        for (field, address) in [(src, to.src()), (dst, to.dst())] {
            match address {
                std::net::IpAddr::V4(address) => field.copy_from_slice(&address.octets()),
                std::net::IpAddr::V6(address) => field.copy_from_slice(&address.octets()),
            }
        }
    });
    if !to.is_ipv6() {
        adjust(bytes, network.start + Ipv4::CHECKSUM, change);
    }
    change
}

fn set_tuple(bytes: &mut [u8], network: &Network, to: &Tuple, has_checksum: bool) {
    let addresses = set_addresses(bytes, network, to);
    let present = network.present(bytes);
    let transport = &mut bytes[present];
    if let Some((_, id)) = to.icmp() {
        let write = |field: &mut [u8]| field.copy_from_slice(&id.to_be_bytes());
        let change = replace(&mut transport[Icmp::ID..Icmp::SEQ], write);
        adjust(transport, Icmp::CHECKSUM, change);
        if to.is_ipv6() {
            adjust(transport, Icmp::CHECKSUM, addresses);
        }
        return;
    }
    if !to.has_ports() {
        return;
    }
    let new = (to.rest as u32).to_le_bytes();
    if to.proto() == ip_proto::SCTP {
        adjust_crc(transport, &new, network.payload.len());
    }
    let ports = replace(&mut transport[..4], |field| field.copy_from_slice(&new));
    let at = match to.proto() {
        ip_proto::TCP if has_checksum => Tcp::CHECKSUM,
        ip_proto::UDP if has_checksum && transport[Udp::CHECKSUM..Udp::LEN] != [0, 0] => {
            Udp::CHECKSUM
        }
        _ => return,
    };
    adjust(transport, at, addresses);
    adjust(transport, at, ports);
    // To UDP, zero means that there is no checksum.
    if at == Udp::CHECKSUM && transport[at..Udp::LEN] == [0, 0] {
        transport[at..Udp::LEN].fill(0xff);
    }
}

/// A CRC is linear, so new ports change it by an amount that depends only on how many bytes follow.
fn adjust_crc(sctp: &mut [u8], ports: &[u8; 4], len: usize) {
    let Some(header) = sctp.first_chunk_mut::<SCTP_HEADER>() else {
        return;
    };
    let difference = crc32c::crc32c(&header[..4]) ^ crc32c::crc32c(ports);
    if difference != 0 {
        let change = crc32c::crc32c_combine(difference, 0, len - ports.len());
        for (byte, change) in header[SCTP_CHECKSUM..].iter_mut().zip(change.to_le_bytes()) {
            *byte ^= change;
        }
    }
}
