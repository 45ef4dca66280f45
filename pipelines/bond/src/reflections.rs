//! Tells a bond's own frames when they come back.
//!
//! A switch that does not know of the bond floods a frame from one member to the others. Taken in, it would
//! be delivered twice, and its source would be learnt on the wrong side. So a frame is refused if the bond
//! has just sent one from that source. A station that has moved beyond the bond says so by a gratuitous ARP
//! or a RARP, which is refused only if the bond has just sent that too.
//!
//! The workers share one set-associative table of atomics, whose entries are a fingerprint and a time.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use ahash::RandomState;
use weir_packet::header::{Arp, Ethernet, Vlan, ether_type, word};

use crate::Source;

const SETS: usize = 4096;
const WAYS: usize = 4;
const TICK: Duration = Duration::from_millis(50);
/// No frame takes this many ticks to come back.
const MEMORY: u32 = 20;

/// The sources that one bond has sent for in the last second.
#[derive(Debug)]
pub struct Reflections {
    sets: Box<[[AtomicU64; WAYS]]>,
    keys: RandomState,
    started: Instant,
    /// In ticks, from a time at which an unused entry is old.
    now: AtomicU32,
}

impl Reflections {
    /// With none so far.
    pub fn new(now: Instant) -> Self {
        Self {
            sets: (0..SETS).map(|_| Default::default()).collect(),
            keys: RandomState::new(),
            started: now,
            now: AtomicU32::new(MEMORY),
        }
    }

    /// Call it several times a second.
    pub fn advance(&self, now: Instant) {
        let ticks = (now - self.started).as_millis() / TICK.as_millis();
        self.now.store((ticks as u32).wrapping_add(MEMORY), Relaxed);
    }

    /// Notes a frame that the bond is about to send.
    #[inline]
    pub fn note_sent(&self, frame: &[u8]) {
        let source = Source::of(frame);
        self.remember((source, false));
        if is_announcement(frame) {
            self.remember((source, true));
        }
    }

    /// Whether a frame that has arrived may be one that the bond has sent.
    #[inline]
    pub fn contains(&self, frame: &[u8]) -> bool {
        let (set, fingerprint) = self.set_of((Source::of(frame), is_announcement(frame)));
        let mut entries = set.iter().map(|entry| entry.load(Relaxed));
        entries.any(|entry| entry >> 32 == fingerprint && self.age(entry) < MEMORY)
    }

    #[inline]
    fn remember(&self, key: (Source, bool)) {
        let (set, fingerprint) = self.set_of(key);
        let fresh = fingerprint << 32 | u64::from(self.now.load(Relaxed));
        let known = set.iter().find(|it| it.load(Relaxed) >> 32 == fingerprint);
        let entry = known.or_else(|| set.iter().max_by_key(|it| self.age(it.load(Relaxed))));
        // Writing only what is new keeps the line shared between workers.
        if let Some(entry) = entry.filter(|it| it.load(Relaxed) != fresh) {
            entry.store(fresh, Relaxed);
        }
    }

    #[inline]
    fn set_of(&self, key: (Source, bool)) -> (&[AtomicU64; WAYS], u64) {
        let hash = self.keys.hash_one(key);
        (&self.sets[hash as usize % SETS], hash >> 32)
    }

    #[inline]
    fn age(&self, entry: u64) -> u32 {
        self.now.load(Relaxed).wrapping_sub(entry as u32)
    }
}

/// Whether it is a broadcast by which a station tells where it is.
#[inline]
fn is_announcement(frame: &[u8]) -> bool {
    const ARP_REPLY: u16 = 2;
    if !frame.starts_with(&[0xff; 6]) {
        return false;
    }
    let at = match word(frame, Ethernet::ETHER_TYPE) {
        Some(ether_type::VLAN | ether_type::QINQ) => Ethernet::ETHER_TYPE + Vlan::LEN,
        _ => Ethernet::ETHER_TYPE,
    };
    match word(frame, at) {
        Some(ether_type::RARP) => true,
        Some(ether_type::ARP) => Arp::new(&frame[at + 2..])
            .is_ok_and(|arp| arp.operation() == ARP_REPLY || arp.sender_ip() == arp.target_ip()),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An ARP request of 10.0.0.1 for 10.0.0.`target`.
    fn request(vlan: u8, target: u8) -> Vec<u8> {
        let (mac, tag) = ([2; 6], [0x81, 0, 0, vlan]);
        let arp = [8, 6, 0, 1, 8, 0, 6, 4, 0, 1];
        let addresses = [10, 0, 0, 1, 0, 0, 0, 0, 0, 0, 10, 0, 0, target];
        [&[0xff; 6][..], &mac, &tag, &arp, &mac, &addresses].concat()
    }

    #[test]
    fn a_source_is_refused_for_a_second_unless_it_announces_that_it_has_moved() {
        let start = Instant::now();
        let (sent, plain, gratuitous) = (Reflections::new(start), request(5, 2), request(5, 1));
        let refused = || [&plain, &gratuitous, &request(6, 2)].map(|frame| sent.contains(frame));
        assert_eq!(refused(), [false; 3]);
        sent.note_sent(&plain);
        assert_eq!(refused(), [true, false, false]);
        sent.note_sent(&gratuitous);
        sent.advance(start + Duration::from_millis(950));
        assert_eq!(refused(), [true, true, false]);
        sent.advance(start + Duration::from_secs(1));
        assert_eq!(refused(), [false; 3]);
    }
}
