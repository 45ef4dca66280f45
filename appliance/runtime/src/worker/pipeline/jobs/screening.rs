//! The step before inspection: a frame's remote address is sought in the block lists.
//!
//! It costs the same for every frame, so it is no job of the surge queue.

use weir_detect::Job;
use weir_dpdk::Mbuf;
use weir_measure::Timestamp;
use weir_reputation::BlocklistVerdict;
use weir_switch::{Decision, MAX_BURST};

use super::{Jobs, Onward};
use crate::worker::ledger::Loss;

impl Jobs {
    #[inline]
    pub(super) fn screen(
        &mut self,
        frame: Mbuf,
        decision: Decision,
        job: Option<&mut Job>,
        onward: &mut Onward,
    ) {
        let Some(reputation) = &mut self.reputation else {
            return self.inspect(frame, decision, job, onward);
        };
        if let Some(verdict) = reputation.check(frame, decision, onward.moment) {
            self.follow(verdict, job, onward);
        }
    }

    /// Sends on the frames whose lookups have ended by `now`.
    #[inline]
    pub fn release_screened(&mut self, now: Timestamp, onward: &mut Onward) {
        let mut count = 0;
        while let Some(verdict) = self
            .reputation
            .as_mut()
            .and_then(|reputation| reputation.release(now))
        {
            self.follow(verdict, None, onward);
            count += 1;
            if count % MAX_BURST == 0 {
                onward.outbox.transmit(onward.moment);
            }
        }
    }

    /// Treats the lookups that something still waits for as timed out.
    pub fn give_up_lookups(&mut self, onward: &mut Onward) {
        if let Some(reputation) = &self.reputation
            && reputation.is_waiting()
        {
            self.release_screened(reputation.deadline(onward.moment.now), onward);
        }
    }

    /// Whether a frame or an alert waits for a list's answer.
    pub fn awaits_answers(&self) -> bool {
        self.reputation
            .as_ref()
            .is_some_and(|reputation| reputation.is_waiting())
    }

    #[inline]
    fn follow(
        &mut self,
        ((frame, decision), verdict): BlocklistVerdict<(Mbuf, Decision)>,
        job: Option<&mut Job>,
        onward: &mut Onward,
    ) {
        match verdict {
            Ok(()) => self.inspect(frame, decision, job, onward),
            Err(refusal) => onward.outbox.lose(Loss::Screened(refusal), frame),
        }
    }
}
