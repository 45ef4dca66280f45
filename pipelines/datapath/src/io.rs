//! Where a datapath's frames, events and telemetry go.

use std::sync::Arc;

use weir_bfd::ControlPacket;
use weir_detect::Event;
use weir_measure::Cycles;
use weir_switch::{ControllerOp, PacketIn, PortId, Switch};

use crate::now::Now;

/// What a datapath asks of whoever drives it. Only the first two methods have no default.
pub trait Io<F> {
    /// Takes a frame for a port that exists. One that is lost from here on is the driver's to count.
    fn send(&mut self, port: PortId, frame: F);

    /// Takes an event, and is shown the frame that was being handled when it arose.
    fn log(&mut self, event: Event, frame: Option<&F>);

    /// Takes all of `frames` for one port.
    fn send_all(&mut self, port: PortId, frames: &mut Vec<F>) {
        frames.drain(..).for_each(|frame| self.send(port, frame));
    }

    /// A burst's worth of frames has left the scheduler, and should not wait for the rest.
    fn flush(&mut self, _now: Now) {}

    /// Takes a frame whose drop has been counted.
    fn free(&mut self, _frame: F) {}

    /// Is offered a recirculated frame before it is inspected. NAT or a tunnel may have hidden that its
    /// connection is another worker's, which is then to [take it over](crate::Datapath::take_over).
    fn steer(&mut self, frame: F) -> Option<F> {
        Some(frame)
    }

    /// Is shown a frame that is meant for the controllers.
    fn packet_in(&mut self, _why: PacketIn, _frame: &F) {}

    /// The same, with the step that can tell [all about the frame](ControllerOp::details).
    fn packet_in_with(&mut self, op: &Arc<ControllerOp>, frame: &F) {
        self.packet_in(op.why(), frame);
    }

    /// Takes a packet for the BFD session of a port.
    fn bfd(&mut self, _port: PortId, _packet: ControlPacket) {}

    /// Is shown each burst as it came, when `switch` has just classified it.
    fn sample(&mut self, _burst: &[F], _switch: &Switch, _now: Now) {}

    /// Is told what one turn of a frame's inspection has cost.
    fn charge(&mut self, _frame: &F, _cost: Cycles) {}
}
