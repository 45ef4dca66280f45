//! Mirrors the frames whose actions never run.

use weir_measure::Timestamp;

use super::Switch;
use crate::mirror::Direction;
use crate::program::Op;
use crate::{Decision, Egress, Frame};

impl Switch {
    /// Whether any bridge has a mirror.
    #[inline]
    pub fn has_mirrors(&self) -> bool {
        (self.bridges.iter()).any(|it| it.ports().mirror_table().is_some())
    }

    /// Gives a frame that is to be dropped to the mirrors of the port that it has just come by. So those see a
    /// packet whether it is inspected on its first pass or on a later one.
    #[cold]
    pub fn mirror_arrival<F: Frame>(
        &mut self,
        decision: Decision,
        frame: &F,
        now: Timestamp,
        egress: &mut impl Egress<F>,
    ) {
        if let Some(decision) = self.with_program(decision, frame, now)
            && let Some(&Op::Mirror(port, Direction::In)) = self.caches.program(decision).next()
        {
            (self.executor).mirror_arrival(port, frame, &self.bridges, now, egress);
        }
    }
}
