//! Where a table keeps a connection.

use weir_packet::Tenant;

use super::{Attached, Table};
use crate::packet::Key;
use crate::{Side, Tuple};

/// Where one table keeps a tuple's connection, worked out once for all the calls about a packet.
#[derive(Clone, Copy, Debug)]
pub struct Locator {
    pub(super) key: Key,
    pub(super) sender: Side,
    /// The packet has another tuple than its connection.
    is_translated: bool,
    pub(super) hash: u64,
}

impl<T: Attached> Table<T> {
    /// Where the connection of `tuple` is, or would be, if it is in no tunnel and its VLANs count.
    #[inline]
    pub fn locate(&self, tuple: &Tuple) -> Locator {
        self.locate_in(tuple, Tenant::NONE.with_vlans(tuple.vlans))
    }

    /// The same in the network of `tenant`, whatever VLANs the tuple has.
    #[inline]
    pub fn locate_in(&self, tuple: &Tuple, tenant: Tenant) -> Locator {
        let (key, swapped) = Key::of(tuple, tenant);
        Locator {
            key,
            sender: if swapped { Side::High } else { Side::Low },
            is_translated: false,
            hash: self.entries.hash(&key),
        }
    }
}

impl Locator {
    /// A randomly keyed hash that is the same for both directions of a connection.
    #[inline]
    pub fn hash(&self) -> u64 {
        self.hash
    }

    /// The tuple that the packet has in its connection, if it [arrived with another](crate::Translations).
    #[inline]
    pub fn translation(&self) -> Option<Tuple> {
        self.is_translated.then(|| self.tuple())
    }

    /// Its connection's endpoints, which are the same in every table.
    #[inline]
    pub fn key(&self) -> &Key {
        &self.key
    }

    /// Whether both are of the same connection.
    pub fn is_same_connection(&self, other: &Self) -> bool {
        self.key == other.key
    }

    /// The same for a packet that has another tuple, as after NAT.
    #[must_use]
    pub fn translated(self) -> Self {
        Self {
            is_translated: true,
            ..self
        }
    }

    /// The tuple that the packet has in its connection.
    #[inline]
    pub fn tuple(&self) -> Tuple {
        self.key.tuple(self.sender == Side::High)
    }

    /// That of an answer.
    pub(super) fn reversed(self) -> Self {
        let sender = self.sender.peer();
        Self { sender, ..self }
    }

    pub(super) fn standing_for(self, arrival: &Self) -> Self {
        Self {
            is_translated: !self.is_same_connection(arrival),
            ..self
        }
    }
}
