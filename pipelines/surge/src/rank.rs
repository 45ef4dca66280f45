//! A cost, squeezed into the twelve bits that a bucket queue can order.

use weir_measure::Cycles;

/// A flow queue's place in the order of service: lower goes first.
///
/// The scale is logarithmic, with 128 steps to each doubling, from 1/256 of a cycle a unit up to
/// 16 million. Costs that differ by 1% get different ranks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank(u16);

impl Rank {
    /// How many ranks there are.
    pub const COUNT: usize = 4096;
    /// Served last and shed first.
    pub const MAX: Self = Self(Self::COUNT as u16 - 1);

    const CHEAPEST: f32 = 1.0 / 256.0;
    /// About a fifth more or less. Estimates are no better than that.
    const TOLERANCE: u16 = 32;

    /// The rank with this number, or the highest if there is none.
    pub fn new(number: u16) -> Self {
        Self(number).min(Self::MAX)
    }

    /// The rank of spending `cycles` on `units` of traffic.
    #[inline]
    pub fn of(cycles: Cycles, units: u64) -> Self {
        // The top sixteen bits of a float are its exponent and seven bits of mantissa.
        let steps = |cost: f32| (cost.to_bits() >> 16) as u16;
        let cost = cycles.0 as f32 / units.max(1) as f32;
        Self::new(steps(cost).saturating_sub(steps(Self::CHEAPEST)))
    }

    /// The rank as a number below [`Rank::COUNT`].
    #[inline]
    pub fn number(self) -> u16 {
        self.0
    }

    /// Whether this is so much costlier than `other` that the difference is worth acting on.
    #[inline]
    pub(crate) fn is_well_above(self, other: Self) -> bool {
        self.0 > other.0 + Self::TOLERANCE
    }

    /// Whether neither is well above the other.
    #[inline]
    pub(crate) fn is_near(self, other: Self) -> bool {
        self.0.abs_diff(other.0) <= Self::TOLERANCE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rank_rises_with_every_percent_of_cost_per_byte() {
        let costs =
            std::iter::successors(Some(100u64), |cycles| Some(cycles + cycles.div_ceil(100)));
        let ranks: Vec<_> = costs
            .take(1500)
            .map(|cycles| Rank::of(Cycles(cycles), 1500))
            .collect();
        assert!(ranks.windows(2).all(|pair| pair[0] < pair[1]));
        assert_eq!(Rank::of(Cycles(640), 64), Rank::of(Cycles(15_000), 1500));
    }

    #[test]
    fn costs_off_the_scale_take_its_ends() {
        assert_eq!(Rank::of(Cycles::ZERO, 0), Rank::new(0));
        assert_eq!(Rank::of(Cycles::UNLIMITED, 0), Rank::MAX);
    }
}
