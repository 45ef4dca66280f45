//! Saves the connections that are open at the end of a run, and takes them up in the next.

use std::sync::Arc;

use weir_measure::Timestamp;
use weir_packet::header::tcp_flag;
use weir_stream::{Attached, Locator, Packet};

use super::Inspector;
use crate::state::State;
use crate::{BuildId, Disposition, SavedConnections};

impl Inspector {
    /// Appends a record for each connection that is established, blocked or passed. A file of them
    /// starts with [`SavedConnections::header`]. Nothing changes.
    pub fn save_connections(&self, build: BuildId, now: Timestamp, file: &mut Vec<u8>) {
        for connection in self.table.open_connections(now) {
            if connection.established || connection.state.disposition() != Disposition::Inspect {
                SavedConnections::save(&connection, &self.engine, build, now, file);
            }
        }
    }

    /// Has each of these connections go on, if a packet of it comes. Call it before the first frame.
    pub fn restore_connections(&mut self, saved: Arc<SavedConnections>) {
        self.saved = Some(saved);
    }

    /// Puts a packet's connection in the table, if it was saved. A SYN begins a new one instead, but
    /// for a connection that is pinned, where only the other end can vouch for that.
    #[inline(never)]
    pub(super) fn restore(&mut self, packet: &Packet<'_>, locator: &Locator, now: Timestamp) {
        if let Some(saved) = &self.saved
            && self.table.state_of(locator).is_none()
            && let Some((roles, state)) = saved.take(locator.key(), &self.engine, now)
            && (state.is_pinned() || packet.tcp.is_none_or(|it| it.flags & tcp_flag::SYN == 0))
        {
            self.worker.counts.restored += 1;
            self.table.adopt(locator, roles, state, now);
        }
    }

    /// What `read` makes of a connection's state, whether that is in the table or has yet to be restored.
    pub(super) fn read_state<T>(
        &self,
        locator: &Locator,
        now: Timestamp,
        read: impl FnOnce(&State) -> T,
    ) -> Option<T> {
        match self.table.state_of(locator) {
            Some(state) => Some(read(state)),
            None => Some(read(
                &self
                    .saved
                    .as_ref()?
                    .peek(locator.key(), &self.engine, now)?
                    .1,
            )),
        }
    }
}
