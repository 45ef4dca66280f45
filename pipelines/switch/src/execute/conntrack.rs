//! Takes a frame through the connection tracker, and keeps what that finds in the frame's metadata.

use std::iter;

use arrayvec::ArrayVec;
use weir_conntrack::{CtState, Hint, Outcome, Packet, Probe, Request, Tracked, Tracker};
use weir_packet::{FlowKey, Link};

use super::{Branch, Executor, Exit, Run, rest_of_branch};
use crate::extract::{Depth, extract};
use crate::frame::metadata_of;
use crate::program::Op;
use crate::recirculation::RecirculationId;
use crate::remainder::Remainder;
use crate::{Bridges, Decision, DropReason, Egress, Frame, MAX_BURST, Metadata};

impl Executor {
    /// A switch whose flows track nothing has none.
    #[inline(always)]
    fn tracker(&mut self, bridges: &Bridges) -> &mut Tracker {
        (self.tracker).get_or_insert_with(|| Tracker::new(bridges.first().conntrack().clone()))
    }

    /// Starts to load the connections of a burst, so that their cache misses overlap.
    #[inline(never)]
    pub fn prefetch_connections(&mut self, frames: &[impl Frame], decisions: &[Decision]) {
        let Some(tracker) = &self.tracker else {
            return;
        };
        let mut probes = ArrayVec::<(usize, Probe), MAX_BURST>::new();
        for (frame, decision) in frames.iter().zip(decisions).take(MAX_BURST) {
            if let Some(zone) = decision.outcome.zone() {
                let packet = frame
                    .head()
                    .get(network_offset(frame)..)
                    .unwrap_or_default();
                probes.push((address_of(frame), tracker.prefetch_bucket(packet, zone)));
            }
        }
        self.hints.clear();
        for &(frame, probe) in &probes {
            self.hints.push((frame, tracker.prefetch_entry(probe)));
        }
        self.hints.reverse();
    }

    /// The tracker checks a hint, so a wrong one costs only time.
    #[inline(always)]
    fn take_hint(&mut self, frame: &impl Frame) -> Hint {
        match self.hints.last() {
            Some(&(address, hint)) if address == address_of(frame) => {
                self.hints.pop();
                hint
            }
            _ => Hint::default(),
        }
    }
}

#[inline(always)]
fn address_of(frame: &impl Frame) -> usize {
    frame.head().as_ptr().addr()
}

#[inline(always)]
fn network_offset(frame: &impl Frame) -> usize {
    extract(frame, Depth::Ethernet).1.network
}

#[inline(always)]
pub(super) fn packet_of(hint: Hint, frame: &mut impl Frame) -> Packet<'_> {
    let (start, len) = (network_offset(frame), frame.len());
    Packet {
        hint,
        checksum: frame.checksum(),
        is_gso: frame.packets() > 1,
        bytes: frame.head_mut().get_mut(start..).unwrap_or_default(),
        len: len.saturating_sub(start),
    }
}

impl<F: Frame, E: Egress<F>> Run<'_, F, E> {
    /// Runs `op`, which has this `request`. Returns whether the frame is to go on with the `rest` of its branch.
    #[inline(always)]
    pub(super) fn track<'p>(
        &mut self,
        branch: &mut Branch<F>,
        op: &'p Op,
        request: &Request,
        rest: &(impl Iterator<Item = &'p Op> + Clone),
    ) -> bool {
        self.release(branch);
        let frame = &mut branch.frame;
        let follows_nat = self.executor.follows_nat && request.nat.is_some();
        let before = follows_nat.then(|| flow_of(frame.head())).flatten();
        let mut tracked = (frame.metadata()).map_or_else(Tracked::default, Metadata::tracked);
        let packet = packet_of(self.executor.take_hint(frame), frame);
        let tracker = self.executor.tracker(self.bridges);
        let outcome = tracker.track(packet, request, self.now, &mut tracked);
        if outcome != Outcome::Pass && !self.obey(outcome, branch, op, rest.clone()) {
            return false;
        }
        let frame = &mut branch.frame;
        let is_translated = |_: &_| tracked.state.has(CtState::SNAT | CtState::DNAT);
        let flows =
            (before.filter(is_translated)).and_then(|it| Some([it, flow_of(frame.head())?]));
        let Some(metadata) = metadata_of(frame) else {
            self.reason = DropReason::RecirculationState;
            return false;
        };
        metadata.set_tracked(&tracked);
        if let Some([before, after]) = flows.filter(|[before, after]| before != after) {
            metadata.note_translation(before, after, &tracked);
        }
        true
    }

    /// Does what the tracker asks, and returns whether the frame is to go on.
    #[inline(never)]
    fn obey<'p>(
        &mut self,
        outcome: Outcome,
        branch: &mut Branch<F>,
        op: &'p Op,
        rest: impl Iterator<Item = &'p Op>,
    ) -> bool {
        let tracker = self.executor.tracker(self.bridges);
        match outcome {
            Outcome::Pass => {}
            Outcome::Release => (self.egress).release_fragments(tracker.datagram(), &branch.frame),
            Outcome::Replace => match with_packet(&branch.frame, tracker.replacement()) {
                Some(frame) => branch.frame = frame,
                None => {
                    self.lose_copy(&branch.frame);
                    return false;
                }
            },
            Outcome::Drop(reason) => {
                self.reason = reason;
                return false;
            }
            Outcome::Wait => {
                let steps = iter::once(op).chain(rest_of_branch(rest));
                let remainder = Remainder::new(steps, self.bridges, false);
                match self
                    .bridges
                    .first()
                    .recirculations()
                    .intern(remainder.into())
                {
                    Some(state) => branch.held_output = Some(Exit::Wait(state.id)),
                    None => self.reason = DropReason::RecirculationState,
                }
                return false;
            }
        }
        true
    }

    /// This is no further pass to the limit on loops, since only another frame can bring it about.
    #[cold]
    pub(super) fn hold_fragment(&mut self, id: RecirculationId, mut frame: F) -> Option<F> {
        let Some(metadata) = metadata_of(&mut frame) else {
            self.reason = DropReason::RecirculationState;
            return Some(frame);
        };
        metadata.set_recirculation(id);
        metadata.note_inspection(self.is_inspected);
        metadata.note_mirrors(self.mirrored);
        self.sent = true;
        let datagram = self.executor.tracker(self.bridges).datagram();
        self.egress.hold_fragment(datagram, frame, self.now);
        None
    }

    pub(super) fn clear_tracking(&mut self, branch: &mut Branch<F>) {
        self.release(branch);
        if let Some(metadata) = metadata_of(&mut branch.frame) {
            metadata.ct_state = 0;
        }
    }
}

/// A finished frame with the link header and the metadata of `frame`, around another IP `packet`.
fn with_packet<F: Frame>(frame: &F, packet: &[u8]) -> Option<F> {
    let link = frame.head().get(..network_offset(frame))?;
    let len = link.len() + packet.len();
    let mut new = frame.finished(0, len)?;
    new.grow_front(len - new.len()).then_some(())?;
    let (front, back) = new.head_mut().get_mut(..len)?.split_at_mut(link.len());
    front.copy_from_slice(link);
    back.copy_from_slice(packet);
    Some(new)
}

#[inline(never)]
fn flow_of(head: &[u8]) -> Option<FlowKey> {
    FlowKey::of(head, Link::Ethernet)
}
