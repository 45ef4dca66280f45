//! Tuple space search, with the three ways that Open vSwitch has to look at fewer bits: subtables are
//! tried in order of their best flow, each is probed [in stages](super::subtable), and
//! [tries](super::trie) rule out subtables from the leading bits of addresses and ports.

use std::array;
use std::collections::BTreeMap;
use std::hash::Hasher;
use std::sync::Arc;

use ahash::RandomState;

use super::subtable::{Layer, Subtable};
use super::trie::{POSSIBLE, Prefix, Proofs, Trie, prove};
use crate::bits::Context;
use crate::{Field, FlowEntry, Pattern};

/// The fields with tries. IPv4 and ARP addresses lie in the leading bits of the IPv6 fields, and
/// all transports' ports in TCP's.
const PREFIXED: [Field; 4] = [Field::Ipv6Src, Field::Ipv6Dst, Field::TcpSrc, Field::TcpDst];

#[inline(always)]
fn left_aligned(field: Field, bits: &Context) -> u128 {
    field.get(bits) << (128 - field.width())
}

/// Written out, so that each field's place is a constant.
#[inline]
fn prefixed_fields(bits: &Context) -> [u128; 4] {
    let [a, b, c, d] = PREFIXED;
    [
        left_aligned(a, bits),
        left_aligned(b, bits),
        left_aligned(c, bits),
        left_aligned(d, bits),
    ]
}

/// How many leading bits of each prefixed field a mask has.
fn prefix_lengths(mask: &Context) -> [u8; 4] {
    prefixed_fields(mask).map(|bits| bits.leading_ones() as u8)
}

/// What a lookup needs in order to pass over a subtable without touching it.
#[derive(Clone, Debug)]
struct Summary {
    top_rank: u64,
    prefix_lengths: [u8; 4],
    mask_hash: u32,
    subtable: Arc<Subtable>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct TupleSpace {
    /// In falling order of their top ranks.
    subtables: Vec<Summary>,
    tries: [Trie; 4],
    keys: RandomState,
    flows: usize,
}

impl TupleSpace {
    pub fn flow_count(&self) -> usize {
        self.flows
    }

    pub fn mask_count(&self) -> usize {
        self.subtables.len()
    }

    pub fn has_mask(&self, mask: &Context) -> bool {
        self.place_of(mask).is_some()
    }

    fn search<'a>(&self, packet: &'a Context, seen: &'a mut Context) -> Search<'a> {
        Search {
            packet,
            proofs: prove(&self.tries, prefixed_fields(packet)),
            seen_lengths: prefix_lengths(seen),
            seen,
        }
    }

    /// As [`Classifier::lookup`](super::Classifier::lookup).
    pub fn lookup(&self, packet: &Context, seen: &mut Context) -> Option<&Arc<FlowEntry>> {
        let mut search = self.search(packet, seen);
        let (mut best, mut best_rank) = (None, 0);
        for summary in &self.subtables {
            if summary.top_rank < best_rank {
                break;
            }
            if let Some(entry) = search.probe(summary).next()
                && entry.rank() > best_rank
            {
                (best, best_rank) = (Some(entry), entry.rank());
            }
        }
        best
    }

    /// Shows `judge` the flows that match, one priority at a time from the highest and all `above` some
    /// priority, until it finds something. A subtable is probed only once its best flow could be next.
    pub fn search_by_priority<T>(
        &self,
        packet: &Context,
        above: Option<u16>,
        seen: &mut Context,
        mut judge: impl FnMut(&[&FlowEntry], &mut Context) -> Option<T>,
    ) -> Option<T> {
        let floor = above.map_or(0, |priority| *FlowEntry::ranks_of(priority).end());
        let mut search = self.search(packet, seen);
        let mut subtables = self.subtables.iter().peekable();
        let mut matched: BTreeMap<u16, Vec<&FlowEntry>> = BTreeMap::new();
        loop {
            let level = matched.keys().next_back();
            let lowest = level.map_or(0, |&priority| *FlowEntry::ranks_of(priority).start());
            if let Some(summary) = subtables.next_if(|it| it.top_rank > floor.max(lowest)) {
                for entry in search.probe(summary).take_while(|it| it.rank() > floor) {
                    matched.entry(entry.flow.priority).or_default().push(entry);
                }
            } else if let Some(found) = judge(&matched.pop_last()?.1, search.seen) {
                return Some(found);
            }
        }
    }

    /// The flow with exactly this pattern and priority.
    pub fn find(&self, pattern: &Pattern, priority: u16) -> Option<&Arc<FlowEntry>> {
        let subtable = &self.subtables[self.place_of(&pattern.mask())?].subtable;
        let candidates = subtable.candidates(pattern);
        let first = candidates.partition_point(|entry| entry.flow.priority > priority);
        let mut equals = (candidates[first..].iter()).take_while(|e| e.flow.priority == priority);
        equals.find(|entry| entry.flow.pattern == *pattern)
    }

    /// The flows that match only packets which `pattern` matches.
    pub fn within<'a>(&'a self, pattern: &Pattern) -> impl Iterator<Item = &'a Arc<FlowEntry>> {
        let subtables = self.subtables.iter().map(|summary| &summary.subtable);
        let mask = pattern.mask();
        let narrow_enough = subtables.filter(move |subtable| subtable.mask.contains(&mask));
        narrow_enough.flat_map(move |subtable| {
            let same_mask = subtable.mask == mask;
            let found = same_mask.then(|| subtable.candidates(pattern));
            let scanned = (!same_mask).then(|| subtable.entries());
            let candidates = (found.into_iter().flatten()).chain(scanned.into_iter().flatten());
            candidates.filter(|entry| pattern.covers(&entry.flow.pattern))
        })
    }

    /// The masks of the flows that have this priority.
    pub fn masks_at(&self, priority: u16) -> impl Iterator<Item = Context> {
        let subtables = self.subtables.iter().map(|summary| &summary.subtable);
        (subtables.filter(move |it| it.has_priority(priority))).map(|it| it.mask)
    }

    /// Adds a flow that [`find`](Self::find) does not find.
    pub fn insert(&mut self, entry: Arc<FlowEntry>) {
        let (pattern, mask) = (&entry.flow.pattern, entry.flow.pattern.mask());
        let place = self.place_of(&mask).unwrap_or_else(|| {
            self.subtables.push(Summary {
                top_rank: 0,
                prefix_lengths: prefix_lengths(&mask),
                mask_hash: self.keys.hash_one(mask) as u32,
                subtable: Arc::new(Subtable::new(mask)),
            });
            self.subtables.len() - 1
        });
        self.update_tries(pattern, Trie::insert);
        Arc::make_mut(&mut self.subtables[place].subtable).insert(entry);
        self.flows += 1;
        self.reorder(place);
    }

    /// Removes a flow that is here.
    pub fn remove(&mut self, entry: &FlowEntry) {
        if let Some(place) = self.place_of(&entry.flow.pattern.mask()) {
            self.update_tries(&entry.flow.pattern, Trie::remove);
            Arc::make_mut(&mut self.subtables[place].subtable).remove(entry);
            self.flows -= 1;
            self.reorder(place);
        }
    }

    fn place_of(&self, mask: &Context) -> Option<usize> {
        let hash = self.keys.hash_one(mask) as u32;
        (self.subtables.iter()).position(|s| s.mask_hash == hash && s.subtable.mask == *mask)
    }

    fn update_tries(&mut self, pattern: &Pattern, update: fn(&mut Trie, Prefix)) {
        let (lengths, value) = (prefix_lengths(&pattern.mask()), pattern.value());
        for ((trie, field), length) in self.tries.iter_mut().zip(PREFIXED).zip(lengths) {
            if length > 0 {
                let bits = left_aligned(field, &value);
                update(trie, Prefix { bits, length });
            }
        }
    }

    /// Moves a subtable that has changed to its proper place, or removes it if it is empty.
    fn reorder(&mut self, place: usize) {
        let top_rank = self.subtables[place].subtable.top_rank();
        if top_rank != Some(self.subtables[place].top_rank) {
            let summary = self.subtables.remove(place);
            if let Some(top_rank) = top_rank {
                let place = self.subtables.partition_point(|s| s.top_rank > top_rank);
                self.subtables.insert(
                    place,
                    Summary {
                        top_rank,
                        ..summary
                    },
                );
            }
        }
    }
}

/// One lookup in progress.
struct Search<'a> {
    packet: &'a Context,
    proofs: [Proofs; 4],
    seen: &'a mut Context,
    /// The [`prefix_lengths`] of `seen`.
    seen_lengths: [u8; 4],
}

impl<'a> Search<'a> {
    /// The flows of a subtable that match, in falling order of rank.
    #[inline]
    fn probe<'c>(
        &mut self,
        summary: &'c Summary,
    ) -> impl Iterator<Item = &'c Arc<FlowEntry>> + use<'a, 'c> {
        let (candidates, packet) = (self.candidates(summary).unwrap_or_default(), self.packet);
        candidates
            .iter()
            .filter(|entry| entry.flow.pattern.matches(packet))
    }

    #[inline]
    fn candidates<'c>(&mut self, summary: &'c Summary) -> Option<&'c [Arc<FlowEntry>]> {
        let proofs: [u8; 4] =
            array::from_fn(|i| self.proofs[i][usize::from(summary.prefix_lengths[i])]);
        // One branch for all four, since which of them rules a subtable out cannot be predicted.
        let unseen = |i: usize| i32::from(proofs[i]) - i32::from(self.seen_lengths[i]) - 1;
        if unseen(0) | unseen(1) | unseen(2) | unseen(3) < 0 {
            return None;
        }
        // Once a field has been looked at, a few more bits of it are not worth a probe to avoid.
        if self.rule_out(proofs, |search, i| search.seen_lengths[i] > 0) {
            return None;
        }
        let found = self.probe_stages(&summary.subtable, proofs);
        self.seen_lengths = prefix_lengths(self.seen);
        found
    }

    /// Takes the proof that needs the fewest new bits, if a field that is `allowed` has one.
    fn rule_out(&mut self, proofs: [u8; 4], allowed: impl Fn(&Self, usize) -> bool) -> bool {
        let usable = (0..4).filter(|&i| proofs[i] != POSSIBLE && allowed(self, i));
        let Some(i) = usable.min_by_key(|&i| proofs[i] - self.seen_lengths[i]) else {
            return false;
        };
        let leading = u128::MAX << (PREFIXED[i].width() - proofs[i]);
        PREFIXED[i].put(self.seen, leading, leading);
        self.seen_lengths[i] = proofs[i];
        true
    }

    fn probe_stages<'c>(
        &mut self,
        subtable: &'c Subtable,
        proofs: [u8; 4],
    ) -> Option<&'c [Arc<FlowEntry>]> {
        let mut hasher = subtable.hasher();
        for stage in &subtable.stages {
            if self.rule_out(proofs, |_, i| Layer::of(PREFIXED[i]) == stage.layer)
                || !stage.admits(&mut hasher, self.packet, self.seen)
            {
                return None;
            }
        }
        Some(subtable.with_hash(hasher.finish()))
    }
}
