//! The far ends that flows have chosen, as far as their paths are kept.
//!
//! One that is forgotten comes back with its next packet, which the kernel carries.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// The oldest makes room.
const MAX_REMOTES: usize = 4096;
/// A far end is forgotten when it has been out of reach for this long, so that it is not asked for without end.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Remotes {
    /// The oldest first.
    order: VecDeque<IpAddr>,
    /// When each was added, or last within reach.
    reached: HashMap<IpAddr, Instant>,
}

impl Remotes {
    /// Tells whether it is new.
    pub fn add(&mut self, remote: IpAddr, now: Instant) -> bool {
        if self.reached.contains_key(&remote) {
            return false;
        }
        if self.order.len() == MAX_REMOTES
            && let Some(oldest) = self.order.pop_front()
        {
            self.reached.remove(&oldest);
        }
        self.order.push_back(remote);
        self.reached.insert(remote, now);
        true
    }

    pub fn age(&mut self, is_within_reach: impl Fn(&IpAddr) -> bool, now: Instant) {
        self.reached.retain(|remote, reached| {
            if is_within_reach(remote) {
                *reached = now;
            }
            now < *reached + PATIENCE
        });
        (self.order).retain(|remote| self.reached.contains_key(remote));
    }

    pub fn iter(&self) -> impl Iterator<Item = &IpAddr> {
        self.order.iter()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_makes_room_and_one_out_of_reach_is_forgotten() {
        let (mut remotes, start) = (Remotes::default(), Instant::now());
        let remote = |number: usize| IpAddr::from((number as u32).to_be_bytes());
        assert!((0..=MAX_REMOTES).all(|number| remotes.add(remote(number), start)));
        assert!(!remotes.add(remote(1), start));
        assert!(remotes.iter().copied().eq((1..=MAX_REMOTES).map(remote)));

        remotes.age(|it| *it == remote(7), start + PATIENCE / 2);
        assert_eq!(remotes.iter().count(), MAX_REMOTES);
        remotes.age(|_| false, start + PATIENCE);
        assert!(remotes.iter().eq([&remote(7)]));
    }
}
