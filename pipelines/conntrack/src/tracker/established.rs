//! The shortcut for TCP or UDP in plain IPv4, on an established connection without a helper.
//!
//! It reads one entry's cache line, and for TCP half of another. At anything unusual it gives up
//! with the packet untouched, and the whole procedure decides. The tests hold the two equal.

use weir_packet::header::tcp_flag::{ACK, FIN, RST, SYN};
use weir_packet::header::{Ipv4, Tcp, Udp, ip_proto};

use super::prefetch::{Plain, field, plain_tuple};
use super::{Tracker, translated};
use crate::table::Entry;
use crate::tcp::{Peers, Segment};
use crate::{Checksum, CtState, Packet, Phase, Request, Tracked, Tuple};

/// The more-fragments flag and the offset.
const FRAGMENT_BITS: u16 = 0x3fff;

impl Tracker {
    #[inline(always)]
    pub(super) fn track_established(
        &self,
        packet: &mut Packet,
        request: &Request,
        tracked: &mut Tracked,
    ) -> Option<()> {
        let header: &Plain = packet.bytes.first_chunk()?;
        let is_first_ct = tracked.handle.is_none() || tracked.zone != request.zone;
        let is_whole = u16::from_be_bytes(field(header, Ipv4::FRAGMENT)) & FRAGMENT_BITS == 0;
        if header[0] != 0x45 || !is_whole || !is_first_ct || self.is_dry {
            return None;
        }
        let tuple = plain_tuple(header, request.zone);
        let slot = match packet.hint.0 {
            0 => self.table.likeliest(self.table.home(&tuple)),
            slot => slot,
        };
        let line = self.table.line(slot)?;
        let entry = line.read(slot, |_| {})?;

        let differs = |from: &Tuple| (from.low ^ tuple.low) | (from.rest ^ tuple.rest);
        let is_reply = differs(&entry.original) != 0;
        let now = self.clock.1;
        if differs(&entry.original).min(differs(&entry.reply)) != 0
            || !entry.traits.is_plain()
            || entry.is_expired(now)
            || request.commit && !is_unchanged(&entry, request)
        {
            return None;
        }

        let len = usize::from(u16::from_be_bytes(field(header, Ipv4::TOTAL_LEN)));
        let (phase, checksum_at) = if entry.status.is_in(Phase::UdpMultiple) {
            check_udp(packet, header, &tuple, len)?;
            (Phase::UdpMultiple, Udp::CHECKSUM)
        } else if entry.status.is_in(Phase::TcpEstablished) {
            check_sums(packet, header, &tuple, len, true)?;
            self.follow_tcp(packet, &entry, is_reply, len)?;
            (Phase::TcpEstablished, Tcp::CHECKSUM)
        } else {
            return None;
        };
        let deadline = now + self.table.timeout(entry.traits, phase);
        if deadline > entry.status.deadline() {
            // If this fails, another worker has refreshed the connection or ended it.
            line.swap_status(entry.status, entry.status.with(phase, deadline));
        }

        let mut state = CtState::TRK | CtState::EST | CtState::RPL.when(is_reply);
        if let Some(end) = entry.traits.nat(is_reply).filter(|_| request.nat.is_some()) {
            // The other direction's words, whichever this one's are.
            let low = entry.original.low ^ entry.reply.low ^ tuple.low;
            let ports = (entry.original.rest ^ entry.reply.rest ^ tuple.rest) as u32;
            translate(
                packet,
                &tuple,
                low.rotate_left(32),
                ports.rotate_left(16),
                checksum_at,
            );
            state |= translated(end);
        }
        *tracked = Tracked {
            state,
            zone: request.zone,
            mark: entry.mark,
            label: entry.label,
            original: entry.original,
            handle: entry.handle(),
            is_reply,
        };
        Some(())
    }

    #[inline(always)]
    fn follow_tcp(&self, packet: &Packet, entry: &Entry, is_reply: bool, len: usize) -> Option<()> {
        let bytes = packet.bytes.get(Ipv4::LEN..len.min(packet.bytes.len()))?;
        let tcp = Tcp::new(bytes).ok()?;
        if tcp.flags() & (SYN | FIN | RST | ACK) != ACK {
            return None;
        }
        let seen = self.table.peers(entry)?;
        let mut peers = Peers::unpack(seen, is_reply);
        let fits = peers.update_established(&Segment::new(&tcp, len - Ipv4::LEN));
        (fits
            && self
                .table
                .swap_peers(entry.slot, seen, peers.pack(is_reply)))
        .then_some(())
    }
}

#[inline(always)]
fn is_unchanged(entry: &Entry, request: &Request) -> bool {
    !request.force
        && request.mark.over(entry.mark) == entry.mark
        && request.label.over(entry.label) == entry.label
}

/// Whether the rest of a packet is sound, if it is UDP. Other protocols have the same phases.
#[inline(always)]
fn check_udp(packet: &Packet, header: &Plain, tuple: &Tuple, len: usize) -> Option<()> {
    let udp_len = usize::from(u16::from_be_bytes(field(header, Ipv4::LEN + 4)));
    if tuple.proto() != ip_proto::UDP || udp_len < Udp::LEN || udp_len + Ipv4::LEN != len {
        return None;
    }
    let has_sum = field(header, Ipv4::LEN + Udp::CHECKSUM) != [0, 0];
    check_sums(packet, header, tuple, len, has_sum)
}

// Sums here are of little-endian words, as the tuple's are. Ones'-complement addition gives the
// same bytes in either order.

#[inline(always)]
fn halves(word: u64) -> u64 {
    (word >> 32) + (word & 0xffff_ffff)
}

#[inline(always)]
fn fold(sum: u64) -> u16 {
    let sum = (sum.wrapping_add(sum.rotate_left(32)) >> 32) as u32;
    (sum.wrapping_add(sum.rotate_left(16)) >> 16) as u16
}

#[inline(always)]
fn check_sums(
    packet: &Packet,
    header: &Plain,
    tuple: &Tuple,
    len: usize,
    has_sum: bool,
) -> Option<()> {
    let word = |at| u64::from(u32::from_le_bytes(field(header, at)));
    let addresses = halves(tuple.low);
    if packet.checksum != Checksum::Unfinished
        && fold(word(0) + word(4) + word(8) + addresses) != 0xffff
    {
        return None;
    }
    if packet.checksum != Checksum::Unverified || !has_sum {
        return (len <= packet.len).then_some(());
    }
    let rest = packet.bytes.get(header.len()..len)?;
    // A word's low byte is the first on the wire, so these count 256 times.
    let pseudo = (u64::from(tuple.proto()) + (len - Ipv4::LEN) as u64) << 8;
    let mut sum = addresses + pseudo + word(Ipv4::LEN) + word(Ipv4::LEN + 4);
    if !rest.is_empty() {
        sum += sum_of(rest);
    }
    (fold(sum) == 0xffff).then_some(())
}

#[inline(never)]
fn sum_of(bytes: &[u8]) -> u64 {
    let (words, tail) = bytes.as_chunks::<4>();
    let last = tail
        .iter()
        .rev()
        .fold(0, |word, &byte| word << 8 | u64::from(byte));
    words
        .iter()
        .map(|word| u64::from(u32::from_le_bytes(*word)))
        .sum::<u64>()
        + last
}

#[inline(always)]
fn translate(packet: &mut Packet, from: &Tuple, addresses: u64, ports: u32, checksum_at: usize) {
    let adjusted = |sum: [u8; 2], change: u64| !fold(u64::from(!u16::from_le_bytes(sum)) + change);
    let Some(header): Option<&mut Plain> = packet.bytes.first_chunk_mut() else {
        return;
    };
    let change = halves(!from.low) + halves(addresses);
    let sum = adjusted(field(header, Ipv4::CHECKSUM), change);
    header[Ipv4::CHECKSUM..Ipv4::SRC].copy_from_slice(&sum.to_le_bytes());
    header[Ipv4::SRC..Ipv4::LEN].copy_from_slice(&addresses.to_le_bytes());
    header[Ipv4::LEN..][..4].copy_from_slice(&ports.to_le_bytes());

    let is_udp = checksum_at == Udp::CHECKSUM;
    let at = packet.bytes.get_mut(Ipv4::LEN + checksum_at..);
    if let Some(old) = at.and_then(<[u8]>::first_chunk_mut)
        && packet.checksum != Checksum::Unfinished
        && !(is_udp && *old == [0, 0])
    {
        let sum = adjusted(
            *old,
            change + u64::from(!(from.rest as u32)) + u64::from(ports),
        );
        *old = if is_udp && sum == 0 {
            [0xff; 2]
        } else {
            sum.to_le_bytes()
        };
    }
}
