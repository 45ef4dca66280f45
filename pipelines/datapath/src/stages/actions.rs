//! The end of a frame's way: the switch's actions, or a verdict against it. Every frame that leaves
//! the datapath is counted here, as the packets that it is on a wire.

mod fragments;

use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;
use weir_bfd::ControlPacket;
use weir_detect::{RejectFrames, Verdict};
use weir_measure::{Stats, Timestamp};
use weir_packet::DropReason;
use weir_switch::{
    ControllerOp, DatagramId, Decision, Egress, Fate, Metadata, PacketIn, PacketOut, PortId, Split,
    Switch, Waiting,
};

use crate::context::Context;
use crate::drops::DropCounts;
use crate::frame::PacketBuffer;
use crate::io::Io;
use crate::metrics::{CREATED, QUEUED, RECIRCULATIONS, UNINSPECTED};
use crate::next::{Classified, Next, Run};

#[derive(Default)]
pub(crate) struct Actions {
    drops: DropCounts,
    /// The frames that were sent, recirculated and held, copies included, and how many of those the switch
    /// had been given, on whichever pass.
    sent: u64,
    recirculated: u64,
    held: u64,
    forwarded: u64,
    /// The forwarded frames that their flow exempts from inspection.
    bypassed: u64,
    /// And those that the policy of their ports does.
    exempted: u64,
    /// Frames that were given to the switch without having been received.
    packet_outs: u64,
    resets: u64,
    bfd_packets: u64,
    fragments: Waiting<Metadata>,
}

/// Counts what the switch puts out, on its way to the driver.
struct Counted<'a, F, I> {
    actions: &'a mut Actions,
    io: &'a mut I,
    recirculated: &'a mut SmallVec<[F; 2]>,
    /// How many were there before.
    earlier: usize,
}

impl Actions {
    /// `next` has the packet's verdict, or those of its segments.
    #[inline(always)]
    pub fn execute<F: PacketBuffer>(
        &mut self,
        packet: Classified<F>,
        next: Next<'_>,
        switch: &mut Switch,
        cx: &mut Context<'_, F, impl Io<F>>,
    ) {
        if matches!(next, Next::Actions(Verdict::Drop(_) | Verdict::Reject(_)))
            && switch.has_mirrors()
        {
            self.mirror_refused(&packet, &next, switch, cx);
        }
        match next {
            Next::Actions(Verdict::Forward) => self.forward(packet, switch, cx),
            Next::Actions(Verdict::Drop(reason)) => self.counted(cx).discard(reason, packet.frame),
            Next::Actions(Verdict::Reject(frames)) => {
                self.reject(*frames, packet.frame, switch, cx)
            }
            Next::Cut(refused) => self.execute_in_parts(packet, refused, switch, cx),
            _ => unreachable!("a stage sends a packet onward, or to a scheduler that it has seen"),
        }
    }

    #[inline(always)]
    pub fn forward<F: PacketBuffer>(
        &mut self,
        Classified { frame, decision }: Classified<F>,
        switch: &mut Switch,
        cx: &mut Context<'_, F, impl Io<F>>,
    ) {
        if !F::IS_SWITCHED {
            return self.counted(cx).discard(DropReason::Tap, frame);
        }
        let packets = frame.packets();
        if packets > 1 {
            if switch.tells_segments_apart(&frame) {
                let decision = decision.outdated();
                return self.forward_apart(Classified { frame, decision }, Split::Last, switch, cx);
            }
            if let Some(split) = switch.split(decision, &frame, cx.now.time()) {
                return self.forward_apart(Classified { frame, decision }, split, switch, cx);
            }
        }
        let is_exempt = !decision.inspect()
            && !decision.is_waived()
            && !frame.metadata().is_some_and(Metadata::is_inspected);
        // All that such a pass sends is for mirrors.
        let goes_round = decision.is_settled_elsewhere()
            && !frame.metadata().is_some_and(Metadata::is_encapsulated);
        let sent = self.sent;
        if switch.execute(decision, frame, cx.now.time(), &mut self.counted(cx)) == Fate::Forwarded
        {
            self.count_forwarded(packets, is_exempt && !goes_round && self.sent > sent);
            if decision.is_exempted() {
                self.exempted += packets as u64;
            }
        }
    }

    /// A packet that is given up to save work costs no more.
    #[cold]
    fn mirror_refused<F: PacketBuffer>(
        &mut self,
        Classified { frame, decision }: &Classified<F>,
        next: &Next<'_>,
        switch: &mut Switch,
        cx: &mut Context<'_, F, impl Io<F>>,
    ) {
        let is_shed = matches!(next, Next::Actions(Verdict::Drop(DropReason::Shed)));
        if F::IS_SWITCHED && !is_shed && !decision.is_miss() {
            switch.mirror_arrival(*decision, frame, cx.now.time(), &mut self.counted(cx));
        }
    }

    /// For a frame whose segments the tables or the actions tell apart.
    #[cold]
    fn forward_apart<F: PacketBuffer>(
        &mut self,
        Classified { frame, decision }: Classified<F>,
        split: Split,
        switch: &mut Switch,
        cx: &mut Context<'_, F, impl Io<F>>,
    ) {
        let packets = frame.packets();
        let first = match split {
            Split::Last => packets - 1,
            Split::Each => 1,
        };
        let earlier = cx.recirculated.len();
        for part in std::iter::once(0..first).chain((first..packets).map(|it| it..it + 1)) {
            if let Some(frame) = self.cut(&frame, part) {
                self.forward_part(Classified { frame, decision }, earlier, switch, cx);
            }
        }
        cx.io.free(frame);
    }

    /// Recirculated frames are served from the top, so a part goes below those before it, down to
    /// the `earlier` frames that were there before them all.
    fn forward_part<F: PacketBuffer>(
        &mut self,
        part: Classified<F>,
        earlier: usize,
        switch: &mut Switch,
        cx: &mut Context<'_, F, impl Io<F>>,
    ) {
        let before = cx.recirculated.len();
        self.forward(part, switch, cx);
        cx.recirculated[earlier..].rotate_left(before - earlier);
    }

    /// Makes two frames of a large one: its last segment, and before that the others.
    pub fn cut_off_last<F: PacketBuffer, I: Io<F>>(
        &mut self,
        frame: F,
        io: &mut I,
    ) -> impl Iterator<Item = F> + use<F, I> {
        let last = frame.packets() - 1;
        let parts = [0..last, last..last + 1].map(|packets| self.cut(&frame, packets));
        io.free(frame);
        parts.into_iter().flatten()
    }

    /// Drops a frame's first packet, and gives the others if there are any.
    pub fn discard_one<F: PacketBuffer>(
        &mut self,
        reason: DropReason,
        frame: F,
        io: &mut impl Io<F>,
    ) -> Option<F> {
        self.drops.add(reason, 1);
        let rest = self.cut(&frame, 1..frame.packets());
        io.free(frame);
        rest
    }

    /// Applies the verdicts of a large frame whose segments have different ones.
    #[cold]
    fn execute_in_parts<F: PacketBuffer>(
        &mut self,
        Classified { frame, decision }: Classified<F>,
        refused: Box<[Run]>,
        switch: &mut Switch,
        cx: &mut Context<'_, F, impl Io<F>>,
    ) {
        let (mut next, end, earlier) = (0, frame.packets(), cx.recirculated.len());
        for (run, verdict) in refused.into_iter().chain([(end..end, Verdict::Forward)]) {
            if let Some(frame) = self.cut(&frame, next..run.start) {
                self.forward_part(Classified { frame, decision }, earlier, switch, cx);
            }
            next = run.end;
            if let Verdict::Drop(reason) = verdict
                && !switch.has_mirrors()
            {
                self.drops.add(reason, run.len());
            } else if let Some(frame) = self.cut(&frame, run) {
                self.execute(
                    Classified { frame, decision },
                    Next::Actions(verdict),
                    switch,
                    cx,
                );
            }
        }
        cx.io.free(frame);
    }

    /// Some packets of a frame, unless they are none, or are dropped for want of buffers.
    fn cut<F: PacketBuffer>(&mut self, frame: &F, packets: Range<usize>) -> Option<F> {
        let count = Some(packets.len()).filter(|&count| count > 0)?;
        frame.cut(packets).or_else(|| {
            self.drops.add(DropReason::NoBuffer, count);
            None
        })
    }

    /// Sends a burst of this many `packets` that has one `decision` to that decision's one port.
    #[inline]
    pub fn forward_all<F>(
        &mut self,
        burst: &mut Vec<F>,
        packets: usize,
        decision: Decision,
        port: PortId,
        io: &mut impl Io<F>,
    ) {
        self.sent += packets as u64;
        self.count_forwarded(packets, !decision.inspect());
        io.send_all(port, burst);
    }

    /// For packets that the switch has recirculated within their burst.
    pub fn count_recirculated(&mut self, packets: usize) {
        self.recirculated += packets as u64;
        self.count_forwarded(packets, false);
    }

    pub fn packet_out<F: PacketBuffer>(
        &mut self,
        frame: F,
        request: &PacketOut,
        switch: &mut Switch,
        cx: &mut Context<'_, F, impl Io<F>>,
    ) {
        let fate = switch.inject_with(request, frame, cx.now.time(), &mut self.counted(cx));
        self.packet_outs += 1;
        self.forwarded += u64::from(fate == Fate::Forwarded);
    }

    pub fn send_bfd<F: PacketBuffer>(
        &mut self,
        frame: F,
        switch: &mut Switch,
        cx: &mut Context<'_, F, impl Io<F>>,
    ) {
        let fate = switch.send_bfd(frame, cx.now.time(), &mut self.counted(cx));
        self.bfd_packets += 1;
        self.forwarded += u64::from(fate == Fate::Forwarded);
    }

    /// The sender's notice goes back out of its port. The receiver's goes where the flows send it.
    #[cold]
    fn reject<F: PacketBuffer>(
        &mut self,
        mut frames: RejectFrames,
        frame: F,
        switch: &mut Switch,
        cx: &mut Context<'_, F, impl Io<F>>,
    ) {
        if let Some(arrival) = frame.metadata().and_then(Metadata::arrival) {
            frames.answer_sender_of(arrival.head(), arrival.frame_len());
        }
        let notice = |bytes: &Option<Vec<u8>>| frame.with_bytes(bytes.as_ref()?);
        let in_port = frame.ingress_port();
        let ports = switch.bridges().ports_of(in_port);
        if ports.contains(in_port)
            && ports.config(in_port).tx_refusal().is_none()
            && let Some(notice) = notice(&frames.to_sender)
        {
            if ports.tunnel(in_port).is_some() {
                let fate = switch.answer_in_tunnel(notice, cx.now.time(), &mut self.counted(cx));
                self.count_reset(fate);
            } else {
                self.counted(cx).output(in_port, notice);
            }
        }
        if let Some(notice) = notice(&frames.to_receiver) {
            // No later pass is to inspect it, since its connection is blocked.
            let decision = Decision::MISS.inspected();
            let fate = switch.execute(decision, notice, cx.now.time(), &mut self.counted(cx));
            self.count_reset(fate);
        }
        self.counted(cx).discard(DropReason::Rule, frame);
    }

    fn count_reset(&mut self, fate: Fate) {
        self.resets += 1;
        self.forwarded += u64::from(fate == Fate::Forwarded);
    }

    pub fn report(&self, stats: &mut Stats) {
        self.drops.report(stats);
        let copies = self.sent + self.recirculated + self.held - self.forwarded;
        stats.add(
            &CREATED,
            &[],
            copies + self.packet_outs + self.resets + self.bfd_packets,
        );
        stats.add(&RECIRCULATIONS, &[], self.recirculated);
        stats.add(&QUEUED, &[], self.fragments.len() as u64);
    }

    /// For a datapath that inspects.
    pub fn report_exemptions(&self, stats: &mut Stats) {
        stats.add(&UNINSPECTED, &[("cause", "bypass")], self.bypassed);
        stats.add(&UNINSPECTED, &[("cause", "policy")], self.exempted);
        stats.add(&UNINSPECTED, &[("cause", "packet_out")], self.packet_outs);
    }

    #[inline(always)]
    fn count_forwarded(&mut self, packets: usize, is_uninspected: bool) {
        self.forwarded += packets as u64;
        if is_uninspected {
            self.bypassed += packets as u64;
        }
    }

    #[inline(always)]
    fn counted<'a, F, I>(&'a mut self, cx: &'a mut Context<'_, F, I>) -> Counted<'a, F, I> {
        Counted {
            actions: self,
            io: cx.io,
            earlier: cx.recirculated.len(),
            recirculated: &mut cx.recirculated,
        }
    }
}

impl<F: PacketBuffer, I: Io<F>> Egress<F> for Counted<'_, F, I> {
    #[inline]
    fn output(&mut self, port: PortId, frame: F) {
        self.actions.sent += frame.packets() as u64;
        self.io.send(port, frame);
    }

    #[inline]
    fn discard(&mut self, reason: DropReason, frame: F) {
        self.actions.drops.add(reason, frame.packets());
        self.io.free(frame);
    }

    /// The copies of one frame have their passes in the order of its actions, before any other frame.
    #[inline]
    fn recirculate(&mut self, frame: F) {
        self.actions.recirculated += frame.packets() as u64;
        match self.recirculated.len() == self.earlier {
            true => self.recirculated.push(frame),
            false => self.recirculated.insert(self.earlier, frame),
        }
    }

    fn hold_fragment(&mut self, datagram: DatagramId, frame: F, now: Timestamp) {
        self.hold(datagram, frame, now);
    }

    fn release_fragments(&mut self, datagram: DatagramId, first: &F) {
        self.release(datagram, first);
    }

    fn bfd(&mut self, port: PortId, packet: ControlPacket) {
        self.io.bfd(port, packet);
    }

    fn packet_in(&mut self, why: PacketIn, frame: &F) {
        self.io.packet_in(why, frame);
    }

    fn packet_in_with(&mut self, op: &Arc<ControllerOp>, frame: &F) {
        self.io.packet_in_with(op, frame);
    }
}
