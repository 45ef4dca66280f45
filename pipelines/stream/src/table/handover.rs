//! Carries connections from one table to another, as across a restart.
//!
//! Only their roles go along. Their streams are picked up at whatever segment comes next.

use weir_measure::Timestamp;

use super::age::AgeQueue;
use super::{Attached, Entry, Locator, Table};
use crate::tcp::{Phase, Tcp};
use crate::{Flow, Key, Roles, SeqNumber};

/// A connection that has neither closed nor timed out.
#[derive(Debug)]
pub struct OpenConnection<'t, T> {
    /// Its endpoints.
    pub key: Key,
    /// Which of them is which.
    pub roles: Roles,
    /// As in [`Tracked`](super::Tracked).
    pub established: bool,
    /// When it times out, unless a packet comes.
    pub expires: Timestamp,
    /// The caller's state.
    pub state: &'t T,
}

impl<T: Attached> Table<T> {
    /// The connections that could have another packet after `now`, in no order.
    pub fn open_connections(&self, now: Timestamp) -> impl Iterator<Item = OpenConnection<'_, T>> {
        (0..self.entries.slots_used()).filter_map(move |at| {
            let (&key, Entry { flow, tcp, state }) = self.entries.get(at)?;
            let queue = match AgeQueue::ALL[self.entries.age_queue(at)] {
                AgeQueue::Replaced | AgeQueue::Closed => return None,
                _ if state.is_pinned() => AgeQueue::pinned(flow),
                queue => queue,
            };
            (!queue.has_ended(&key, flow, &self.timeouts, now)).then(|| OpenConnection {
                key,
                roles: flow.roles(),
                established: tcp.was_established() || !key.is_tcp() && flow.is_two_way(),
                expires: queue.end(&key, flow, &self.timeouts),
                state,
            })
        })
    }

    /// Takes up a connection that this table does not have, just before its packet is [tracked](Self::track).
    pub fn adopt(&mut self, locator: &Locator, roles: Roles, state: T, now: Timestamp) {
        let mut tcp = Tcp::default();
        if locator.key.is_tcp() {
            tcp.phase = Phase::Established;
        }
        if state.is_pinned() {
            // It reads no segment, and without an origin could not tell that a SYN is of a new connection.
            (tcp.streams.iter_mut()).for_each(|stream| stream.anchor(SeqNumber(0)));
        }
        let flow = Flow::with_roles(roles, now).within(locator.key.tenant(), self.limits.inline);
        self.insert(locator, Entry { flow, tcp, state });
    }
}
