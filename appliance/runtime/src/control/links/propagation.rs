//! Link state propagation: when one side of a wire loses its link, the other is taken down too.
//!
//! At most one side is held down, and then only the other is watched. So weir never takes its own
//! doing for a fault, and the two cannot keep each other down.

use std::str::FromStr;
use std::time::{Duration, Instant};

/// How long a link may take to come up. If a slower one counted as lost, the sides would take turns
/// for good.
const NEGOTIATION: Duration = Duration::from_secs(10);

/// The names of two ports whose links follow each other.
#[derive(Clone, Debug)]
pub struct LinkPair(pub [String; 2]);

impl FromStr for LinkPair {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match Vec::from_iter(text.split(','))[..] {
            [one, other] if one != other => Ok(Self([one, other].map(str::to_owned))),
            _ => Err("name two ports, as in lan,wan"),
        }
    }
}

/// What is seen of one side.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Seen {
    Up,
    NoLink,
    /// Shut or deleted, and so not worth waiting for.
    Off,
}

pub struct Propagation {
    /// The side that is held down.
    held: Option<usize>,
    /// Until when each side may still be on its way up.
    negotiating: [Option<Instant>; 2],
}

impl Propagation {
    pub fn new(now: Instant) -> Self {
        Self {
            held: None,
            negotiating: [Some(now + NEGOTIATION); 2],
        }
    }

    /// Gives the side to hold down, if any.
    pub fn update(&mut self, seen: [Seen; 2], now: Instant) -> Option<usize> {
        for (until, seen) in self.negotiating.iter_mut().zip(seen) {
            until.take_if(|until| seen != Seen::NoLink || now >= *until);
        }
        let is_lost = |&side: &usize| seen[side] != Seen::Up && self.negotiating[side].is_none();
        match self.held {
            None => self.held = (0..2).find(is_lost).map(|side| 1 - side),
            Some(held) if seen[1 - held] == Seen::Up => {
                (self.held, self.negotiating[held]) = (None, Some(now + NEGOTIATION));
            }
            Some(_) => {}
        }
        self.held
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two links that take five seconds to come up, once they have a cable and are not held down.
    struct Wire {
        propagation: Propagation,
        now: Instant,
        free_for: [u32; 2],
    }

    impl Wire {
        /// Which sides are up after so many seconds with these cables.
        fn run(&mut self, cables: [bool; 2], seconds: u32) -> [bool; 2] {
            for _ in 0..seconds {
                self.now += Duration::from_secs(1);
                let seen = (self.free_for).map(|it| if it >= 5 { Seen::Up } else { Seen::NoLink });
                let held = self.propagation.update(seen, self.now);
                for (side, free_for) in self.free_for.iter_mut().enumerate() {
                    let is_free = cables[side] && held != Some(side);
                    *free_for = if is_free { *free_for + 1 } else { 0 };
                }
            }
            self.free_for.map(|it| it >= 5)
        }
    }

    #[test]
    fn whatever_came_before_both_sides_are_up_exactly_if_both_have_a_cable() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let now = Instant::now();
            let mut wire = Wire {
                propagation: Propagation::new(now),
                now,
                free_for: [0; 2],
            };
            for _ in 0..random.u32(..6) {
                wire.run([random.bool(), random.bool()], random.u32(1..15));
            }
            let cables = [random.bool(), random.bool()];
            wire.run(cables, 25);
            for _ in 0..30 {
                assert_eq!(wire.run(cables, 1), [cables == [true; 2]; 2]);
            }
        }
    }
}
