//! The end of a frame's way: the switch's actions, or a verdict against it.

use weir_detect::{DropReason, RejectFrames, Verdict};
use weir_dpdk::{Mbuf, Pool};
use weir_switch::{Decision, Egress, Fate, Frame, Switch};

use crate::clock::Moment;
use crate::worker::inspection::Inspection;
use crate::worker::ledger::Loss;
use crate::worker::outbox::Outbox;

/// The stages that lie ahead of a frame, for the length of one burst or one round of the queue.
pub struct Onward<'a> {
    pub switch: &'a mut Switch,
    pub inspection: Option<&'a mut Inspection>,
    pub outbox: &'a mut Outbox,
    pub pool: Pool,
    pub moment: Moment,
}

impl Onward<'_> {
    #[inline]
    pub fn forward(&mut self, frame: Mbuf, decision: Decision) {
        let fate = self
            .switch
            .execute(decision, frame, self.moment.now, self.outbox);
        self.outbox.forwarded += u64::from(fate == Fate::Forwarded);
    }

    #[inline]
    pub fn obey(&mut self, verdict: Verdict, frame: Mbuf, decision: Decision) {
        match verdict {
            Verdict::Forward => self.forward(frame, decision),
            Verdict::Drop(reason) => self.outbox.lose(Loss::Verdict(reason), frame),
            Verdict::Reject(frames) => self.reject(&frames, frame),
        }
    }

    /// The sender's notice goes back out of its port. The receiver's goes where the flows send it.
    #[cold]
    fn reject(&mut self, frames: &RejectFrames, frame: Mbuf) {
        let [to_sender, to_receiver] = [&frames.to_sender, &frames.to_receiver].map(|bytes| {
            let mut notice = self.pool.frame(&[bytes.as_ref()?])?;
            notice.set_port(frame.port());
            notice.set_time(frame.time());
            Some(notice)
        });
        if let Some(notice) = to_sender {
            self.outbox.output(frame.in_port(), notice);
        }
        if let Some(notice) = to_receiver {
            self.outbox.made += 1;
            self.forward(notice, Decision::MISS);
        }
        self.outbox.lose(Loss::Verdict(DropReason::Rule), frame);
    }
}
