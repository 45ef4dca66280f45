//! Takes up the packets that have waited: those whose turn has come, and those that are shed.

use weir_detect::{Job, Progress, Verdict};
use weir_measure::Timestamp;
use weir_packet::DropReason;
use weir_switch::MAX_BURST;

use super::Datapath;
use crate::config::Overload;
use crate::context::Context;
use crate::frame::PacketBuffer;
use crate::io::Io;
use crate::next::{Classified, Next};
use crate::now::Now;
use crate::scheduler::{Frozen, QueuedJob, Scheduler, Turn, Wait};

impl Datapath {
    /// Resumes the packets whose lookups have ended, and then queued jobs, the cheapest first, for
    /// about [`POLL_BUDGET`](crate::POLL_BUDGET), and then those that have waited longest, for their share
    /// of the time. Call it after each round of the ports.
    #[inline]
    pub fn serve<F: PacketBuffer>(
        &mut self,
        scheduler: &mut Scheduler<F>,
        now: Now,
        io: &mut impl Io<F>,
    ) {
        let mut cx = Context::resuming(scheduler, io, now);
        self.resume_lookups(now.time(), &mut cx);
        cx.scheduler().exchange(now);
        self.shed_excess(&mut cx);
        while let Some(packet) = cx.scheduler().next_expired() {
            self.shed(packet, &mut cx);
        }
        let mut resumed = 0;
        if let Some(mut slice) = cx.scheduler().begin_slice() {
            while let Some(scheduler) = &mut cx.scheduler
                && let Some(turn) = scheduler.next_turn(&mut slice)
            {
                if let Some((packet, next)) = self.take_turn(turn, now, cx.io) {
                    self.resume(packet, next, &mut resumed, &mut cx);
                }
            }
            cx.scheduler().end_slice(slice);
        }
        while let Some(scheduler) = &mut cx.scheduler
            && let Some((turn, shared)) = scheduler.next_shared_turn()
        {
            let outcome = self.take_turn(turn, now, cx.io);
            scheduler.end_shared_turn(shared);
            if let Some((packet, next)) = outcome {
                self.resume(packet, next, &mut resumed, &mut cx);
            }
        }
    }

    /// The input has ended: treats the lookups under way as timed out, and sheds every job.
    pub fn shed_all<F: PacketBuffer>(
        &mut self,
        scheduler: &mut Scheduler<F>,
        now: Now,
        io: &mut impl Io<F>,
    ) {
        let mut cx = Context::resuming(scheduler, io, now);
        loop {
            // A recirculated packet may have to wait once more.
            if let Some(blocklists) = self.blocklists.as_ref().filter(|it| it.is_waiting()) {
                self.resume_lookups(blocklists.deadline(now.time()), &mut cx);
            }
            let Some(packet) = cx.scheduler().drain() else {
                break;
            };
            self.shed(packet, &mut cx);
            cx.io.flush(now);
        }
    }

    #[inline]
    fn resume_lookups<F: PacketBuffer, I: Io<F>>(&mut self, by: Timestamp, cx: &mut Context<F, I>) {
        let mut count = 0;
        while let Some(blocklists) = &mut self.blocklists
            && let Some((packet, next)) = blocklists.resume(by, &mut self.switch, cx)
        {
            self.resume(packet, next, &mut count, cx);
        }
    }

    /// `count` is of the packets resumed so far, which go out a burst at a time.
    #[inline(always)]
    fn resume<F: PacketBuffer, I: Io<F>>(
        &mut self,
        packet: Classified<F>,
        next: Next<'static>,
        count: &mut usize,
        cx: &mut Context<F, I>,
    ) {
        match next {
            Next::Actions(_) | Next::Cut(_) => {
                self.actions.execute(packet, next, &mut self.switch, cx)
            }
            earlier => self.reenter(packet, earlier, cx),
        }
        self.recirculate(cx);
        *count += 1;
        if count.is_multiple_of(MAX_BURST) {
            cx.io.flush(cx.now);
        }
    }

    /// Has the stage for which a packet waits do its work, or some of it. Gives the packet, if it goes on.
    #[inline(always)]
    fn take_turn<F: PacketBuffer>(
        &mut self,
        mut turn: Turn<'_, F>,
        now: Now,
        io: &mut impl Io<F>,
    ) -> Option<(Classified<F>, Next<'static>)> {
        let (is_signal, is_shared) = (turn.signal_congestion(), turn.is_shared);
        let (frame, wait, queued) = turn.packet();
        let queued = queued.filter(|queued| !self.is_exempt(frame, wait, &queued.job, now));
        let next = match queued.zip(self.inspection.as_mut()) {
            Some((QueuedJob { job, segments }, stage)) if frame.packets() > 1 => {
                stage.run_large(job, segments, is_signal, is_shared, frame, io)
            }
            _ if is_signal => Some(Next::Actions(Verdict::Drop(DropReason::Congestion))),
            Some((queued, stage)) => match stage.resume(&mut queued.job, frame, io) {
                Progress::Done(verdict) => Some(Next::Actions(verdict)),
                Progress::Yielded => None,
            },
            None => Some(Next::Actions(Verdict::Forward)),
        };
        let Some(next) = next else {
            turn.pause();
            return None;
        };
        let Frozen { frame, wait } = turn.finish();
        match wait {
            Wait::Upcall(decision, _) => {
                let mut packet = Classified { frame, decision };
                self.upcalls.resume(&mut packet, &mut self.switch, now);
                Some((packet, Next::Steering))
            }
            Wait::Verdict(_, decision, _) => Some((Classified { frame, decision }, next)),
            Wait::Copy(_) => None,
        }
    }

    /// A packet that has waited as exempt stays so only if the tables by which it leaves agree, and
    /// those that waited before it have not had its connection blocked.
    #[inline]
    fn is_exempt(
        &mut self,
        frame: &impl PacketBuffer,
        wait: &mut Wait,
        job: &Job,
        now: Now,
    ) -> bool {
        match wait {
            Wait::Verdict(_, decision, _) if !decision.inspect() => {
                *decision = self.switch.revalidate(*decision, frame, now.time());
                // To wait again on a later pass would put it behind the rest of its connection.
                if decision.is_settled_elsewhere() {
                    *decision = decision.inspected();
                }
                if let Some(inspection) = &mut self.inspection {
                    inspection.uphold_block(decision, job, frame);
                }
                !decision.inspect()
            }
            _ => false,
        }
    }

    #[inline]
    pub(super) fn shed_excess<F: PacketBuffer, I: Io<F>>(&mut self, cx: &mut Context<F, I>) {
        while let Some(scheduler) = &mut cx.scheduler
            && let Some(packet) = scheduler.next_to_shed()
        {
            self.shed(packet, cx);
        }
    }

    /// Without its upcall a frame has nowhere to go, even if weir is to fail open.
    #[inline(never)]
    fn shed<F: PacketBuffer, I: Io<F>>(
        &mut self,
        Frozen { frame, mut wait }: Frozen<F>,
        cx: &mut Context<F, I>,
    ) {
        let (Some(scheduler), now, io) = (&mut cx.scheduler, cx.now, &mut *cx.io) else {
            unreachable!("only a scheduler has packets to shed");
        };
        let overload = match wait {
            Wait::Upcall(..) => Overload::Drop,
            Wait::Verdict(..) => scheduler.overload(),
            Wait::Copy(_) => Overload::Forward,
        };
        let id = wait.job();
        let shed = |QueuedJob { job, segments }: &mut QueuedJob| {
            let is_exempt = self.is_exempt(&frame, &mut wait, job, now);
            let stage = self.inspection.as_mut().filter(|_| !is_exempt)?;
            Some(stage.shed(job, segments, &frame, overload, io))
        };
        let next = id.and_then(|id| scheduler.give_up(id, shed));
        let (Wait::Upcall(decision, _) | Wait::Verdict(_, decision, _)) = wait else {
            return;
        };
        let packet = Classified { frame, decision };
        let next = next.unwrap_or_else(|| Next::Actions(overload.verdict()));
        let cx = &mut Context::resuming(scheduler, io, now);
        self.actions.execute(packet, next, &mut self.switch, cx);
        self.recirculate(cx);
    }
}
