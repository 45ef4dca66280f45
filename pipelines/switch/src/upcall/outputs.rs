//! Whether a packet is inspected: it is, unless all that is sent of it ends with the bypass mark.

use super::state::PacketState;
use crate::Field;

/// What the flows have meant to send so far, even where it cannot go.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Outputs {
    /// The packet, whose mark may yet change.
    pub has_packet: bool,
    /// The same for a controller, which counts only if the packet has no further pass.
    pub has_packet_in: bool,
    /// See [`Ports::bypass_mark`](crate::Ports::bypass_mark).
    bypass_mark: Option<u32>,
    /// A copy that a bucket has exempted.
    has_exempt_copy: bool,
    /// A copy whose exemption a bucket has taken back.
    has_inspected_copy: bool,
}

impl Outputs {
    pub fn new(bypass_mark: Option<u32>) -> Self {
        Self {
            bypass_mark,
            ..Self::default()
        }
    }

    fn is_exempt(self, packet: &PacketState) -> bool {
        self.bypass_mark == Some(Field::PktMark.get(&packet.fields) as u32)
    }

    /// A bucket has turned `before` into `after`, and `has_packet` is about its outputs alone. If it
    /// has left the exemption as it was, they share the fate of the packet.
    pub fn end_bucket(&mut self, before: &PacketState, after: &PacketState, had_packet: bool) {
        if self.is_exempt(before) != self.is_exempt(after) && std::mem::take(&mut self.has_packet) {
            self.has_exempt_copy |= self.is_exempt(after);
            self.has_inspected_copy |= !self.is_exempt(after);
        }
        self.has_packet |= had_packet;
    }

    pub fn are_none(self) -> bool {
        !(self.has_packet || self.has_exempt_copy || self.has_inspected_copy)
    }

    pub fn is_inspected(self, last: &PacketState) -> bool {
        self.has_inspected_copy || self.has_packet && !self.is_exempt(last)
    }

    /// On a mirror port, a packet that would go nowhere is inspected too.
    pub fn is_inspected_passively(self, last: &PacketState) -> bool {
        self.is_inspected(last) || !self.has_exempt_copy && !self.is_exempt(last)
    }
}
