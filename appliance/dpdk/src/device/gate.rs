//! Keeps a worker off a queue while the control side resets or closes its device.
//!
//! A worker never waits here. It finds the gate barred, and leaves the queue alone.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const OPEN: u8 = 0;
const IN_USE: u8 = 1;
const BARRED: u8 = 2;

/// Each has a cache line to itself, since its worker writes it for every burst.
#[derive(Debug, Default)]
#[repr(align(64))]
pub(crate) struct Gate(AtomicU8);

impl Gate {
    /// Does `work` unless the gate is barred.
    #[inline]
    pub fn pass<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        (self.0.compare_exchange(OPEN, IN_USE, Acquire, Relaxed)).ok()?;
        let outcome = work();
        self.0.store(OPEN, Release);
        Some(outcome)
    }

    /// Waits until the worker has left.
    pub fn bar(&self) {
        while self.0.compare_exchange(OPEN, BARRED, Acquire, Relaxed) == Err(IN_USE) {
            std::thread::yield_now();
        }
    }

    /// Undoes [`Gate::bar`].
    pub fn open(&self) {
        self.0.compare_exchange(BARRED, OPEN, Release, Relaxed).ok();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;
    use std::thread;

    use super::*;

    #[test]
    fn no_worker_is_inside_while_the_gate_is_barred() {
        let gate = Gate::default();
        let (is_inside, is_over) = (AtomicBool::new(false), AtomicBool::new(false));
        let work = || {
            is_inside.store(true, Relaxed);
            thread::yield_now();
            is_inside.store(false, Relaxed);
        };
        let intrusions = thread::scope(|scope| {
            scope.spawn(|| {
                while !is_over.load(Relaxed) {
                    gate.pass(work);
                    thread::yield_now();
                }
            });
            let intrudes = |_: &u32| {
                while !is_inside.load(Relaxed) {
                    thread::yield_now();
                }
                gate.bar();
                let intrudes = is_inside.load(Relaxed) || gate.pass(|| ()).is_some();
                gate.open();
                intrudes
            };
            let intrusions = (0..20).filter(intrudes).count();
            is_over.store(true, Relaxed);
            intrusions
        });
        assert_eq!(intrusions, 0);
    }
}
