//! What the tracker has found of a packet, across its way to a controller and back.

use weir_conntrack::CtState;

use super::Metadata;
use crate::Field;
use crate::bits::{CONNTRACK, Context, in_extension};

/// The connection of a packet that NAT has changed, so that its headers no longer lead there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct TranslatedConnection {
    handle: u64,
    is_reply: bool,
}

impl Metadata {
    /// Whether a controller has given it back, and its inspection before the pause was by its sender's policy alone.
    #[inline]
    pub fn is_resumed(&self) -> bool {
        self.flags & Self::IS_RESUMED != 0
    }

    pub(crate) fn note_resumption(&mut self) {
        self.flags |= Self::IS_RESUMED;
    }

    pub(crate) fn translated_connection(&self) -> Option<TranslatedConnection> {
        let is_translated = self.ct_state & (CtState::SNAT | CtState::DNAT).0 != 0;
        is_translated.then_some(TranslatedConnection {
            handle: self.connection,
            is_reply: self.flags & Self::IS_REPLY != 0,
        })
    }

    /// Gives a frame that has just been started the tracker's fields of `packet`.
    pub(crate) fn restore_tracking(&mut self, packet: &Context, connection: TranslatedConnection) {
        self.extension[in_extension(CONNTRACK)].copy_from_slice(&packet.0[CONNTRACK]);
        self.ct_state = Field::CtState.get(packet) as u8;
        self.connection = connection.handle;
        self.flags |= u8::from(connection.is_reply) * Self::IS_REPLY;
    }
}
