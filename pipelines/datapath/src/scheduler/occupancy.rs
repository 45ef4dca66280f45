//! Counts the frames that wait, by what a later frame has to know so as not to overtake them.

use weir_switch::{Decision, Frame};

use super::frozen::{Frozen, Generation, Wait};
use super::host_pairs::HostPairs;

pub(super) struct Occupancy {
    pub pairs: HostPairs,
    /// The frames that wait for an upcall, or behind one.
    pub upcalls: u64,
    /// Those that wait for a blocklist's answer or a verdict.
    pub examined: u64,
    /// Those among the last whose connection the present tables may exempt: the ones that began to
    /// wait under other tables or for a block, and the exempt ones that wait behind them.
    pub stale: u64,
    generation: Generation,
    /// For the metrics, in packets on a wire: what has ever entered the surge queue, what is in it, and
    /// what waits anywhere and is no copy.
    pub admitted: u64,
    pub queued: u64,
    pub held: u64,
}

impl Occupancy {
    pub fn new() -> Self {
        Self {
            pairs: HostPairs::new(),
            upcalls: 0,
            examined: 0,
            stale: 0,
            generation: Generation::FIRST,
            admitted: 0,
            queued: 0,
            held: 0,
        }
    }

    pub fn note_new_tables(&mut self) {
        self.generation.0 += 1;
        self.stale = self.examined;
    }

    /// Counts a frame that begins to wait for an answer or a verdict.
    #[inline]
    pub fn add_examined(&mut self, decision: Decision) -> Generation {
        self.examined += 1;
        if decision.inspect() && !decision.is_overruled() {
            return self.generation;
        }
        self.stale += 1;
        Generation::NONE
    }

    #[inline]
    pub fn remove_examined(&mut self, generation: Generation) {
        self.examined -= 1;
        self.stale -= u64::from(generation != self.generation);
    }

    /// Counts a frame's packets into the surge queue.
    #[inline]
    pub fn add_packets(&mut self, Frozen { frame, wait }: &Frozen<impl Frame>) {
        let packets = frame.packets() as u64;
        self.admitted += packets;
        self.queued += packets;
        self.held += if wait.holds_its_frame() { packets } else { 0 };
    }

    /// Counts a frame out of the surge queue.
    #[inline]
    pub fn remove(&mut self, Frozen { frame, wait }: &Frozen<impl Frame>) {
        let packets = frame.packets() as u64;
        self.queued -= packets;
        self.held -= if wait.holds_its_frame() { packets } else { 0 };
        match *wait {
            Wait::Upcall(_, pair) => {
                self.upcalls -= 1;
                *self.pairs.upcalls_of(pair) -= 1;
            }
            Wait::Verdict(.., generation) => self.remove_examined(generation),
            Wait::Copy(_) => {}
        }
    }
}
