//! The fragments that have reached a `ct` action before the first of their datagram.
//!
//! Each waits as a copy, with the metadata that takes it back to that action. It counts as queued until
//! it is released, or is dropped as an orphan.

use weir_measure::Timestamp;
use weir_packet::DropReason;
use weir_switch::{Bridges, DatagramId, Metadata};

use super::{Actions, Counted};
use crate::frame::PacketBuffer;

impl Actions {
    /// Drops those whose first fragment is overdue.
    #[inline]
    pub fn expire_fragments(&mut self, now: Timestamp) {
        if !self.fragments.is_empty() {
            let orphans = self.fragments.expire(now);
            self.drops.add(DropReason::OrphanFragment, orphans);
        }
    }

    /// Drops those that came in by a port that has gone, since its id may soon be another's.
    pub fn follow_ports(&mut self, old: &Bridges, new: &Bridges) {
        let has_gone = |port| old.contains(port) && !new.contains(port);
        let lost = (self.fragments).give_up(|it| has_gone(it.ingress_port()));
        self.drops.add(DropReason::NoSuchPort, lost);
    }

    /// The input has ended.
    pub fn give_up_fragments(&mut self) {
        let orphans = self.fragments.give_up(|_| true);
        self.drops.add(DropReason::OrphanFragment, orphans);
    }
}

impl<F: PacketBuffer, I> Counted<'_, F, I> {
    #[cold]
    pub(super) fn hold(&mut self, datagram: DatagramId, frame: F, now: Timestamp) {
        let bytes = frame.contiguous(&mut Vec::new()).to_vec();
        let metadata = frame.metadata().copied().unwrap_or_default();
        let actions = &mut *self.actions;
        actions.held += 1;
        let orphans = actions.fragments.hold(datagram, bytes, metadata, now);
        actions.drops.add(DropReason::OrphanFragment, orphans);
    }

    /// They have their passes after all those of the `first`, which then has met each later `ct` before them.
    #[cold]
    pub(super) fn release(&mut self, datagram: DatagramId, first: &F) {
        let restore = |bytes: &[u8], metadata: Metadata| {
            let mut frame = first.with_bytes(bytes)?;
            *frame.attach_metadata()? = metadata;
            Some(frame)
        };
        for (bytes, metadata) in self.actions.fragments.release(&datagram) {
            match restore(&bytes, metadata) {
                Some(frame) => {
                    self.recirculated.insert(0, frame);
                    self.earlier += 1;
                }
                None => self.actions.drops.add(DropReason::NoBuffer, 1),
            }
        }
    }
}
