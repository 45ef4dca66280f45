//! What is done to a datapath between bursts: upkeep, new tables and rules, and reading its state.

use std::sync::Arc;

use weir_detect::{Engine, Inspector, SavedConnections};
use weir_measure::{Cycles, Stats};
use weir_switch::{Action, Bridges, PacketOut, Pattern, Regulator, Sampled, Switch, Tables};

use super::Datapath;
use crate::context::Context;
use crate::frame::PacketBuffer;
use crate::io::Io;
use crate::now::Now;
use crate::scheduler::{self, Scheduler};
use crate::stages::Inspection;

impl Datapath {
    /// The same, with the connections that an earlier run has left open.
    #[must_use]
    pub fn with_connections(mut self, saved: Option<Arc<SavedConnections>>) -> Self {
        if let Some((stage, saved)) = self.inspection.as_mut().zip(saved) {
            stage.restore_connections(saved);
        }
        self
    }

    /// Does a bounded share of ageing megaflows and connections. Call it in every round, idle or not.
    #[inline]
    pub fn housekeep<F>(&mut self, now: Now, io: &mut impl Io<F>) {
        self.switch.housekeep(now.time());
        self.actions.expire_fragments(now.time());
        if let Some(inspection) = &mut self.inspection {
            inspection.housekeep(now, io);
        }
    }

    /// Puts other flow tables in force, for the packets that wait too. It returns the old ones,
    /// which are best freed on another thread.
    pub fn install_tables<F: PacketBuffer>(
        &mut self,
        tables: Arc<Tables>,
        scheduler: Option<&mut Scheduler<F>>,
    ) -> Arc<Tables> {
        let bridges = self.switch.bridges().replaced_by(tables);
        self.install_bridges(bridges, scheduler).first().clone()
    }

    /// The same for any number of bridges.
    pub fn install_bridges<F: PacketBuffer>(
        &mut self,
        bridges: Bridges,
        scheduler: Option<&mut Scheduler<F>>,
    ) -> Bridges {
        self.actions.follow_ports(self.switch.bridges(), &bridges);
        let old = self.switch.install_bridges(bridges);
        self.follow_bridges();
        self.note_new_tables(scheduler);
        old
    }

    pub(super) fn follow_bridges(&mut self) {
        self.guests.follow(self.switch.bridges());
        if let Some(inspection) = &mut self.inspection {
            inspection.follow(self.switch.bridges());
            if inspection.may_block() {
                self.switch.keep_arrivals();
            }
        }
    }

    /// Puts in force the flows that any worker has learnt. Call it when a burst has been received and before it is
    /// taken in, so that the answer to a packet finds what that packet has taught.
    #[inline]
    pub fn adopt_learnt<F: PacketBuffer>(&mut self, scheduler: Option<&mut Scheduler<F>>) {
        if self.switch.lacks_learnt() {
            self.note_new_tables(scheduler);
            self.switch.adopt_learnt();
        }
    }

    fn note_new_tables<F: PacketBuffer>(&mut self, scheduler: Option<&mut Scheduler<F>>) {
        if let Some(scheduler) = scheduler {
            scheduler.note_new_tables();
        }
        if let Some(inspection) = &mut self.inspection {
            inspection.note_new_tables();
        }
    }

    /// Puts other rules in force, and returns the old ones. A datapath that was built without inspection takes none.
    pub fn install_rules(&mut self, engine: Arc<Engine>) -> Option<Arc<Engine>> {
        Some(self.inspection.as_mut()?.install(engine))
    }

    /// Applies the actions of an OpenFlow packet-out.
    pub fn packet_out<F: PacketBuffer>(
        &mut self,
        frame: F,
        actions: &[Action],
        now: Now,
        io: &mut impl Io<F>,
    ) {
        let request = PacketOut::new(Pattern::ANY, actions.to_vec());
        self.packet_out_with(frame, &request, now, io);
    }

    /// The same for a frame that has more fields than its port, or that resumes a paused pipeline.
    pub fn packet_out_with<F: PacketBuffer>(
        &mut self,
        frame: F,
        request: &PacketOut,
        now: Now,
        io: &mut impl Io<F>,
    ) {
        let cx = &mut Context::new(None, io, now);
        self.actions
            .packet_out(frame, request, &mut self.switch, cx);
        self.recirculate(cx);
    }

    /// Sends a BFD session's packet, as [`Switch::send_bfd`] does.
    pub fn send_bfd<F: PacketBuffer>(&mut self, frame: F, now: Now, io: &mut impl Io<F>) {
        let cx = &mut Context::new(None, io, now);
        self.actions.send_bfd(frame, &mut self.switch, cx);
        self.recirculate(cx);
    }

    /// At the end of the input, inspects what connections still hold for about `allowance`, and tells
    /// whether there is more. With no allowance, it gives that work up and reports it as shed.
    pub fn finish_some<F>(&mut self, allowance: Cycles, io: &mut impl Io<F>) -> bool {
        self.actions.give_up_fragments();
        (self.inspection.as_mut()).is_some_and(|inspection| inspection.finish_some(allowance, io))
    }

    /// Whether a frame or an alert waits for a blocklist's answer.
    pub fn awaits_lookups(&self) -> bool {
        self.blocklists.as_ref().is_some_and(|it| it.is_waiting())
    }

    /// The switch, to read.
    pub fn switch(&self) -> &Switch {
        &self.switch
    }

    /// See [`Switch::settle`].
    pub fn settle(&mut self) {
        self.switch.settle();
    }

    /// See [`Switch::swap_samples`].
    pub fn swap_samples(&mut self, room: Vec<Sampled>) -> Vec<Sampled> {
        self.switch.swap_samples(room)
    }

    /// See [`Switch::regulator`].
    pub fn regulator(&mut self) -> Regulator {
        self.switch.regulator()
    }

    /// The inspector, to read, if there is one.
    pub fn inspector(&self) -> Option<&Inspector> {
        self.inspection.as_ref().map(Inspection::inspector)
    }

    /// Adds the counts of every stage. A scheduler [has its own](Scheduler::report).
    pub fn report(&self, stats: &mut Stats) {
        self.switch.report(stats);
        self.actions.report(stats);
        scheduler::declare_metrics(stats);
        if let Some(blocklists) = &self.blocklists {
            blocklists.report(stats);
        }
        if let Some(inspection) = &self.inspection {
            inspection.report(stats);
            self.actions.report_exemptions(stats);
        }
    }
}
