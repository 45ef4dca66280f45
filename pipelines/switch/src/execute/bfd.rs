//! Hands BFD's packets to their sessions, and keeps others from passing for them.

use weir_bfd::ControlPacket;

use super::Run;
use crate::{DropReason, Egress, Frame, PortId};

impl<F: Frame, E: Egress<F>> Run<'_, F, E> {
    #[inline(never)]
    pub(super) fn take_bfd(&mut self, port: PortId, frame: &F) {
        self.reason = match ControlPacket::in_frame(frame.head()) {
            Some(packet) => {
                self.egress.bfd(port, packet);
                DropReason::Bfd
            }
            None => DropReason::BfdRefused,
        };
    }

    /// Whether a frame must not leave by a port, with this tunnel key. Its bytes are read here, since an upcall
    /// does not know what lies behind a tag that it takes off.
    #[inline(never)]
    pub(super) fn passes_for_bfd(&mut self, port: PortId, key: u32, frame: &F) -> bool {
        let session = self.bridges.ports_of(port).bfd_screen(port, key);
        let is_refused = session.is_some_and(|it| it.would_reach_peer(frame.head()));
        if is_refused {
            self.reason = DropReason::BfdRefused;
        }
        is_refused
    }
}
