//! The surge queue of one worker.
//!
//! Every job that is admitted comes out once, finished or shed. Every flow queue either has its
//! turn or has one live entry in the ranking. Nothing is allocated after [`Surge::new`].

mod fairness;
mod turn;

use slab::Slab;
use weir_measure::{Cycles, Timestamp};
use weir_slots::{Links, Lists};

pub use self::turn::Turn;
use crate::flow_index::FlowIndex;
use crate::flow_queue::{FlowQueue, Slot};
use crate::ranking::Ranking;
use crate::{Discipline, End, Hffs, Limits, Rank, RankQueue, Size, Tick};

/// A turn lasts for about this much work, so that a busy flow queue does not pay for a pop with
/// each job.
const TURN: Cycles = Cycles(20_000);

/// The number of the one list that each of a queue's [`Lists`] has.
const ALL: usize = 0;

/// Jobs of type `J`, waiting for a worker's time.
pub struct Surge<J> {
    discipline: Discipline,
    limits: Limits,
    slots: Slab<Slot<J>>,
    links: Links,
    /// The slots, in order of arrival.
    by_age: Lists,
    flow_queues: Slab<FlowQueue>,
    /// The flow queues, in the order in which they were opened or last had a turn.
    by_wait: Lists,
    flow_queue_of: FlowIndex,
    ranking: Ranking,
    /// The flow queue that has its turn, and the rank by which it got it.
    turn: Option<(usize, Rank)>,
    now: Timestamp,
    bytes: u64,
    arrivals: u64,
    sheds_in_order: bool,
}

impl<J> Surge<J> {
    /// An empty queue, ranked in software.
    pub fn new(discipline: Discipline, limits: Limits) -> Self {
        let queue = Hffs::new(limits.ceiling().jobs * 4);
        Self::on(Box::new(queue), discipline, limits)
    }

    /// An empty queue, ranked in `queue`. A small `queue` lowers the limit on jobs.
    pub fn on(queue: Box<dyn RankQueue>, discipline: Discipline, limits: Limits) -> Self {
        let limits = limits.within(queue.capacity());
        let most = limits.ceiling().jobs;
        Self {
            discipline,
            limits,
            slots: Slab::with_capacity(most + 1),
            links: Links::new(most + 1),
            by_age: Lists::new(1, most + 1),
            flow_queues: Slab::with_capacity(most),
            by_wait: Lists::new(1, most),
            flow_queue_of: FlowIndex::new(most),
            ranking: Ranking::new(queue, most),
            turn: None,
            now: Timestamp::default(),
            bytes: 0,
            arrivals: 0,
            sheds_in_order: false,
        }
    }

    /// Makes a connection's jobs come out in order whether they are finished or shed, for a caller
    /// that forwards the packets of both.
    pub fn shed_in_order(&mut self) {
        self.sheds_in_order = true;
    }

    /// The jobs that wait.
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// Whether no job waits.
    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    /// Every job that waits, in no order.
    pub fn jobs(&self) -> impl Iterator<Item = &J> {
        self.slots.iter().map(|(_, slot)| &slot.job)
    }

    /// Whether a job of `connection` waits, which a later one must not overtake.
    #[inline]
    pub fn holds(&self, connection: u64) -> bool {
        let key = self.discipline.flow_queue_key(connection);
        !self.is_empty() && self.flow_queue_of.get(key).is_some()
    }

    /// The priority queue underneath.
    pub fn rank_queue(&self) -> &dyn RankQueue {
        &*self.ranking.queue
    }

    /// How many jobs have been offered to [`Surge::admit`].
    pub fn arrivals(&self) -> u64 {
        self.arrivals
    }

    /// Jobs that are admitted from here on have waited since `now`.
    #[inline]
    pub fn set_time(&mut self, now: Timestamp) {
        self.now = now;
    }

    /// Sets the time, and lets a rank queue in a device send and receive. Call [`Surge::shed`] afterwards.
    #[inline]
    pub fn exchange(&mut self, now: Timestamp) {
        self.now = now;
        self.ranking.sweep();
        let arrivals = self.arrivals;
        self.ranking.queue.exchange(Tick { now, arrivals });
    }

    /// Any job, to be given up at the end. The rank queue's device is not used again.
    pub fn drain(&mut self) -> Option<J> {
        self.ranking.close();
        self.shed().or_else(|| Some(self.serve()?.finish()))
    }

    /// Puts a job behind the others of its connection. Call [`Surge::shed`] afterwards.
    ///
    /// A job is handed back only at the [ceiling](Limits::ceiling): this one, or when jobs are
    /// [shed in order](Surge::shed_in_order), the oldest of its connection.
    #[inline]
    pub fn admit(&mut self, connection: u64, job: J, size: Size) -> Result<(), J> {
        self.arrivals += 1;
        let ceiling = self.limits.ceiling();
        if self.len() >= ceiling.jobs
            || self.bytes > ceiling.bytes
            || !self.ranking.has_room_beside(self.flow_queues.len())
        {
            return Err(self.refuse(connection, job, size));
        }
        let key = self.discipline.flow_queue_key(connection);
        let id = self.flow_queue_of.get(key).unwrap_or_else(|| {
            let id = self.flow_queues.insert(FlowQueue::new(self.now));
            self.flow_queue_of.insert(key, id);
            self.by_wait.push(ALL, id as u32);
            id
        });
        self.append(id, job, size);
        let flow_queue = &mut self.flow_queues[id];
        let rank = self.discipline.rank(flow_queue);
        match flow_queue.jobs() {
            1 => self.ranking.enter(id, flow_queue, rank),
            _ => self.ranking.revise(id, flow_queue, rank),
        }
        Ok(())
    }

    #[cold]
    fn refuse(&mut self, connection: u64, job: J, size: Size) -> J {
        let key = self.discipline.flow_queue_key(connection);
        let Some(id) = self.flow_queue_of.get(key).filter(|_| self.sheds_in_order) else {
            return job;
        };
        self.append(id, job, size);
        let oldest = self.remove(id, self.flow_queues[id].oldest());
        self.rerank(id);
        oldest
    }

    /// A job of the costliest flow queue, for as long as the queue is over a limit.
    #[inline]
    pub fn shed(&mut self) -> Option<J> {
        loop {
            let excess = self
                .len()
                .saturating_sub(self.limits.jobs)
                .max(usize::from(self.bytes > self.limits.bytes));
            if excess > 0 {
                self.end_turn();
            }
            let id = self.ranking.take(End::Max, excess)?;
            let (placed, rank) = self.leave_ranking(id);
            // An answer can come after the need has passed, or for a flow queue that has become
            // cheaper.
            let victim = (excess > 0 && !placed.is_well_above(rank))
                .then(|| self.remove(id, self.victim(id)));
            self.flow_queues[id].has_overflowed |= victim.is_some();
            self.requeue(id);
            if victim.is_some() {
                return victim;
            }
        }
    }

    /// The job to work on next: the oldest of the cheapest flow queue.
    #[inline]
    pub fn serve(&mut self) -> Option<Turn<'_, J>> {
        self.serve_up_to(Rank::MAX)
    }

    /// The same, but under WSJF no flow queue that costs more a byte than `cutoff` gets a turn.
    #[inline]
    pub fn serve_up_to(&mut self, cutoff: Rank) -> Option<Turn<'_, J>> {
        let mut refused = 0;
        loop {
            let Some((id, granted)) = self.turn else {
                let id = self.ranking.take(End::Min, usize::MAX)?;
                let (placed, rank) = self.leave_ranking(id);
                if self.discipline != Discipline::Wsjf || rank.min(placed) <= cutoff {
                    self.turn = Some((id, placed));
                    self.grant_credit(id);
                    self.note_turn(id);
                    continue;
                }
                self.requeue(id);
                // From a device, cheaper flow queues may follow in the answers to later pops.
                refused += 1;
                if refused >= self.ranking.queue.window() {
                    return None;
                }
                continue;
            };
            let flow_queue = &self.flow_queues[id];
            if flow_queue.credit >= self.slots[flow_queue.oldest()].size.cycles
                && !self.discipline.rank(flow_queue).is_well_above(granted)
            {
                return Some(Turn::new(self, id));
            }
            self.end_turn();
        }
    }

    /// Fair queueing makes a flow queue save up for a long job. The others have ranked it already.
    fn grant_credit(&mut self, id: usize) {
        let flow_queue = &mut self.flow_queues[id];
        flow_queue.credit = match self.discipline {
            Discipline::Fq => flow_queue.credit + TURN,
            _ => self.slots[flow_queue.oldest()].size.cycles.max(TURN),
        };
    }

    /// Shedding the newest job keeps what is inspected contiguous, but one costly job at the front
    /// should not take the cheap ones behind it along. Only the oldest can leave in order.
    fn victim(&self, id: usize) -> usize {
        let (oldest, newest) = (
            self.flow_queues[id].oldest(),
            self.flow_queues[id].newest(&self.links),
        );
        let front_is_costlier = self.slots[oldest]
            .size
            .rank()
            .is_well_above(self.slots[newest].size.rank());
        if self.sheds_in_order || self.discipline == Discipline::Wsjf && front_is_costlier {
            oldest
        } else {
            newest
        }
    }

    /// For a flow queue whose entry has come out: the rank of that entry, and the flow queue's
    /// present one.
    #[inline]
    fn leave_ranking(&mut self, id: usize) -> (Rank, Rank) {
        let rank = self.discipline.rank(&self.flow_queues[id]);
        (
            self.flow_queues[id]
                .entry
                .take()
                .map_or(rank, |(_, placed)| placed),
            rank,
        )
    }

    #[inline]
    fn append(&mut self, id: usize, job: J, size: Size) {
        let new = Slot {
            job,
            size,
            since: self.now,
            flow_queue: id as u32,
            has_begun: false,
        };
        let slot = self.flow_queues[id].append(&mut self.slots, &mut self.links, new);
        self.by_age.push(ALL, slot);
        self.bytes += u64::from(size.bytes);
    }

    #[inline]
    fn remove(&mut self, id: usize, slot: usize) -> J {
        let Slot { job, size, .. } =
            self.flow_queues[id].remove(&mut self.slots, &mut self.links, slot);
        self.by_age.remove(ALL, slot as u32);
        self.bytes -= u64::from(size.bytes);
        job
    }

    #[inline]
    fn end_turn(&mut self) {
        if let Some((id, _)) = self.turn.take() {
            self.tie_if_busy(id);
            self.requeue(id);
        }
    }

    /// For a flow queue whose jobs have changed, wherever it is: ranks it again, or closes it.
    #[inline]
    fn rerank(&mut self, id: usize) {
        let flow_queue = &mut self.flow_queues[id];
        if flow_queue.entry.is_none() {
            self.end_turn();
        } else if flow_queue.jobs() == 0 {
            self.ranking.withdraw(flow_queue);
            self.requeue(id);
        } else {
            let rank = self.discipline.rank(flow_queue);
            self.ranking.revise(id, flow_queue, rank);
        }
    }

    /// Ranks a flow queue that has no entry, or closes it if it has no job.
    #[inline]
    fn requeue(&mut self, id: usize) {
        let flow_queue = &mut self.flow_queues[id];
        if flow_queue.jobs() == 0 {
            self.flow_queues.remove(id);
            self.flow_queue_of.remove(id);
            self.by_wait.remove(ALL, id as u32);
            if self.is_empty() {
                self.ranking.untie();
            }
        } else {
            let rank = self.discipline.rank(flow_queue);
            self.ranking.enter(id, flow_queue, rank);
        }
    }
}
