//! Estimates what rules will cost, and measures what they did.
//!
//! The estimate for a candidate is its rule's learnt cycles per byte times the buffer's size, which is
//! SurgeProtector's heuristic. There the largest ratio ever seen is kept, so one crafted packet raises
//! the estimate for everyone. Here what is learnt has a ceiling, rises slowly and falls fast.
//!
//! A rule that has cost more than a fair price is instead put on probation, until cheap evaluations
//! have made up for it. Its evaluations then have a deadline. An ordinary packet meets that and is
//! done; a crafted one is interrupted and ranked by the rule's worst cost. So only the sender pays.

use std::sync::Arc;

use weir_measure::{CycleCounter, Cycles};
use weir_rules::Signature;

use crate::matching::{Deadline, SHORT_SUBJECT};

/// Ratios are kept in sixteenths of a cycle.
const SCALE: u64 = 16;
/// The cost of trying a rule on no bytes.
const BASE: u64 = 120;
const FIRST_GUESS: u16 = SCALE as u16;
const CEILING: u64 = 48 * SCALE;
/// A fair price for one evaluation, and for each byte that it reads.
const FAIR_BASE: u64 = 3000;
const FAIR_PER_BYTE: u64 = 16;
/// Cache misses and interrupts make overruns too. This much is put up with.
const TOLERATED_OVERRUN: u32 = 100_000;
/// An overrun this long loses packets at the port, so cheap evaluations must repay it many times
/// before the rule may run with no deadline on a long buffer again.
const STALL: Cycles = Cycles(2_000_000);
const STALL_WEIGHT: u64 = 16;
/// An interrupted evaluation is taken to cost at least this many times its fair price.
const INTERRUPTED_FACTOR: u64 = 16;
/// What an event costs the threads that make, pass on and write it.
const EVENT_COST: u64 = 4096;

/// What one rule has cost a worker since the rules were loaded.
#[derive(Clone, Debug)]
pub struct RuleCost {
    /// The rule.
    pub signature: Arc<Signature>,
    /// How often it got past the prefilter.
    pub tries: u64,
    /// How often it matched.
    pub matches: u64,
    /// The cycles spent on it by jobs with a limited allowance.
    pub cycles: Cycles,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct RuleProfile {
    pub tries: u64,
    pub matches: u64,
    pub cycles: Cycles,
    /// The second in which an event last said that it had reached a limit.
    pub last_warned: u32,
    /// By how much it has cost more than a fair price, less what it has since cost below one.
    overrun: u32,
    /// The costliest evaluation of its probation.
    worst: u32,
    per_byte: u16,
    /// The recent average cost of its events.
    per_try: u16,
}

impl Default for RuleProfile {
    fn default() -> Self {
        Self {
            tries: 0,
            matches: 0,
            cycles: Cycles::ZERO,
            last_warned: u32::MAX,
            overrun: 0,
            worst: 0,
            per_byte: FIRST_GUESS,
            per_try: 0,
        }
    }
}

fn saturate(cycles: u64) -> u32 {
    cycles.try_into().unwrap_or(u32::MAX)
}

fn fair_price(bytes: u32) -> u64 {
    FAIR_BASE + FAIR_PER_BYTE * u64::from(bytes)
}

/// Moves `known` towards `seen`: slowly upwards, quickly downwards.
fn follow(known: &mut u16, seen: u64) {
    let seen = seen as u16;
    *known = match seen.checked_sub(*known) {
        Some(rise) => *known + rise.div_ceil(16),
        None => known.midpoint(seen),
    };
}

impl RuleProfile {
    #[inline]
    pub fn estimate(&self, bytes: u32) -> u32 {
        saturate(
            BASE + u64::from(self.per_try) + u64::from(self.per_byte) * u64::from(bytes) / SCALE,
        )
    }

    /// How long an evaluation may take, if the rule is on probation.
    #[inline]
    pub fn probation(&self, bytes: u32) -> Option<Cycles> {
        (self.overrun > TOLERATED_OVERRUN).then(|| Cycles(fair_price(bytes)))
    }

    /// The estimate for an evaluation that has been interrupted.
    pub fn interrupted_estimate(&self, bytes: u32) -> u32 {
        self.worst
            .max(saturate(INTERRUPTED_FACTOR * fair_price(bytes)))
    }

    /// Learns from a whole evaluation. Returns its cost with that of its event, if it made one.
    #[inline]
    pub fn learn(&mut self, spent: Cycles, bytes: u32, made_event: bool) -> Cycles {
        let event = if made_event { EVENT_COST } else { 0 };
        self.learn_rate(spent, bytes);
        follow(&mut self.per_try, event);
        self.add_overrun(spent, bytes);
        spent + Cycles(event)
    }

    /// Learns from an evaluation, or from a trial that was interrupted.
    #[inline]
    pub fn learn_rate(&mut self, spent: Cycles, bytes: u32) {
        let ratio = spent.0.saturating_sub(BASE).saturating_mul(SCALE) / u64::from(bytes.max(1));
        follow(&mut self.per_byte, ratio.min(CEILING));
    }

    /// Sets the cost of an evaluation, or of a part of one, against a fair price.
    #[inline]
    pub fn add_overrun(&mut self, spent: Cycles, bytes: u32) {
        let price = Cycles(fair_price(bytes));
        let stalled = spent > price + STALL && bytes as usize > SHORT_SUBJECT;
        let weight = if stalled { STALL_WEIGHT } else { 1 };
        let owed = Cycles(self.overrun.into()) + Cycles(spent.0.saturating_mul(weight));
        self.overrun = saturate((owed - price).0);
        self.worst = if self.overrun > 0 {
            self.worst.max(saturate(spent.0))
        } else {
            0
        };
        self.cycles += spent;
    }
}

/// Counts one call's cycles against its allowance.
pub(crate) struct Meter {
    counter: CycleCounter,
    allowance: Cycles,
    started: Cycles,
    /// The latest reading of the counter.
    mark: Cycles,
    /// The call continues a job that the caller chose knowing its estimate.
    resumed: bool,
    progressed: bool,
}

impl Meter {
    /// Nothing is measured under an unlimited allowance, since nothing would come of it.
    #[inline]
    pub fn start(counter: CycleCounter, allowance: Cycles, resumed: bool) -> Self {
        let started = if allowance == Cycles::UNLIMITED {
            Cycles::ZERO
        } else {
            counter.now()
        };
        Self {
            counter,
            allowance,
            started,
            mark: started,
            resumed,
            progressed: !resumed,
        }
    }

    #[inline]
    pub fn is_running(&self) -> bool {
        self.allowance != Cycles::UNLIMITED
    }

    /// The cycles since the previous lap.
    #[inline]
    pub fn lap(&mut self) -> Cycles {
        if !self.is_running() {
            return Cycles::ZERO;
        }
        let previous = std::mem::replace(&mut self.mark, self.counter.now());
        self.mark - previous
    }

    /// The time at `span` after the latest lap.
    pub fn deadline(&self, span: Cycles) -> Deadline {
        Deadline(self.counter, self.mark + span)
    }

    /// Counts cycles that another thread will spend.
    #[inline]
    pub fn add(&mut self, cycles: Cycles) {
        self.started -= cycles;
    }

    /// The cycles up to the latest lap.
    #[inline]
    pub fn spent(&self) -> Cycles {
        self.mark - self.started
    }

    /// Whether to take a step that is estimated at `next`, out of `remaining` for the whole job.
    #[inline]
    pub fn permits(&mut self, next: Cycles, remaining: Cycles) -> bool {
        let needed = if self.resumed { next } else { remaining };
        !std::mem::replace(&mut self.progressed, true) || self.spent() + needed <= self.allowance
    }
}

/// How a job's rules have compared with their estimates so far.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct CostCorrection {
    estimated: Cycles,
    spent: Cycles,
}

impl CostCorrection {
    /// Keeps one cache miss from multiplying a whole job's estimate.
    const PRIOR: Cycles = Cycles(4000);

    #[inline]
    pub fn add(&mut self, estimated: Cycles, spent: Cycles) {
        self.estimated += estimated;
        self.spent += spent;
    }

    /// `estimate`, raised in proportion if the job has been costlier than it seemed.
    #[inline]
    pub fn correct(&self, estimate: Cycles) -> Cycles {
        let expected = self.estimated + Self::PRIOR;
        match self.spent > expected {
            true => Cycles(estimate.0.saturating_mul(self.spent.0) / expected.0),
            false => estimate,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn crafted_packets_raise_an_estimate_only_so_far_and_ordinary_ones_soon_undo_it() {
        let mut profile = RuleProfile::default();
        let ordinary = profile.estimate(1000);
        profile.learn(Cycles(u64::MAX), 1000, false);
        assert!(profile.estimate(1000) < 4 * ordinary);
        (0..1000).for_each(|_| _ = profile.learn(Cycles(u64::MAX), 1000, false));
        assert!((40 * ordinary..=48 * ordinary).contains(&profile.estimate(1000)));
        (0..10).for_each(|_| _ = profile.learn(Cycles(ordinary.into()), 1000, false));
        assert_eq!(profile.estimate(1000), ordinary);
    }

    #[test]
    fn a_stall_takes_far_more_than_its_own_cost_to_make_up_for() {
        let mut profile = RuleProfile::default();
        profile.learn(STALL + STALL, 9000, false);
        for _ in 0..10 * 2 * STALL.0 / fair_price(9000) {
            profile.learn(Cycles::ZERO, 9000, false);
        }
        assert!(profile.probation(1000).is_some());
    }

    #[test]
    fn probation_lasts_until_cheap_evaluations_have_paid_for_the_costly_one() {
        let mut profile = RuleProfile::default();
        profile.learn(Cycles(2_000_000), 1000, false);
        assert_eq!(profile.interrupted_estimate(1000), 2_000_000);
        let cheap = (0..).take_while(|_| {
            profile.learn(Cycles(1000), 1000, false);
            profile.probation(1000).is_some()
        });
        assert_eq!(
            cheap.count() as u64,
            (2_000_000 - u64::from(TOLERATED_OVERRUN) - fair_price(1000))
                / (fair_price(1000) - 1000)
        );
    }
}
