//! Decides which connection leaves the table next.
//!
//! Established connections may fill seven eighths of the slots, and only another established one can
//! push them out. The rest compete among themselves, so a flood of SYNs evicts nothing but SYNs.
//! In each of the two classes, pinned connections go last for as long as they keep to their share.

use weir_measure::Timestamp;

use super::age::AgeQueue;
use super::{Attached, Entry, Table, client_tuple};
use crate::chunks::GAPS_AT_END;
use crate::{Chunks, Direction, Ending, Flow, Tuple};

/// How many quiet connections one call may put to rest.
const RESTS_PER_CALL: usize = 4;
/// Pinned connections come before others in one slot of this many, if they are two-way and if not.
const PINNED_SHARE: usize = 4;
const PINNED_ONE_WAY_SHARE: usize = 16;

/// A connection that has left the table.
#[derive(Debug)]
pub struct Evicted<'t, T> {
    /// Why it left.
    pub ending: Ending,
    /// Its endpoints, from the client's point of view.
    pub tuple: Tuple,
    /// As in [`Tracked`](super::Tracked).
    pub established: bool,
    /// As in [`Tracked`](super::Tracked).
    pub closed: bool,
    /// Its roles, times and counts.
    pub flow: Flow,
    /// The caller's state.
    pub state: T,
    /// The bytes that were still held behind holes, the client's first.
    pub chunks: Chunks<'t, 'static>,
}

impl<T: Attached> Table<T> {
    /// Removes one connection that has timed out or must give way, if there is one.
    ///
    /// Call it after each packet for as long as [`Table::is_over_limit`], and at least once.
    /// It takes constant time, amortised over the pinned connections, which give up only their memory.
    #[inline]
    pub fn evict(&mut self, now: Timestamp) -> Option<Evicted<'_, T>> {
        self.settle();
        loop {
            let (at, ending) = self.displaced().or_else(|| self.expired(now))?;
            let (_, Entry { state, .. }) = self.entries.get_mut(at)?;
            if ending != Ending::Memory || !state.is_pinned() {
                return self.remove(at, ending);
            }
            state.strip();
            self.entries.charge(at, 0, 0);
        }
    }

    /// Whether memory or slots have run out.
    pub fn is_over_limit(&mut self) -> bool {
        self.settle();
        self.displaced().is_some()
    }

    /// Removes any one connection, at the end of the input.
    pub fn drain(&mut self) -> Option<Evicted<'_, T>> {
        self.settle();
        let at = self.oldest_of(&AgeQueue::ALL)?;
        self.remove(at, Ending::Shutdown)
    }

    pub(super) fn oldest_of(&self, queues: &[AgeQueue]) -> Option<u32> {
        let oldest = |&queue| self.entries.oldest(queue as usize);
        queues.iter().find_map(oldest)
    }

    #[inline]
    fn displaced(&self) -> Option<(u32, Ending)> {
        use AgeQueue::{Active, Closed, Pinned, PinnedOneWay, Replaced, Resting, Tentative};
        let (entries, capacity) = (&self.entries, self.entries.capacity());
        let len = |queue| entries.queue_len(queue as usize);
        let oldest = |others: [AgeQueue; 2], pinned, share| match len(pinned) > capacity / share {
            true => self.oldest_of(&[pinned]),
            false => self.oldest_of(&[others[0], others[1], pinned]),
        };
        if let Some(at) = entries.oldest(Replaced as usize) {
            Some((at, Ending::Replaced))
        } else if entries.charged() > self.limits.memory {
            Some((entries.most_wasteful()?, Ending::Memory))
        } else if entries.len() <= capacity - capacity / 8 {
            None
        } else if len(Resting) + len(Active) + len(Pinned) > capacity - capacity / 8 {
            let at = oldest([Resting, Active], Pinned, PINNED_SHARE)?;
            Some((at, Ending::TableFull))
        } else if entries.len() == capacity {
            let at = oldest([Closed, Tentative], PinnedOneWay, PINNED_ONE_WAY_SHARE)?;
            Some((at, Ending::TableFull))
        } else {
            None
        }
    }

    fn expired(&mut self, now: Timestamp) -> Option<(u32, Ending)> {
        if self.swept == now.as_secs() {
            return None;
        }
        for (queue, ending) in [
            (AgeQueue::Closed, Ending::Closed),
            (AgeQueue::Tentative, Ending::Timeout),
            (AgeQueue::Resting, Ending::Timeout),
            (AgeQueue::PinnedOneWay, Ending::Timeout),
            (AgeQueue::Pinned, Ending::Timeout),
        ] {
            if let Some(at) = self.due(queue, now) {
                return Some((at, ending));
            }
        }
        for _ in 0..RESTS_PER_CALL {
            let Some(at) = self.due(AgeQueue::Active, now) else {
                if self.due(AgeQueue::Resting, now).is_none() {
                    self.swept = now.as_secs();
                }
                break;
            };
            self.entries.requeue(at, AgeQueue::Resting as usize);
            self.lend(at);
            self.entries.get_mut(at)?.1.state.rest();
        }
        self.settle();
        None
    }

    fn due(&self, queue: AgeQueue, now: Timestamp) -> Option<u32> {
        let at = self.entries.oldest(queue as usize)?;
        let (key, entry) = self.entries.get(at)?;
        queue
            .is_due(key, &entry.flow, &self.timeouts, now)
            .then_some(at)
    }

    fn remove(&mut self, at: u32, ending: Ending) -> Option<Evicted<'_, T>> {
        let (key, Entry { flow, tcp, state }) = self.entries.remove(at)?;
        self.counts.ended[ending as usize] += 1;
        self.leaving = tcp;
        for stream in &mut self.leaving.streams {
            stream.give_up_before(stream.highest());
        }
        let tuple = client_tuple(&key, &flow);
        let is_tcp = Direction::BOTH.iter().any(|&way| flow.tcp_flags(way) != 0);
        Some(Evicted {
            ending,
            tuple,
            established: self.leaving.was_established() || !is_tcp && flow.is_two_way(),
            closed: self.leaving.is_over(),
            chunks: Chunks {
                tcp: &mut self.leaving,
                counts: &mut self.counts,
                side: flow.sender(Direction::ToClient),
                fresh: &[],
                gaps_left: GAPS_AT_END,
            },
            flow,
            state,
        })
    }
}
