//! The end of a frame's way: the switch's actions, or a verdict against it. Every frame that leaves
//! the datapath is counted here.

use weir_detect::{RejectFrames, Verdict};
use weir_measure::Stats;
use weir_packet::DropReason;
use weir_switch::{Action, Decision, Egress, Fate, PacketIn, PortId, Switch};

use crate::drops::DropCounts;
use crate::frame::PacketBuffer;
use crate::io::Io;
use crate::metrics::{CREATED, UNINSPECTED};
use crate::next::Classified;
use crate::now::Now;

#[derive(Default)]
pub(crate) struct Actions {
    drops: DropCounts,
    /// The frames that were sent, copies included, and how many of those the switch had been given.
    sent: u64,
    forwarded: u64,
    /// The forwarded frames that their flow exempts from inspection.
    bypassed: u64,
    /// Frames that were given to the switch without having been received.
    packet_outs: u64,
    resets: u64,
}

/// Counts what the switch puts out, on its way to the driver.
struct Counted<'a, I> {
    actions: &'a mut Actions,
    io: &'a mut I,
}

impl Actions {
    #[inline(always)]
    pub fn execute<F: PacketBuffer>(
        &mut self,
        packet: Classified<F>,
        verdict: Verdict,
        switch: &mut Switch,
        now: Now,
        io: &mut impl Io<F>,
    ) {
        match verdict {
            Verdict::Forward => self.forward(packet, switch, now, io),
            Verdict::Drop(reason) => self.counted(io).discard(reason, packet.frame),
            Verdict::Reject(frames) => self.reject(&frames, packet.frame, switch, now, io),
        }
    }

    #[inline(always)]
    pub fn forward<F: PacketBuffer>(
        &mut self,
        Classified { frame, decision }: Classified<F>,
        switch: &mut Switch,
        now: Now,
        io: &mut impl Io<F>,
    ) {
        if !F::IS_SWITCHED {
            return self.counted(io).discard(DropReason::Tap, frame);
        }
        let fate = switch.execute(decision, frame, now.time(), &mut self.counted(io));
        self.count_forwarded(usize::from(fate == Fate::Forwarded), decision);
    }

    /// Drops a frame that the switch has not seen.
    pub fn discard<F>(&mut self, reason: DropReason, frame: F, io: &mut impl Io<F>) {
        self.counted(io).discard(reason, frame);
    }

    #[inline(never)]
    pub fn forward_each<F: PacketBuffer>(
        &mut self,
        burst: &mut Vec<F>,
        decisions: &[Decision],
        switch: &mut Switch,
        now: Now,
        io: &mut impl Io<F>,
    ) {
        for (frame, &decision) in burst.drain(..).zip(decisions) {
            self.forward(Classified { frame, decision }, switch, now, io);
        }
    }

    /// Sends a burst that has one `decision` to that decision's one port.
    #[inline]
    pub fn forward_all<F>(
        &mut self,
        burst: &mut Vec<F>,
        decision: Decision,
        port: PortId,
        io: &mut impl Io<F>,
    ) {
        self.sent += burst.len() as u64;
        self.count_forwarded(burst.len(), decision);
        io.send_all(port, burst);
    }

    pub fn packet_out<F: PacketBuffer>(
        &mut self,
        frame: F,
        actions: &[Action],
        switch: &mut Switch,
        now: Now,
        io: &mut impl Io<F>,
    ) {
        let fate = switch.inject(actions, frame, now.time(), &mut self.counted(io));
        self.packet_outs += 1;
        self.forwarded += u64::from(fate == Fate::Forwarded);
    }

    /// The sender's notice goes back out of its port. The receiver's goes where the flows send it.
    #[cold]
    fn reject<F: PacketBuffer>(
        &mut self,
        frames: &RejectFrames,
        frame: F,
        switch: &mut Switch,
        now: Now,
        io: &mut impl Io<F>,
    ) {
        let notice = |bytes: &Option<Vec<u8>>| frame.with_bytes(bytes.as_ref()?);
        let ports = switch.tables().ports();
        if ports.contains(frame.in_port())
            && ports.config(frame.in_port()).tx_refusal().is_none()
            && let Some(notice) = notice(&frames.to_sender)
        {
            self.counted(io).output(frame.in_port(), notice);
        }
        if let Some(notice) = notice(&frames.to_receiver) {
            let fate = switch.execute(Decision::MISS, notice, now.time(), &mut self.counted(io));
            self.resets += 1;
            self.forwarded += u64::from(fate == Fate::Forwarded);
        }
        self.counted(io).discard(DropReason::Rule, frame);
    }

    pub fn report(&self, stats: &mut Stats) {
        self.drops.report(stats);
        let created = self.sent - self.forwarded + self.packet_outs + self.resets;
        stats.add(&CREATED, &[], created);
    }

    /// For a datapath that inspects.
    pub fn report_exemptions(&self, stats: &mut Stats) {
        stats.add(&UNINSPECTED, &[("cause", "bypass")], self.bypassed);
        stats.add(&UNINSPECTED, &[("cause", "packet_out")], self.packet_outs);
    }

    #[inline(always)]
    fn count_forwarded(&mut self, frames: usize, decision: Decision) {
        self.forwarded += frames as u64;
        if !decision.inspect() {
            self.bypassed += frames as u64;
        }
    }

    #[inline(always)]
    fn counted<'a, I>(&'a mut self, io: &'a mut I) -> Counted<'a, I> {
        Counted { actions: self, io }
    }
}

impl<F, I: Io<F>> Egress<F> for Counted<'_, I> {
    #[inline]
    fn output(&mut self, port: PortId, frame: F) {
        self.actions.sent += 1;
        self.io.send(port, frame);
    }

    #[inline]
    fn discard(&mut self, reason: DropReason, frame: F) {
        self.actions.drops.add(reason, 1);
        self.io.free(frame);
    }

    fn packet_in(&mut self, why: PacketIn, frame: &F) {
        self.io.packet_in(why, frame);
    }
}
