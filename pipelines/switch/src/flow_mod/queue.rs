//! The flow mods of all workers, in the one order in which every copy of the tables makes them.
//!
//! A worker puts one here before its packet is sent, and makes it in its own copy. The others do so before their
//! next bursts, so the answer to that packet finds the flow, whichever worker it comes to. The control side makes
//! it in the master copy in its own time, and the snapshots that it publishes say how far it has got.
//!
//! It is a ring that is twice as long as the control side may be behind. So no slot is written while that reads
//! it, and a worker never waits for the control side.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use weir_measure::Timestamp;

use super::{Effect, FlowMod, Request};

/// The most that wait for the control side.
const BACKLOG: u64 = 4096;
const SLOTS: u64 = 2 * BACKLOG;
/// Each takes some time of every worker, so there are at most 10,000 a second.
const INTERVAL: Duration = Duration::from_micros(100);
/// They may run this far ahead of that rate.
const BURST: Duration = Duration::from_millis(400);

/// A request with its number.
type Slot = RwLock<Option<(u64, Request)>>;

#[derive(Debug)]
pub(crate) struct FlowModQueue {
    slots: LazyLock<Box<[Slot]>>,
    /// The number of the next.
    end: AtomicU64,
    /// That of the first which the control side has not taken.
    taken: AtomicU64,
    /// The time up to which the rate has been used, in nanoseconds.
    paid_until: AtomicU64,
    writer: Mutex<()>,
}

impl FlowModQueue {
    pub fn new() -> Self {
        Self {
            slots: LazyLock::new(|| (0..SLOTS).map(|_| Slot::default()).collect()),
            end: AtomicU64::new(0),
            taken: AtomicU64::new(0),
            paid_until: AtomicU64::new(0),
            writer: Mutex::default(),
        }
    }

    #[inline]
    pub fn end(&self) -> u64 {
        self.end.load(Acquire)
    }

    /// Adds a flow mod. A refusal takes no lock, so each worker may pass a limit by one.
    pub fn push(&self, flow_mod: Arc<FlowMod>, now: Timestamp) -> Result<(), Effect> {
        let paid_until = || Timestamp::from_nanos(self.paid_until.load(Relaxed));
        if paid_until().since(now) >= BURST {
            return Err(Effect::Rate);
        } else if self.end() >= self.taken.load(Relaxed) + BACKLOG {
            return Err(Effect::Backlog);
        }
        let request = Request::new(flow_mod, now);
        let _writer = self.writer.lock();
        let number = self.end();
        (self.paid_until).store((paid_until().max(now) + INTERVAL).as_nanos(), Relaxed);
        *self.slots[(number % SLOTS) as usize].write() = Some((number, request));
        self.end.store(number + 1, Release);
        Ok(())
    }

    /// Those from the number `first` on, and the number after them. A worker that is so far behind that some
    /// are gone has a snapshot waiting which has them.
    pub fn since(&self, first: u64) -> (Vec<Request>, u64) {
        let end = self.end();
        let get = |number| match &*self.slots[(number % SLOTS) as usize].read() {
            Some((found, request)) if *found == number => Some(request.clone()),
            _ => None,
        };
        let numbers = first.max(end.saturating_sub(SLOTS))..end;
        (numbers.filter_map(get).collect(), end)
    }

    /// The control side has taken those before this number.
    pub fn release(&self, end: u64) {
        self.taken.store(end, Relaxed);
    }
}
