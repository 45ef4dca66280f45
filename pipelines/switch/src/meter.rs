//! Meters: token buckets that all workers share, and that drop what exceeds their rate.
//!
//! A band keeps one number, the tokens spent so far. The tokens earned follow from the clock, so a
//! packet costs one compare-and-swap and no lock, and nothing has to refill an idle meter.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use weir_measure::Timestamp;

use crate::{Counters, MeterId, Origin};

/// A meter as it is written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Meter {
    /// Its number.
    pub id: MeterId,
    /// What its rates and bursts count.
    pub unit: MeterUnit,
    /// OpenFlow's `burst` flag, without which the bands' burst sizes do not count.
    pub has_burst: bool,
    /// OpenFlow's `stats` flag. weir counts in any case.
    pub has_stats: bool,
    /// A packet that exceeds any of them is dropped.
    pub bands: Vec<Band>,
}

/// What a meter counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MeterUnit {
    /// Thousands of bits, from the Ethernet header on.
    Kbps,
    /// Packets.
    Pktps,
}

/// A rate above which packets are dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Band {
    /// In the meter's unit, each second.
    pub rate: u32,
    /// How much may pass at once after a pause; 0 is a second's worth.
    pub burst_size: u32,
}

/// A meter in the tables.
#[derive(Debug)]
pub struct MeterEntry {
    /// The meter.
    pub meter: Meter,
    /// Who last changed it.
    pub origin: Origin,
    /// When it was added.
    pub created: Timestamp,
    /// All that has come to it.
    pub counters: Arc<Counters>,
    /// What each band has dropped.
    pub band_counters: Vec<Counters>,
    /// For each band, in millionths of the unit. It wraps.
    spent: Vec<AtomicU64>,
}

/// With this many tokens to the unit, a band earns its rate in tokens each microsecond.
const TOKENS: u64 = 1_000_000;
/// No band is ever further in debt, so a greater difference is credit that has wrapped.
const MAX_DEBT: u64 = 1 << 56;
/// A band starts with its first packet, whose clock may be a capture's and not the one that added it.
const UNUSED: u64 = u64::MAX;

impl MeterEntry {
    /// Its buckets are full. It goes on with the age and the counts of the `old` one.
    pub(crate) fn new(meter: Meter, origin: Origin, old: Option<&Self>, now: Timestamp) -> Self {
        Self {
            origin,
            created: old.map_or(now, |old| old.created),
            counters: old.map(|old| old.counters.clone()).unwrap_or_default(),
            band_counters: meter.bands.iter().map(|_| Counters::default()).collect(),
            spent: meter.bands.iter().map(|_| UNUSED.into()).collect(),
            meter,
        }
    }

    /// Whether it would let all of these packets pass now.
    pub(crate) fn has_room(&self, packets: u32, bytes: u64, now: Timestamp) -> bool {
        (self.meter.bands.iter().zip(&self.spent)).all(|(&band, spent)| {
            band.debt(spent.load(Relaxed), now) + self.cost(packets, bytes) <= self.depth(band)
        })
    }

    fn cost(&self, packets: u32, bytes: u64) -> u64 {
        match self.meter.unit {
            MeterUnit::Kbps => bytes * 8 * (TOKENS / 1000),
            MeterUnit::Pktps => u64::from(packets) * TOKENS,
        }
    }

    fn depth(&self, band: Band) -> u64 {
        match band.burst_size {
            size @ 1.. if self.meter.has_burst => u64::from(size) * TOKENS,
            _ => u64::from(band.rate) * TOKENS,
        }
    }

    /// Counts a frame of this many packets and bytes, and tells whether it may pass. One that
    /// stands for several packets passes if its first would, and leaves a debt for the others.
    pub fn admit(&self, packets: u32, bytes: u64, now: Timestamp) -> bool {
        self.counters.add(packets.into(), bytes, now);
        let cost = self.cost(packets, bytes);
        let first = cost / u64::from(packets.max(1));
        let is_exceeded = |&(place, &band): &(usize, &Band)| {
            let spend = |spent: u64| {
                let debt = band.debt(spent, now);
                (debt + first <= self.depth(band))
                    .then(|| band.earned(now).wrapping_add(debt + cost))
            };
            (self.spent[place].fetch_update(Relaxed, Relaxed, spend)).is_err()
        };
        let exceeded = self.meter.bands.iter().enumerate().filter(is_exceeded);
        let Some((place, _)) = exceeded.max_by_key(|(_, band)| band.rate) else {
            return true;
        };
        self.band_counters[place].add(packets.into(), bytes, now);
        false
    }
}

/// Each entry is equal only to itself, since it has tokens of its own.
impl PartialEq for MeterEntry {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for MeterEntry {}

impl Band {
    fn earned(self, now: Timestamp) -> u64 {
        (now.as_nanos() / 1000).wrapping_mul(self.rate.into())
    }

    fn debt(self, spent: u64, now: Timestamp) -> u64 {
        let debt = spent.wrapping_sub(self.earned(now));
        if debt < MAX_DEBT && spent != UNUSED {
            debt
        } else {
            0
        }
    }
}
