//! The frames in a worker's surge queue, and the counts of what became of them.

use weir_dpdk::Mbuf;
use weir_measure::{Cycles, Delays, Metric, Stats, Timestamp};
use weir_surge::{Rank, Size, Surge};
use weir_switch::Decision;

use crate::worker::ledger::QUEUED;

static JOBS: Metric = Metric::counter(
    "weir_surge_jobs_total",
    "Packets that entered the surge queue.",
);
static SHED: Metric = Metric::counter(
    "weir_surge_shed_packets_total",
    "Packets whose job was given up.",
);
static DEPTH: Metric = Metric::gauge("weir_surge_queue_packets", "Packets in the surge queue.");
static DELAY: Metric = Metric::histogram(
    "weir_surge_delay_seconds",
    "How long the packets that were served had waited.",
);

/// What a frame waits for.
pub enum Need {
    /// A walk, or its turn behind a frame that needs one.
    Switching(Decision),
    /// Its verdict, after which the switch's decision applies.
    Verdict(weir_detect::Job, Decision),
    /// Inspection alone: it is a copy of a frame that has been forwarded.
    Inspection(weir_detect::Job),
}

pub struct Waiting {
    pub frame: Mbuf,
    pub need: Need,
    pub since: Timestamp,
}

/// How far one turn has brought a job.
pub enum Step<T> {
    Finished(T),
    /// It has this much left to do.
    Paused(Cycles),
}

pub struct WaitingRoom {
    surge: Surge<Waiting>,
    for_switching: u64,
    for_verdict: u64,
    pub shed: u64,
    delays: Delays,
}

impl WaitingRoom {
    pub fn new(surge: Surge<Waiting>) -> Self {
        Self {
            surge,
            for_switching: 0,
            for_verdict: 0,
            shed: 0,
            delays: Delays::default(),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.surge.is_empty()
    }

    /// Whether any frame waits to be switched.
    #[inline]
    pub fn has_walks(&self) -> bool {
        self.for_switching > 0
    }

    #[inline]
    pub fn holds(&self, lane: u64) -> bool {
        self.surge.holds(lane)
    }

    /// Hands the frame back, as shed, if not even the room above the limits is free.
    #[inline]
    pub fn admit(&mut self, lane: u64, cycles: Cycles, waiting: Waiting) -> Option<Waiting> {
        if let Some(count) = self.count_of(&waiting.need) {
            *count += 1;
        }
        let size = Size {
            cycles,
            bytes: waiting.frame.len() as u32,
        };
        let refused = self.surge.admit(lane, waiting, size).err()?;
        Some(self.note_shed(refused))
    }

    /// Call it in every round, and [`WaitingRoom::shed_excess`] after it.
    #[inline]
    pub fn exchange(&mut self, now: Timestamp) {
        self.surge.exchange(now);
    }

    /// One of the costliest frames, while there are too many.
    #[inline]
    pub fn shed_excess(&mut self) -> Option<Waiting> {
        let costliest = self.surge.shed()?;
        Some(self.note_shed(costliest))
    }

    /// Any frame, to be given up.
    pub fn shed_any(&mut self) -> Option<Waiting> {
        let next = self.surge.drain()?;
        Some(self.note_shed(next))
    }

    /// Lets `work` at the cheapest job, if there is one up to `cutoff`. A finished job comes out with its result.
    #[inline]
    pub fn serve<T>(
        &mut self,
        cutoff: Rank,
        now: Timestamp,
        work: impl FnOnce(&mut Waiting) -> Step<T>,
    ) -> Option<Option<(Waiting, T)>> {
        let mut turn = self.surge.serve_up_to(cutoff)?;
        Some(match work(turn.job()) {
            Step::Paused(estimate) => {
                turn.pause(estimate);
                None
            }
            Step::Finished(result) => {
                let served = turn.finish();
                self.delays.add(now.since(served.since));
                Some((self.note_leaving(served), result))
            }
        })
    }

    pub fn report(&self, stats: &mut Stats) {
        stats.add(&JOBS, &[], self.surge.arrivals());
        stats.add(&SHED, &[], self.shed);
        stats.add(&DEPTH, &[], self.surge.len() as u64);
        stats.add(&QUEUED, &[], self.for_switching + self.for_verdict);
        self.delays.report(&DELAY, stats);
        self.surge.rank_queue().report(stats);
    }

    #[inline]
    fn note_shed(&mut self, waiting: Waiting) -> Waiting {
        self.shed += 1;
        self.note_leaving(waiting)
    }

    #[inline]
    fn note_leaving(&mut self, waiting: Waiting) -> Waiting {
        if let Some(count) = self.count_of(&waiting.need) {
            *count -= 1;
        }
        waiting
    }

    #[inline]
    fn count_of(&mut self, need: &Need) -> Option<&mut u64> {
        match need {
            Need::Switching(_) => Some(&mut self.for_switching),
            Need::Verdict(..) => Some(&mut self.for_verdict),
            Need::Inspection(_) => None,
        }
    }
}
