//! Sends frames that no flow has decided for: a controller's, and weir's own answers.
//!
//! None is inspected, unless it has been paused on its way to a guest with a stricter policy than its sender's.

use std::sync::Arc;

use weir_measure::Timestamp;

use super::Switch;
use crate::bits::Context;
use crate::decision::Route;
use crate::execute::Pass;
use crate::extract::extension::with_key;
use crate::frame::Volume;
use crate::program::Op;
use crate::tunnel::TunnelFields;
use crate::{Action, DropReason, Egress, Fate, Frame, Metadata, PacketOut, Pattern};

impl Switch {
    /// Applies actions to a frame that the tables have not seen: an OpenFlow packet-out. Its
    /// input port comes from [`Ports::ingress_id`](crate::Ports::ingress_id).
    pub fn inject<F: Frame>(
        &mut self,
        actions: &[Action],
        frame: F,
        now: Timestamp,
        egress: &mut impl Egress<F>,
    ) -> Fate {
        let request = PacketOut::new(Pattern::ANY, actions.to_vec());
        self.inject_with(&request, frame, now, egress)
    }

    /// The same for a frame that has more fields than its port, or that resumes a paused pipeline.
    pub fn inject_with<F: Frame>(
        &mut self,
        request: &PacketOut,
        mut frame: F,
        now: Timestamp,
        egress: &mut impl Egress<F>,
    ) -> Fate {
        (self.plan).inject(&self.bridges, &mut frame, request);
        self.run_plan(frame, now, egress)
    }

    /// Sends a frame back into the tunnel that it has come out of, with that tunnel's key. It is one
    /// that was made from such a frame, and has its metadata.
    pub fn answer_in_tunnel<F: Frame>(
        &mut self,
        frame: F,
        now: Timestamp,
        egress: &mut impl Egress<F>,
    ) -> Fate {
        let map = self.bridges.ports_of(frame.ingress_port()).tlv_map();
        let fields = Arc::new(with_key(&frame, |key, extension| {
            TunnelFields::answering(&Context::of(key, extension), map)
        }));
        let op = Op::Encapsulate {
            port: frame.ingress_port(),
            fields,
        };
        let pass = Pass {
            otherwise: DropReason::NoRoute,
            is_inspected: true,
        };
        (self.executor).run([&op].into_iter(), pass, frame, &self.bridges, now, egress)
    }

    /// Carries out the last plan, which no cache has.
    fn run_plan<F: Frame>(
        &mut self,
        frame: F,
        now: Timestamp,
        egress: &mut impl Egress<F>,
    ) -> Fate {
        let plan = &mut self.plan;
        let Volume { packets, bytes } = Volume::of(&frame);
        (plan.credits.drain(..)).for_each(|counters| counters.add(packets.into(), bytes, now));
        let (output, reason) = match plan.outcome.route() {
            Route::Output(port) => (Some(Op::Output(port)), DropReason::Flow),
            Route::Drop(reason) | Route::Program(reason) => (None, reason),
        };
        let program = plan.program.iter().chain(&output);
        // A controller's own packet is not inspected, on this pass or a later one.
        let pass = Pass {
            otherwise: reason,
            is_inspected: !frame.metadata().is_some_and(Metadata::is_resumed),
        };
        let fate = (self.executor).run(program, pass, frame, &self.bridges, now, egress);
        self.request_flow_mods(now);
        fate
    }
}
