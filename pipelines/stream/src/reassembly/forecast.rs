//! Estimates what a segment will cost.

use weir_measure::Cycles;

use super::Reassembly;
use super::store::Store;
use crate::SeqNumber;

/// Rough costs of a segment in order, of holding one, and of inspecting what is released.
const SEGMENT_COST: u64 = 100;
const HOLD_COST: u64 = 400;
const HOLE_COST: u64 = 16;
const RELEASED_BYTE_COST: u64 = 4;

/// What tracking and reassembling a packet will take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Forecast {
    /// The cycles for the packet itself.
    pub own: Cycles,
    /// If it makes any bytes ready, the cycles for the held ones among them.
    pub release: Option<Cycles>,
}

impl Forecast {
    pub(crate) fn plain(cycles: u64) -> Self {
        Self {
            own: Cycles(cycles),
            release: None,
        }
    }
}

impl Reassembly {
    /// The job size of a segment, from this direction's state alone, so no sender can spoil another's.
    ///
    /// It grows with the number of holes. Holding one more segment takes no longer here, but what
    /// lies between two is inspected on its own when they are given up. One loss in a transfer leaves one
    /// hole, however much follows.
    pub(crate) fn forecast_segment(&self, seq: SeqNumber, len: usize) -> Forecast {
        let mut forecast = Forecast::plain(SEGMENT_COST);
        match self.offset_of(seq).unwrap_or(0) - self.next.cast_signed() {
            _ if len == 0 || self.is_stopped() => {}
            1.. => {
                let holes = self.store.as_ref().map_or(0, |store| store.holes);
                forecast.own += Cycles(HOLD_COST + HOLE_COST * holes as u64);
            }
            _ => forecast.release = Some(self.release_cost()),
        }
        forecast
    }

    /// The cost of the held bytes, if acknowledging `ack` would give up the hole before them.
    pub(crate) fn forecast_acknowledgement(&self, ack: SeqNumber) -> Option<Cycles> {
        let passes = self.offset_of(ack)? > self.next.cast_signed();
        Some(passes.then(|| self.release_cost())?).filter(|&cost| cost > Cycles::ZERO)
    }

    fn release_cost(&self) -> Cycles {
        let held = |store: &Store| store.held_bytes + store.doubtful.heap_bytes();
        let held = self.store.as_deref().map_or(0, held);
        Cycles(RELEASED_BYTE_COST * held as u64)
    }
}
