//! Takes what comes out of the rig's workers.

use std::collections::HashSet;
use std::sync::Arc;

use weir_datapath::{Io, Steering};
use weir_detect::Event;
use weir_measure::Cycles;
use weir_switch::{ControllerOp, Frame, PacketIn, PacketInDetails, PortId};

use crate::frame::TestFrame;
use crate::traffic::is_marked;

/// What has come out of the workers.
#[derive(Default)]
pub struct Outputs {
    /// The port and the id of each frame that was sent, in order.
    pub sent: Vec<(PortId, Option<usize>)>,
    /// The ids of those among them that say "congestion experienced".
    pub marked: HashSet<usize>,
    /// The packets that those are on a wire, and those that controllers were shown.
    pub wire: Vec<(PortId, Vec<u8>)>,
    pub packet_ins: Vec<Vec<u8>>,
    /// Of the latter, those that wait to be resumed, each with its ingress port.
    pub paused: Vec<(PortId, Vec<u8>, PacketInDetails)>,
    pub freed: Vec<Option<usize>>,
    /// How many bursts were sent whole.
    pub whole_bursts: usize,
    pub events: Vec<Event>,
    /// The ids of the frames that inspection has spent time on.
    pub inspected: HashSet<usize>,
}

/// What one worker is driven with.
pub struct WorkerIo<'a> {
    pub steering: &'a mut Steering<TestFrame>,
    pub outputs: &'a mut Outputs,
}

impl Io<TestFrame> for WorkerIo<'_> {
    fn steer(&mut self, frame: TestFrame) -> Option<TestFrame> {
        self.steering.keep_if_ours(frame)
    }

    fn send(&mut self, port: PortId, frame: TestFrame) {
        self.outputs.send(port, frame);
    }

    fn packet_in_with(&mut self, op: &Arc<ControllerOp>, frame: &TestFrame) {
        let details = op.details(frame);
        if details.continuation.is_some() {
            (self.outputs.paused).push((frame.ingress_port(), frame.head().to_vec(), details));
        }
        self.outputs.packet_in(op.why(), frame);
    }

    fn send_all(&mut self, port: PortId, frames: &mut Vec<TestFrame>) {
        self.outputs.send_all(port, frames);
    }

    fn free(&mut self, frame: TestFrame) {
        self.outputs.free(frame);
    }

    fn log(&mut self, event: Event, frame: Option<&TestFrame>) {
        self.outputs.log(event, frame);
    }

    fn charge(&mut self, frame: &TestFrame, cost: Cycles) {
        self.outputs.charge(frame, cost);
    }
}

impl Io<TestFrame> for Outputs {
    fn send(&mut self, port: PortId, frame: TestFrame) {
        if is_marked(frame.head()) {
            self.marked.extend(frame.id);
        }
        self.sent.push((port, frame.id));
        (self.wire).extend(frame.on_the_wire().map(|packet| (port, packet)));
    }

    fn packet_in(&mut self, _: PacketIn, frame: &TestFrame) {
        self.packet_ins.extend(frame.on_the_wire());
    }

    fn send_all(&mut self, port: PortId, frames: &mut Vec<TestFrame>) {
        self.whole_bursts += 1;
        frames.drain(..).for_each(|frame| self.send(port, frame));
    }

    fn free(&mut self, frame: TestFrame) {
        self.freed.push(frame.id);
    }

    fn log(&mut self, event: Event, _: Option<&TestFrame>) {
        self.events.push(event);
    }

    fn charge(&mut self, frame: &TestFrame, _: Cycles) {
        self.inspected.extend(frame.id);
    }
}
