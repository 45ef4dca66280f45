//! How a worker stops: so that every frame that was received is sent, or dropped for a reason.

use std::time::{Duration, Instant};

use anyhow::Result;
use weir_datapath::{POLL_BUDGET, Scheduler};
use weir_measure::Cycles;

use super::Worker;
use crate::workers::Phase;

/// Jobs that still wait this long after the end of input are shed.
const DRAIN_LIMIT: Duration = Duration::from_secs(2);

impl Worker {
    /// Frames pass between workers at three points, so they all close one before the next.
    pub(super) fn drain(&mut self) -> Result<()> {
        let outcome = self.rx.close();
        self.finish_phase(Phase::Receiving);
        let deadline = Instant::now() + DRAIN_LIMIT;
        self.serve_until(deadline);
        self.io.handoff.close();
        self.finish_phase(Phase::Recirculating);
        self.serve_until(deadline);
        if let Some(scheduler) = &mut self.scheduler {
            (self.datapath).shed_all(scheduler, self.clock.now(), &mut self.io);
        }
        if let Some((file, inspector)) =
            self.connection_file.as_ref().zip(self.datapath.inspector())
        {
            file.add(inspector, self.clock.time());
        }
        self.finish_connections();
        self.io.tx.flush(self.clock.now());
        self.finish_phase(Phase::Sending);
        outcome
    }

    fn serve_until(&mut self, deadline: Instant) {
        while self.has_packets_waiting() && Instant::now() < deadline {
            self.poll();
        }
    }

    fn has_packets_waiting(&self) -> bool {
        self.scheduler.as_ref().is_some_and(Scheduler::has_jobs) || self.datapath.awaits_lookups()
    }

    fn finish_phase(&mut self, phase: Phase) {
        self.workers.leave(phase);
        while !self.workers.have_finished(phase) {
            self.poll();
        }
    }

    /// Inspects what connections still hold. A sender can leave hours of work behind, so a worker
    /// that schedules its work sheds what takes longer than [`DRAIN_LIMIT`].
    fn finish_connections(&mut self) {
        let (mut spent, mut is_log_alive) = (Duration::ZERO, true);
        loop {
            let allowance = match self.scheduler {
                None => Cycles::UNLIMITED,
                Some(_) if spent < DRAIN_LIMIT => POLL_BUDGET,
                Some(_) => Cycles::ZERO,
            };
            let started = Instant::now();
            if !self.datapath.finish_some(allowance, &mut self.io) {
                break;
            }
            spent += started.elapsed();
            // Every connection may have an event to give, and at exit there is time to wait for the log.
            is_log_alive = is_log_alive && self.io.events.await_room(Instant::now() + DRAIN_LIMIT);
        }
    }
}
