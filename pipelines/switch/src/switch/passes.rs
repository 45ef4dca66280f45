//! Takes frames to their later passes through the tables.

use weir_measure::Timestamp;

use super::Switch;
use crate::bits::members;
use crate::extract::extension::with_key;
use crate::frame::Volume;
use crate::{Decision, Frame};

impl Switch {
    /// Starts to load the connections that `ct` will look up for a burst that has just been classified.
    #[inline]
    pub fn prefetch_connections(&mut self, frames: &[impl Frame], decisions: &[Decision]) {
        if self.tracks_connections() {
            (self.executor).prefetch_connections(frames, decisions);
        }
    }

    /// Whether any frame has met a `ct`.
    #[inline]
    pub fn tracks_connections(&self) -> bool {
        self.executor.tracker.is_some()
    }

    /// Takes the packets of established connections through a `ct` that is all their decision asks, and
    /// gives them the decisions of their next pass. Returns how many packets that recirculates. Call it on
    /// a burst whose connections have been [prefetched](Self::prefetch_connections).
    ///
    /// As in a batch of Open vSwitch's, they miss a mark that an earlier frame of the burst is yet to set.
    #[inline(never)]
    pub fn recirculate_established(
        &mut self,
        frames: &mut [impl Frame],
        decisions: &mut [Decision],
        now: Timestamp,
    ) -> usize {
        let tracked = (self.executor).track_established(frames, decisions, &self.caches, now);
        let (mut packets, mut neighbour) = (0, None);
        for place in members(tracked) {
            let decision = self.reclassify_beside(neighbour, &frames[place], now);
            (decisions[place], neighbour) = (decision, Some(decision.slot));
            packets += frames[place].packets();
        }
        if tracked != 0 && decisions.iter().any(Decision::tracks) {
            self.prefetch_connections(frames, decisions);
        }
        packets
    }

    /// Classifies one frame that has been [recirculated](crate::Egress::recirculate).
    #[inline(always)]
    pub fn reclassify(&mut self, frame: &impl Frame, now: Timestamp) -> Decision {
        self.reclassify_beside(None, frame, now)
    }

    #[inline(always)]
    fn reclassify_beside(
        &mut self,
        neighbour: Option<u32>,
        frame: &impl Frame,
        now: Timestamp,
    ) -> Decision {
        let (volume, bridges, plan) = (Volume::of(frame), &self.bridges, &mut self.plan);
        with_key(
            frame,
            #[inline(always)]
            |key, extension| {
                (self.caches).reclassify((key, extension), neighbour, volume, bridges, plan, now)
            },
        )
        .once_for(frame)
    }
}
