//! Decides which packets tell their senders to slow down.
//!
//! A queue can stand in two places. In the surge queue each connection has a CoDel of its own, as in
//! FQ-CoDel (RFC 8290), so that nobody is punished for another's queue. In a port, where frames that
//! need no job pile up, their age is unknown: that queue stands if no round gets to its end.

use std::time::Duration;

use weir_measure::{Stats, Timestamp};
use weir_surge::Codel;

use crate::congestion;
use crate::frame::PacketBuffer;
use crate::metrics::MARKED;

#[derive(Default)]
pub(super) struct Signals {
    /// Without it, nobody is signalled.
    pub target: Option<Duration>,
    ports: Codel,
    marked: u64,
}

impl Signals {
    pub fn new(target: Option<Duration>) -> Self {
        Self {
            target,
            ..Self::default()
        }
    }

    /// For a burst from a flooded port: whether one of its frames is to be a signal.
    #[inline]
    pub fn take_for_port(&mut self, now: Timestamp) -> bool {
        let signals = self.target.is_some() && self.ports.is_due(now);
        if signals {
            self.ports.note_signal(now);
        }
        signals
    }

    #[inline]
    pub fn note_ports_drained(&mut self) {
        self.ports.reset();
    }

    /// Whether the frame could be marked. If not, one of its packets has to be dropped.
    #[cold]
    pub fn mark(&mut self, frame: &mut impl PacketBuffer) -> bool {
        let is_marked = congestion::mark(frame);
        self.marked += if is_marked { frame.packets() as u64 } else { 0 };
        is_marked
    }

    pub fn report(&self, stats: &mut Stats) {
        stats.add(&MARKED, &[], self.marked);
    }
}
