//! Bounds the work of listing candidate rules.
//!
//! Hundreds of rules can share a literal of a few bytes, so even listing them is work that a sender
//! controls. Each call has a quota of candidates. Those beyond it are only counted, and are listed
//! once the job has been ranked again.

use std::cell::Cell;

use weir_measure::Cycles;

/// Rough costs of listing one candidate, and of one more pass of the prefilter.
const CANDIDATE_COST: u64 = 64;
const SCAN_COST: u64 = 500;

#[derive(Debug, Default)]
pub(crate) struct Quota {
    left: Cell<Cycles>,
    denied: Cell<Cycles>,
}

impl Quota {
    /// Lets listing cost `allowance` from now on, and returns what was left before.
    #[inline]
    pub fn grant(&self, allowance: Cycles) -> Cycles {
        self.left.replace(allowance)
    }

    /// The cost of listing the candidates that have been turned away.
    #[inline]
    pub fn denied(&self) -> Cycles {
        self.denied.get()
    }

    /// The same if there were any, after which the count starts again.
    #[inline]
    pub fn take_denied(&self) -> Option<Cycles> {
        Some(self.denied.take()).filter(|&cost| cost > Cycles::ZERO)
    }

    /// Whether it covers prefiltering this many buffers, which a sender can make numerous too.
    #[inline]
    pub fn admits_scans(&self, scans: usize) -> bool {
        self.admits(Cycles(SCAN_COST * scans as u64))
    }

    /// Whether it covers listing this many candidates.
    #[inline]
    pub fn admits_candidates(&self, candidates: usize) -> bool {
        self.admits(Cycles(CANDIDATE_COST * candidates as u64))
    }

    #[inline]
    fn admits(&self, cost: Cycles) -> bool {
        let fits = cost <= self.left.get();
        match fits {
            true => self.left.update(|left| left - cost),
            false => self.denied.update(|denied| denied + cost),
        }
        fits
    }
}
