//! Connects a worker's datapath to its tx queues, the event log and flow telemetry.

use std::sync::Arc;

use weir_bfd::ControlPacket;
use weir_datapath::{Io, Now};
use weir_detect::Event;
use weir_dpdk::Mbuf;
use weir_measure::Cycles;
use weir_switch::{ControllerOp, Frame, PortId, Switch};

use super::handoff::Handoff;
use super::tx::Tx;
use crate::control::events::EventLog;
use crate::telemetry::Samplers;

pub struct WorkerIo {
    pub handoff: Handoff,
    pub tx: Tx,
    pub events: Arc<EventLog>,
    pub samplers: Samplers,
}

impl Io<Mbuf> for WorkerIo {
    #[inline]
    fn send(&mut self, port: PortId, frame: Mbuf) {
        self.tx.send(port, frame);
    }

    #[inline]
    fn send_all(&mut self, port: PortId, frames: &mut Vec<Mbuf>) {
        self.tx.send_all(port, frames);
    }

    #[inline]
    fn flush(&mut self, now: Now) {
        self.handoff.flush();
        self.tx.flush(now);
    }

    #[inline]
    fn steer(&mut self, frame: Mbuf) -> Option<Mbuf> {
        self.handoff.keep_if_ours(frame)
    }

    #[inline]
    fn free(&mut self, frame: Mbuf) {
        self.tx.free(frame);
    }

    fn packet_in_with(&mut self, op: &Arc<ControllerOp>, frame: &Mbuf) {
        self.tx.packet_in(op, frame);
    }

    fn bfd(&mut self, port: PortId, packet: ControlPacket) {
        self.tx.bfd(port, packet);
    }

    fn log(&mut self, event: Event, frame: Option<&Mbuf>) {
        let in_port = frame.map(|frame| frame.ingress_port().index() as u32);
        self.events.post(event.received_on(in_port));
    }

    #[inline]
    fn sample(&mut self, burst: &[Mbuf], switch: &Switch, now: Now) {
        self.samplers.count(burst, switch, now);
    }

    #[inline]
    fn charge(&mut self, frame: &Mbuf, cost: Cycles) {
        self.samplers.charge(frame, cost);
    }
}
