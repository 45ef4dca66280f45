//! Classifies a burst from the caches. Its cost for each frame is bounded, whatever they hold.

use std::iter;

use weir_packet::FlowKey;

use super::megaflow::Probe;
use super::{Caches, Source};
use crate::bits::{members, ones};
use crate::extract::extract_any;
use crate::extract::plain::plain_flow;
use crate::frame::Volume;
use crate::{Decision, Frame, MAX_BURST};

/// A shorter burst with one hint is more likely chance.
const MIN_WHOLE_BURST: usize = 8;
/// The microflows of this many frames load while the next as many are read.
const GROUP: usize = 16;

impl Caches {
    /// Each stage runs over the whole burst, so that the loads which it starts have arrived by the
    /// time that the next needs them. Returns the set of the misses that matched a stale megaflow.
    #[inline]
    pub fn classify<F: Frame>(&mut self, frames: &[F], decisions: &mut [Decision]) -> u64 {
        let count = frames.len();
        if let Some((decision, packets)) = self
            .whole_burst_hit
            .and_then(|slot| self.megaflows.decide_all(slot, frames))
        {
            self.lookups[Source::Microflow as usize] += u64::from(packets);
            self.plain = 0;
            decisions.fill(decision);
            return 0;
        }
        self.read_and_look_up(frames);
        let (keys, hints) = (&self.keys[..count], &self.hints[..count]);
        let (undecided, packets) = (self.megaflows).follow_hints(keys, hints, frames, decisions);
        self.lookups[Source::Microflow as usize] += u64::from(packets);
        self.whole_burst_hit = None;
        if undecided != 0 {
            return self.search(undecided, frames, decisions);
        } else if count >= MIN_WHOLE_BURST && hints.iter().all(|&hint| hint == hints[0]) {
            self.whole_burst_hit = Some(decisions[0].slot);
        }
        0
    }

    #[inline(always)]
    pub fn known_flow(&self, place: usize) -> Option<FlowKey> {
        let key = self.keys.get(place)?;
        (self.plain >> place & 1 == 1).then(|| plain_flow(key))
    }

    /// Fills the keys, the hashes and the hints.
    #[inline]
    fn read_and_look_up<F: Frame>(&mut self, frames: &[F]) {
        let hashes = &mut self.hashes[..frames.len()];
        let (reader, mut not_plain) = (self.megaflows.reader(), 0);
        let groups = iter::zip(frames.chunks(GROUP), self.keys.chunks_mut(GROUP));
        for (group, ((frames, keys), hashes)) in groups.zip(hashes.chunks_mut(GROUP)).enumerate() {
            let others = reader.read_plain(frames, keys, hashes);
            for i in members(others) {
                keys[i] = extract_any(&frames[i], reader.mask.depth);
                hashes[i] = self.megaflows.microflow_hash(&keys[i]);
            }
            not_plain |= others << (group * GROUP);
            if let Some(microflows) = &self.microflows {
                microflows.prefetch(hashes);
            }
        }
        self.plain = !not_plain & ones(frames.len() as u8) as u64;
        if let Some(microflows) = &mut self.microflows {
            let hints = &mut self.hints[..frames.len()];
            microflows.lookup(hashes, hints);
            self.megaflows.prefetch(hints);
        }
    }

    /// Tuple space search for the frames `undecided` of a burst, a subtable at a time.
    #[inline(never)]
    fn search<F: Frame>(
        &mut self,
        mut undecided: u64,
        frames: &[F],
        decisions: &mut [Decision],
    ) -> u64 {
        let mut stale = 0;
        self.megaflows.take_stale_hit();
        for i in members(undecided) {
            decisions[i] = Decision::MISS;
            let hinted = self.hints[i].and_then(|h| {
                self.megaflows
                    .follow_hint(h, Probe::of_burst(&self.keys[i]))
            });
            if let Some(slot) = hinted {
                decisions[i] = self.decide(slot, Source::Microflow, Some(Volume::of(&frames[i])));
                undecided &= !(1 << i);
            }
            stale |= u64::from(self.megaflows.take_stale_hit()) << i;
        }
        let mut hashes = [0; MAX_BURST];
        for rank in 0..self.megaflows.masks.worthwhile() {
            let (Some(&mask), 1..) = (self.megaflows.masks.ranked().get(rank), undecided) else {
                break;
            };
            self.probes += u64::from(undecided.count_ones());
            for i in members(undecided) {
                hashes[i] = self
                    .megaflows
                    .begin_find(mask, Probe::of_burst(&self.keys[i]));
            }
            for i in members(undecided) {
                if let Some(slot) = self
                    .megaflows
                    .find(hashes[i], Probe::of_burst(&self.keys[i]))
                {
                    self.remember(self.hashes[i], slot);
                    decisions[i] =
                        self.decide(slot, Source::Megaflow, Some(Volume::of(&frames[i])));
                    undecided &= !(1 << i);
                }
                stale |= u64::from(self.megaflows.take_stale_hit()) << i;
            }
        }
        stale & undecided
    }
}
