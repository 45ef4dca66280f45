//! Tells which pairs of hosts have a frame that waits, so that later ones can stay behind it.
//!
//! Every frame that hits the caches asks about upcalls, so that question is put to a counting
//! filter first. Nearly all frames are told no, and stay on the fast path.

use ahash::{AHashMap, RandomState};
use weir_packet::Offsets;

use crate::frame::PacketBuffer;

/// Few enough to stay in the first-level cache beside the switch's own data.
const FILTER_SLOTS: usize = 2048;

/// A hash of a frame's two ends, in either order, that a sender cannot predict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct HostPair(pub u64);

pub(super) struct HostPairs {
    hasher: RandomState,
    /// Guests reuse each other's addresses, so a frame's ingress port counts too.
    pub are_by_port: bool,
    /// How many frames wait for an upcall, by the low bits of their pair.
    upcalls: Box<[u32; FILTER_SLOTS]>,
    /// How many wait for a blocklist's answer, by their pair.
    lookups: AHashMap<HostPair, u32>,
}

impl HostPairs {
    pub fn new() -> Self {
        Self {
            hasher: RandomState::new(),
            are_by_port: false,
            upcalls: Box::new([0; FILTER_SLOTS]),
            lookups: AHashMap::new(),
        }
    }

    #[inline]
    pub fn of(&self, frame: &impl PacketBuffer) -> HostPair {
        let head = frame.head();
        let hosts = Offsets::with(head, frame.link(), |it| {
            it.map_or(&[][..], |it| it.hosts(head))
        });
        let hash = match hosts.as_chunks::<4>() {
            (&[src, dst], []) => {
                let [src, dst] = [src, dst].map(|it| u64::from(u32::from_ne_bytes(it)));
                self.hasher.hash_one(src.min(dst) << 32 | src.max(dst))
            }
            _ => {
                let (src, dst) = hosts.split_at(hosts.len() / 2);
                self.hasher.hash_one((src.min(dst), src.max(dst)))
            }
        };
        HostPair(match self.are_by_port {
            true => self.hasher.hash_one((hash, frame.ingress_port().0)),
            false => hash,
        })
    }

    /// False is certain, and true is not.
    #[inline]
    pub fn may_have_upcall(&self, pair: HostPair) -> bool {
        self.upcalls[pair.0 as usize % FILTER_SLOTS] > 0
    }

    #[inline]
    pub fn upcalls_of(&mut self, pair: HostPair) -> &mut u32 {
        &mut self.upcalls[pair.0 as usize % FILTER_SLOTS]
    }

    pub fn has_lookup(&self, pair: HostPair) -> bool {
        self.lookups.contains_key(&pair)
    }

    pub fn add_lookup(&mut self, pair: HostPair) {
        *self.lookups.entry(pair).or_default() += 1;
    }

    pub fn remove_lookup(&mut self, pair: HostPair) {
        match self.lookups.get_mut(&pair) {
            Some(count @ 2..) => *count -= 1,
            _ => _ = self.lookups.remove(&pair),
        }
    }
}
