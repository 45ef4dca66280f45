//! Runs a program on a frame, with no effect on the switch.

use weir_conntrack::{DatagramId, Tracker};
use weir_measure::Timestamp;

use crate::decision::Route;
use crate::execute::{Executor, Pass};
use crate::program::Op;
use crate::upcall::Plan;
use crate::{Bridges, DropReason, Egress, OwnedFrame, PacketIn, PortId, WithMetadata};

pub(super) type TracedFrame = WithMetadata<OwnedFrame>;

/// What has become of a frame, or of a copy of it.
pub(super) enum Exit {
    Sent(PortId, TracedFrame),
    Recirculated(TracedFrame),
    Dropped(DropReason),
    /// It is a later fragment, and waits for the first.
    Held,
}

pub(super) struct DryRun<'t> {
    bridges: &'t Bridges,
    now: Timestamp,
    executor: Executor,
}

impl<'t> DryRun<'t> {
    pub fn new(bridges: &'t Bridges, now: Timestamp) -> Self {
        let mut executor = Executor::new(0);
        executor.is_dry = true;
        executor.tracker = Some(Tracker::dry_without_windows(
            bridges.first().conntrack().clone(),
        ));
        Self {
            bridges,
            now,
            executor,
        }
    }

    pub fn run(&mut self, plan: &Plan, frame: TracedFrame) -> Vec<Exit> {
        let otherwise = match plan.outcome.route() {
            Route::Output(port) => return vec![Exit::Sent(port, frame)],
            Route::Drop(reason) | Route::Program(reason) => reason,
        };
        let pass = Pass {
            otherwise,
            is_inspected: plan.outcome.inspect(),
        };
        let (program, mut exits) = (
            Vec::from_iter(plan.program.iter().filter_map(dry)),
            Vec::new(),
        );
        (self.executor).run(
            program.iter(),
            pass,
            frame,
            self.bridges,
            self.now,
            &mut exits,
        );
        exits
    }
}

/// The step without what it does to state that the workers share. A meter lets everything pass.
fn dry(op: &Op) -> Option<Op> {
    let mut op = op.clone();
    match &mut op {
        Op::Meter(_) | Op::Sample(_) | Op::Controller(_) | Op::FlowMod(_) => return None,
        // The frame has nothing inside.
        Op::Decapsulate { .. } => return None,
        Op::TakeBfd(_) => return None,
        Op::Normal { generation, .. } => *generation = None,
        Op::Output(_)
        | Op::Encapsulate { .. }
        | Op::ScreenBfd(_)
        | Op::Mirror(..)
        | Op::Rewrite(_)
        | Op::PushTag { .. }
        | Op::PopTag
        | Op::SetTag { .. }
        | Op::PushLabel { .. }
        | Op::PopLabel { .. }
        | Op::Reframe(_)
        | Op::Segment { .. }
        | Op::Conntrack(_)
        | Op::ClearConntrack
        | Op::Recirculate { .. }
        | Op::RecirculateByLength { .. }
        | Op::Fork
        | Op::Join => {}
    }
    Some(op)
}

impl Egress<TracedFrame> for Vec<Exit> {
    fn output(&mut self, port: PortId, frame: TracedFrame) {
        self.push(Exit::Sent(port, frame));
    }

    fn discard(&mut self, reason: DropReason, _: TracedFrame) {
        self.push(Exit::Dropped(reason));
    }

    fn recirculate(&mut self, frame: TracedFrame) {
        self.push(Exit::Recirculated(frame));
    }

    fn hold_fragment(&mut self, _: DatagramId, _: TracedFrame, _: Timestamp) {
        self.push(Exit::Held);
    }

    fn packet_in(&mut self, _: PacketIn, _: &TracedFrame) {}
}
