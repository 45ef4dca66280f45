//! Says what a decision's actions would do to a frame, before they are applied.

use weir_measure::Timestamp;
use weir_packet::header::tcp_flag;

use super::Switch;
use crate::decision::Route;
use crate::extract::extension::with_key;
use crate::preview::Bridging;
use crate::program::Op;
use crate::{Decision, Field, Frame, Split, TaggedFlow};

impl Switch {
    /// Whether the tables may treat the last of a frame's segments otherwise than those before it.
    #[inline]
    pub fn tells_segments_apart(&self, frame: &impl Frame) -> bool {
        let has_psh =
            || with_key(frame, |key, _| Field::TcpFlags.get(key)) as u8 & tcp_flag::PSH != 0;
        frame.packets() > 1 && self.bridges.read_psh() && has_psh()
    }

    /// How to cut a large frame, if the actions of its decision would give its segments different fates.
    #[inline]
    pub fn split(
        &mut self,
        decision: Decision,
        frame: &impl Frame,
        now: Timestamp,
    ) -> Option<Split> {
        if matches!(decision.outcome.route(), Route::Output(_)) && self.caches.is_current(decision)
        {
            return None;
        }
        let decision = self.with_program(decision, frame, now)?;
        Split::of(self.caches.program(decision), frame, now)
    }

    /// If [`execute`](Self::execute) would change an IP packet, gives its flow and tags as they are, and
    /// puts in `rewrites` those of each copy that would be sent.
    #[inline]
    pub fn preview(
        &mut self,
        decision: Decision,
        frame: &impl Frame,
        now: Timestamp,
        rewrites: &mut Vec<TaggedFlow>,
    ) -> Option<TaggedFlow> {
        match decision.outcome.route() {
            Route::Program(_) => self.preview_program(decision, frame, now, rewrites),
            _ => None,
        }
    }

    #[inline(never)]
    fn preview_program(
        &mut self,
        decision: Decision,
        frame: &impl Frame,
        now: Timestamp,
        rewrites: &mut Vec<TaggedFlow>,
    ) -> Option<TaggedFlow> {
        let decision = self.with_program(decision, frame, now)?;
        let program = || self.caches.program(decision);
        let changes = |op: &Op| match *op {
            Op::Normal { in_port, .. } => self.bridges.ports_of(in_port).have_vlan_modes(),
            _ => op.changes_frame(),
        };
        if !program().any(changes) {
            return None;
        }
        let arrival = TaggedFlow::of(frame.head())?;
        rewrites.clear();
        let bridging = Bridging {
            bridges: &self.bridges,
            destination: frame.head().first_chunk().copied(),
            now,
        };
        arrival.follow(&mut program(), bridging, &mut |rewritten| {
            if rewritten != arrival && rewrites.last() != Some(&rewritten) {
                rewrites.push(rewritten);
            }
        });
        (!rewrites.is_empty()).then_some(arrival)
    }

    /// The same as the next, if it has a program.
    pub(super) fn with_program(
        &mut self,
        decision: Decision,
        frame: &impl Frame,
        now: Timestamp,
    ) -> Option<Decision> {
        let decision = self.in_force(decision, frame, now);
        matches!(decision.outcome.route(), Route::Program(_)).then_some(decision)
    }

    /// The decision in force, with its megaflow in place.
    pub(super) fn in_force(
        &mut self,
        decision: Decision,
        frame: &impl Frame,
        now: Timestamp,
    ) -> Decision {
        match self.caches.is_current(decision) && self.caches.is_in_place(decision) {
            true => decision,
            false => self.resolve(frame, None, now),
        }
    }
}
