//! Where each MAC address was last seen in each VLAN: the memory of the action `normal`.
//!
//! All workers read and write one set-associative table of atomics, with no lock. An entry is two
//! words, which racing writers can mix, so the second carries part of the hash of the first. A
//! mixed entry reads as unknown, and its frames are flooded until the station next speaks.
//!
//! `normal` looks here for every frame, so a station that moves invalidates no megaflow. The
//! check also covers the generation of the entry's port. So tables without that port do not see the
//! entry, even if a worker with older tables writes it again, and nothing has to be swept.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use ahash::RandomState;
use weir_measure::Timestamp;

use crate::{PortId, Ports};

const SETS: usize = 8192;
const WAYS: usize = 4;
/// Until it has been silent this long it keeps its place, whatever flood of addresses arrives.
const PROTECTION: u32 = 15;

/// A learnt address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Station {
    /// The address.
    pub mac: [u8; 6],
    /// Its VLAN, or 0.
    pub vlan: u16,
    /// Where it is.
    pub port: PortId,
    /// Seconds since it last sent a frame.
    pub age: u32,
}

#[derive(Debug, Default)]
struct Entry {
    /// The VLAN and the address.
    key: AtomicU64,
    /// 32 bits of seconds, 16 of check and 16 of port. Port 0 marks an unused entry.
    last_seen: AtomicU64,
}

#[derive(Debug, Default)]
#[repr(align(64))]
struct Set([Entry; WAYS]);

#[derive(Debug)]
pub(crate) struct Stations {
    sets: Box<[Set]>,
    keys: RandomState,
}

#[inline]
fn key_of(mac: [u8; 6], vlan: u16) -> u64 {
    let [a, b, c, d, e, f] = mac;
    u64::from(vlan) << 48 | u64::from_be_bytes([0, 0, a, b, c, d, e, f])
}

fn station_of(key: u64) -> ([u8; 6], u16) {
    let [high, low, mac @ ..] = key.to_be_bytes();
    (mac, u16::from_be_bytes([high, low]))
}

/// Workers' clocks differ a little, so a time last seen can lie in the future.
#[inline]
fn age(last_seen: u64, now: Timestamp) -> u32 {
    match last_seen as u16 {
        0 => u32::MAX,
        _ => (now.as_secs() as u32).abs_diff((last_seen >> 32) as u32),
    }
}

impl Stations {
    pub fn new() -> Self {
        Self {
            sets: (0..SETS).map(|_| Set::default()).collect(),
            keys: RandomState::new(),
        }
    }

    /// The set for a key, and the part of its hash that goes into the check.
    #[inline]
    fn set_of(&self, key: u64) -> (&[Entry; WAYS], u16) {
        let hash = self.keys.hash_one(key);
        (&self.sets[hash as usize % SETS].0, (hash >> 48) as u16)
    }

    #[inline]
    pub fn learn(&self, mac: [u8; 6], vlan: u16, port: PortId, generation: u16, now: Timestamp) {
        let key = key_of(mac, vlan);
        let (set, hash) = self.set_of(key);
        let check = hash ^ generation;
        let last_seen = now.as_secs() << 32 | u64::from(check) << 16 | u64::from(port.0);
        if let Some(known) = set.iter().find(|entry| entry.key.load(Relaxed) == key) {
            // Writing only what is new keeps the line shared between workers.
            if known.last_seen.load(Relaxed) != last_seen {
                known.last_seen.store(last_seen, Relaxed);
            }
            return;
        }
        let ages = set.iter().map(|e| (age(e.last_seen.load(Relaxed), now), e));
        if let Some((PROTECTION.., oldest)) = ages.max_by_key(|&(age, _)| age) {
            oldest.key.store(key, Relaxed);
            oldest.last_seen.store(last_seen, Relaxed);
        }
    }

    #[inline]
    pub fn find(&self, mac: [u8; 6], vlan: u16, ports: &Ports, now: Timestamp) -> Option<PortId> {
        let key = key_of(mac, vlan);
        let (set, hash) = self.set_of(key);
        let known = set.iter().find(|entry| entry.key.load(Relaxed) == key)?;
        let last_seen = known.last_seen.load(Relaxed);
        let port = PortId(last_seen as u16);
        let check = hash ^ ports.generation(port)?;
        ((last_seen >> 16) as u16 == check
            && age(last_seen, now) < ports.normal().mac_aging_time
            && ports.learns_in(vlan))
        .then_some(port)
    }

    /// A station that speaks meanwhile may be learnt again.
    pub fn forget(&self, picks: impl Fn([u8; 6], u16) -> bool) {
        for entry in self.sets.iter().flat_map(|set| &set.0) {
            let (mac, vlan) = station_of(entry.key.load(Relaxed));
            if picks(mac, vlan) {
                entry.last_seen.store(0, Relaxed);
            }
        }
    }

    pub fn iter(&self, ports: &Ports, now: Timestamp) -> impl Iterator<Item = Station> {
        let entries = self.sets.iter().flat_map(|set| &set.0);
        entries.filter_map(move |entry| {
            let (mac, vlan) = station_of(entry.key.load(Relaxed));
            let age = age(entry.last_seen.load(Relaxed), now);
            let port = (age < ports.normal().mac_aging_time)
                .then(|| self.find(mac, vlan, ports, now))??;
            Some(Station {
                mac,
                vlan,
                port,
                age,
            })
        })
    }
}
