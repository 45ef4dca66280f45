//! Has a frame that stands for several TCP segments inspected, a [segment](crate::segments) at a time.

use weir_detect::{Disposition, Inspector, Job, Progress, Verdict};
use weir_measure::Cycles;
use weir_packet::DropReason;

use super::{Inspection, allowance_for};
use crate::context::{Context, Events};
use crate::frame::PacketBuffer;
use crate::io::Io;
use crate::next::{Awaited, Next};
use crate::scheduler::{MAX_OVERRUN, POLL_BUDGET};
use crate::segments::Segments;

/// No segment is begun later in a turn than this. It is enough for 64 KiB of ordinary traffic.
const LONGEST_TURN: Cycles = Cycles(4 * POLL_BUDGET.0);

/// Makes `job` that of the next segment, as if that had just arrived.
#[inline]
pub(super) fn move_to(job: &mut Job, segment: &[u8], inspector: &Inspector) {
    job.move_to_segment(segment);
    inspector.appraise(job, segment);
}

impl Inspection {
    /// [`Inspection::start`] for such a frame. Reading its payload is never a cheap job.
    #[inline(never)]
    pub(super) fn start_large<'a, F: PacketBuffer, I: Io<F>>(
        &mut self,
        frame: &F,
        job: &'a mut Job,
        cx: &mut Context<'_, F, I>,
    ) -> Next<'a> {
        if let Some(scheduler) = &mut cx.scheduler {
            (self.inspector).appraise(job, frame.packet(0, &mut self.scratch));
            let is_behind = scheduler.holds(job.flow_queue());
            match job.disposition() {
                Disposition::Drop if is_behind => {
                    return Next::Actions(Verdict::Drop(DropReason::Rule));
                }
                // Segments that differ only in their place in the stream leave that as it is.
                Disposition::Bypass | Disposition::Drop if !is_behind => {
                    scheduler.note_job_done_at_once(frame, self.is_inline(job));
                }
                _ => {
                    let verdict = self.put_off(job, frame, scheduler, cx.io);
                    return verdict.map_or(Next::Freeze(Awaited::Verdict(job)), Next::Actions);
                }
            }
        }
        self.complete_segments(job, frame, cx.io)
    }

    fn complete_segments<F: PacketBuffer>(
        &mut self,
        job: &mut Job,
        frame: &F,
        io: &mut impl Io<F>,
    ) -> Next<'static> {
        let (started, mut segments) = (self.counter.now(), Segments::new(frame.packets(), job));
        while let Some(number) = segments.current() {
            let bytes = frame.packet(number, &mut self.scratch);
            job.move_to_segment(bytes);
            let events = &mut Events::of(frame, io);
            segments.judge(match self.profiles_rules {
                true => self.inspector.inspect_and_time_decoded(job, bytes, events),
                false => self.inspector.inspect_decoded(job, bytes, events),
            });
        }
        io.charge(frame, self.counter.now() - started);
        segments.conclude()
    }

    /// One turn of such a frame. Gives where it goes, unless it has yielded: each segment does so as a
    /// packet of its own would, and the frame once they have together proved much costlier than was thought.
    ///
    /// With `drops_one`, its first segment is dropped to tell the sender to slow down. A turn that `is_shared`
    /// is for one segment, since a whole frame would use up the share that pings and handshakes live on.
    #[inline(never)]
    pub fn run_large<F: PacketBuffer>(
        &mut self,
        job: &mut Job,
        segments: &mut Segments,
        drops_one: bool,
        is_shared: bool,
        frame: &F,
        io: &mut impl Io<F>,
    ) -> Option<Next<'static>> {
        let granted = allowance_for(segments.estimate(job)).min(LONGEST_TURN);
        let started = self.counter.now();
        let mut signal = drops_one.then_some(Progress::Done(Verdict::Drop(DropReason::Congestion)));
        let mut bytes = frame.packet(segments.current()?, &mut self.scratch);
        loop {
            let allowance = allowance_for(job.estimate()).min(POLL_BUDGET);
            let run = || (self.inspector).run(job, bytes, allowance, &mut Events::of(frame, io));
            let Progress::Done(verdict) = signal.take().unwrap_or_else(run) else {
                break;
            };
            segments.judge(verdict);
            let Some(next) = segments.current() else {
                break;
            };
            bytes = frame.packet(next, &mut self.scratch);
            move_to(job, bytes, &self.inspector);
            if is_shared || self.counter.now() - started + job.estimate() > granted {
                break;
            }
        }
        let spent = self.counter.now() - started;
        io.charge(frame, spent.min(granted + MAX_OVERRUN));
        segments.current().is_none().then(|| segments.conclude())
    }
}
