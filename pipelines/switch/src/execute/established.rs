//! Runs the commonest program of a firewall or a NAT, one `ct` with a table, on a whole burst.
//!
//! It serves the packets of established connections. Any other is left as it came, for its program.

use weir_conntrack::{Hint, Request, Tracked};
use weir_measure::Timestamp;

use super::Executor;
use super::conntrack::packet_of;
use crate::cache::Caches;
use crate::frame::metadata_of;
use crate::program::Op;
use crate::recirculation::RecirculationId;
use crate::{Decision, Frame, MAX_BURST, Metadata};

impl Executor {
    /// Tracks frames and readies them for their next pass. Returns the set of their places. Their
    /// hints are those of the last [prefetch](Self::prefetch_connections), in order.
    #[inline(never)]
    pub fn track_established(
        &mut self,
        frames: &mut [impl Frame],
        decisions: &[Decision],
        caches: &Caches,
        now: Timestamp,
    ) -> u64 {
        let (mut done, mut last, mut program) = (0, None, None);
        for (place, (frame, decision)) in
            frames.iter_mut().zip(decisions).take(MAX_BURST).enumerate()
        {
            if !decision.tracks() {
                continue;
            }
            let megaflow = Some((decision.slot, decision.evictions));
            if last != megaflow {
                (last, program) = (megaflow, self.lone_ct(*decision, caches));
            }
            let Some(ct) = program else { break };
            let (_, hint) = self.hints.pop().unwrap_or_default();
            if (self.track_one(frame, hint, ct, decision.inspect(), now)).is_some() {
                done |= 1 << place;
            } else if hint != Hint::default() {
                // It has a connection, which must see it before any later frame.
                break;
            }
        }
        done
    }

    fn lone_ct<'c>(
        &self,
        decision: Decision,
        caches: &'c Caches,
    ) -> Option<(&'c Request, RecirculationId)> {
        if !caches.is_current(decision) || !caches.is_in_place(decision) {
            return None;
        }
        let mut program = caches.program(decision);
        match (program.next()?, program.next()?, program.next()) {
            // Inspection needs the tuple from before a translation, which only the whole program keeps.
            (Op::Conntrack(request), Op::Recirculate { to, among: 1 }, None)
                if !(self.follows_nat && request.nat.is_some()) =>
            {
                Some((request, to.id))
            }
            _ => None,
        }
    }

    /// A frame that is tracked and can have no further pass is left for its program to drop.
    #[inline(always)]
    fn track_one(
        &mut self,
        frame: &mut impl Frame,
        hint: Hint,
        (request, id): (&Request, RecirculationId),
        is_inspected: bool,
        now: Timestamp,
    ) -> Option<()> {
        let mut tracked = (frame.metadata()).map_or_else(Tracked::default, Metadata::tracked);
        let (tracker, packet) = (self.tracker.as_mut()?, &mut packet_of(hint, frame));
        (tracker.track_if_established(packet, request, now, &mut tracked)).then_some(())?;
        let metadata = metadata_of(frame)?;
        metadata.set_tracked(&tracked);
        metadata.begin_pass(id, 1, is_inspected).ok()
    }
}
