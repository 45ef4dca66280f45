//! Tries rules for as long as a job may run, and takes up what it has left when it yields.

use weir_measure::Cycles;
use weir_stream::{Flow, Handle, Locator};

use super::Inspector;
use super::call::Call;
use super::job::InspectionStage;
use crate::context::{DetectionContext, Frame};
use crate::costs::Meter;
use crate::packet_context::PacketContext;
use crate::pending::Parked;
use crate::reload::Generation;
use crate::state::State;
use crate::{Disposition, DropReason, Verdict};

impl Inspector {
    /// Goes on with a packet whose job has yielded.
    pub(super) fn resume(
        &mut self,
        frame: Frame<'_>,
        packet: PacketContext,
        connection: Option<Handle>,
        parked: bool,
        generation: Option<Generation>,
        call: &mut Call<'_>,
    ) -> Option<InspectionStage> {
        let alive = connection.filter(|&handle| self.table.get_mut(handle).is_some());
        if parked && alive.is_none() {
            // The rest of the verdict has left with the connection.
            self.discard(DropReason::Memory);
        }
        self.examine(Some(frame), packet, alive, call, |context| {
            if let Some(generation) = generation {
                context.state.generations[packet.side.index()] = generation;
            }
        })
    }

    /// Does what an earlier job has left with a connection. Returns whether that is all done.
    pub(super) fn finish_parked(&mut self, locator: &Locator, call: &mut Call<'_>) -> bool {
        let Some(&Parked { packet, handle, .. }) =
            self.table.state_of(locator).and_then(State::parked)
        else {
            return true;
        };
        self.examine(None, packet, Some(handle), call, |_| {})
            .is_none()
    }

    /// Lets `prepare` add to the work, and then does it, together with any that waits in `connection`.
    pub(super) fn examine(
        &mut self,
        frame: Option<Frame<'_>>,
        packet: PacketContext,
        connection: Option<Handle>,
        call: &mut Call<'_>,
        prepare: impl FnOnce(&mut DetectionContext<'_>),
    ) -> Option<InspectionStage> {
        let mut blank = State::default();
        let (flow, state) = match connection.and_then(|handle| self.table.get_mut(handle)) {
            Some(connection) => (Some(connection.flow), connection.state),
            None => (None, &mut blank),
        };
        if let Some(parked) = state.unpark(&mut self.parked) {
            self.work.pending = parked.pending;
        }
        let (engine, worker, work) = (&*self.engine, &mut self.worker, &mut self.work);
        let mut context = DetectionContext {
            engine,
            worker,
            work,
            events: call.events,
            packet,
            frame,
            flow,
            state,
        };
        prepare(&mut context);
        proceed(
            context,
            connection,
            &mut call.meter,
            call.fair_cost,
            &mut call.estimate,
            &mut self.parked,
        )
    }
}

/// Does the work for as long as `meter` allows. Then either charges the connection for what the job
/// cost beyond a fair price, or parks the connection's share of the work.
#[inline]
pub(super) fn proceed(
    mut context: DetectionContext<'_>,
    connection: Option<Handle>,
    meter: &mut Meter,
    fair_cost: Cycles,
    estimate: &mut Cycles,
    parked_count: &mut usize,
) -> Option<InspectionStage> {
    let finished = context.run(meter);
    let generation = (!finished)
        .then(|| context.defer_rules_tried_once())
        .flatten();
    let DetectionContext {
        worker,
        work,
        flow,
        state,
        packet,
        ..
    } = context;
    if state.disposition() == Disposition::Drop {
        work.verdict.drop_for(state.decision.drop_reason());
        worker.blocks_matter_until = packet.time + worker.options.timeouts.longest_silence();
    }
    if work.verdict != Verdict::Forward && flow.is_some_and(Flow::note_drop) {
        worker.counts.blocked_connections += 1;
    }
    if finished {
        if meter.is_running() {
            meter.lap();
            state.charge(meter.spent() - fair_cost);
        }
        return None;
    }
    *estimate = work.estimate();
    let parked = !work.pending.is_empty();
    if let Some(handle) = connection.filter(|_| parked) {
        let (pending, estimate) = (work.pending.take(), *estimate);
        state.park(Parked {
            pending,
            packet,
            handle,
            estimate,
        });
        *parked_count += 1;
    }
    Some(InspectionStage::Examining {
        packet,
        connection,
        parked,
        generation,
    })
}
