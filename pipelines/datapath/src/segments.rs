//! How far the inspection of a frame has come that stands for several TCP segments.
//!
//! The inspector never sees such a frame. It is given each segment in turn, with the bytes that it has
//! on a wire, so rules and counters cannot tell that the frame was not cut. The frame stays whole
//! unless those segments get different verdicts.

use weir_detect::{Job, Verdict};
use weir_measure::Cycles;

use crate::next::{Next, Run};

/// Goes with the frame's [`Job`], which is that of the first segment without a verdict.
#[derive(Default)]
pub(crate) struct Segments {
    count: usize,
    judged: usize,
    /// What each one after the job's own is expected to cost.
    each: Cycles,
    /// The verdicts that are not to forward, in order.
    refused: Vec<Run>,
}

impl Segments {
    /// `job` is that of the first, and has not been run.
    #[inline]
    pub fn new(count: usize, job: &Job) -> Self {
        Self {
            count,
            each: job.recurring_estimate(),
            ..Self::default()
        }
    }

    /// The number of the segment that the job is about, unless all have their verdicts.
    #[inline]
    pub fn current(&self) -> Option<usize> {
        (self.judged < self.count).then_some(self.judged)
    }

    /// How many have no verdict yet.
    #[inline]
    pub fn left(&self) -> usize {
        self.count - self.judged
    }

    /// What those are expected to cost.
    #[inline]
    pub fn estimate(&self, job: &Job) -> Cycles {
        job.estimate() + Cycles(self.each.0.saturating_mul(self.left() as u64 - 1))
    }

    /// The estimate with which the whole frame has the rank of what is left of it. Segments that are
    /// done must not make a costly one behind them look cheap.
    #[inline]
    pub fn ranked_estimate(&self, job: &Job) -> Cycles {
        match self.estimate(job) {
            estimate if self.judged == 0 => estimate,
            estimate => Cycles(estimate.0.saturating_mul(self.count as u64) / self.left() as u64),
        }
    }

    /// Gives the current segment its verdict.
    #[inline]
    pub fn judge(&mut self, verdict: Verdict) {
        let number = self.judged;
        self.judged += 1;
        match (self.refused.last_mut(), verdict) {
            (_, Verdict::Forward) => {}
            (Some((run, same @ Verdict::Drop(_))), next) if run.end == number && *same == next => {
                run.end += 1;
            }
            (_, verdict) => self.refused.push((number..number + 1, verdict)),
        }
    }

    /// Where the frame goes, now that every segment has its verdict.
    pub fn conclude(&mut self) -> Next<'static> {
        let refused = std::mem::take(&mut self.refused);
        match &refused[..] {
            [] => Next::Actions(Verdict::Forward),
            [(run, verdict)] if run.len() == self.count => Next::Actions(verdict.clone()),
            _ => Next::Cut(refused.into()),
        }
    }
}
