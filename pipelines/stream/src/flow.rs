//! Who is talking to whom, since when and how much.

use std::sync::Arc;

use weir_measure::Timestamp;
use weir_packet::Tenant;

use crate::Guest;

/// One end of a connection. Unlike its [`Direction`], an end's side never changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// The end with the lower address and port.
    Low,
    /// The other end.
    High,
}

impl Side {
    /// 0 or 1, for state that is kept for each side.
    pub const fn index(self) -> usize {
        self as usize
    }

    /// The other end.
    pub const fn peer(self) -> Self {
        match self {
            Self::Low => Self::High,
            Self::High => Self::Low,
        }
    }
}

/// Which way data travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// From the end that opened the connection.
    ToServer,
    /// To the end that opened the connection.
    ToClient,
}

impl Direction {
    /// Both directions, in the order of their indices.
    pub const BOTH: [Self; 2] = [Self::ToServer, Self::ToClient];

    /// 0 or 1, for state that is kept for each direction.
    pub const fn index(self) -> usize {
        self as usize
    }

    /// The other way.
    pub const fn opposite(self) -> Self {
        match self {
            Self::ToServer => Self::ToClient,
            Self::ToClient => Self::ToServer,
        }
    }
}

/// What one side has sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// Packets. The count stops at 2³² − 1.
    pub packets: u64,
    /// Frame bytes.
    pub bytes: u64,
}

/// What another table has to know of a connection that is under way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Roles {
    /// The end that opened it.
    pub client: Side,
    /// Whether that is only a guess.
    pub are_guessed: bool,
    /// Whether both ends have sent a packet.
    pub is_two_way: bool,
}

/// A connection's roles, times and counts.
#[derive(Clone, Debug)]
pub struct Flow {
    started: Timestamp,
    last_seen: Timestamp,
    tenant: Tenant,
    /// By side.
    guests: Option<Box<[Guest; 2]>>,
    bytes: [u64; 2],
    packets: [u32; 2],
    client: Side,
    guessed: bool,
    /// Both ends had sent a packet before the counts began.
    was_two_way: bool,
    has_drops: bool,
    is_inline: bool,
    tcp_flags: [u8; 2],
}

impl Flow {
    pub(crate) fn new(client: Side, guessed: bool, now: Timestamp) -> Self {
        Self {
            started: now,
            last_seen: now,
            tenant: Tenant::NONE,
            guests: None,
            bytes: [0; 2],
            packets: [0; 2],
            client,
            guessed,
            was_two_way: false,
            has_drops: false,
            is_inline: false,
            tcp_flags: [0; 2],
        }
    }

    pub(crate) fn with_roles(roles: Roles, now: Timestamp) -> Self {
        Self {
            was_two_way: roles.is_two_way,
            ..Self::new(roles.client, roles.are_guessed, now)
        }
    }

    pub(crate) fn roles(&self) -> Roles {
        Roles {
            client: self.client,
            are_guessed: self.guessed,
            is_two_way: self.is_two_way(),
        }
    }

    pub(crate) fn within(self, tenant: Tenant, is_inline: bool) -> Self {
        Self {
            tenant,
            is_inline,
            ..self
        }
    }

    /// Whether its packets can be dropped.
    pub fn is_inline(&self) -> bool {
        self.is_inline
    }

    /// Takes note of the sender and the receiver of a packet. An end keeps its name until it has another,
    /// since a packet may be inspected before its receiver is known.
    pub fn note_guests(&mut self, sender: Side, guests: &[Guest; 2]) {
        let known = self.guests.get_or_insert_default();
        for (side, guest) in [sender, sender.peer()].into_iter().zip(guests) {
            let known = &mut known[side.index()];
            if known != guest && (guest.iface_id.is_some() || known.iface_id.is_none()) {
                known.clone_from(guest);
            }
        }
    }

    /// The [network](Guest::network) of one end.
    pub fn network(&self, side: Side) -> u64 {
        (self.guests.as_ref()).map_or(0, |guests| guests[side.index()].network)
    }

    /// The name of its client's logical port, or failing that of its server's.
    pub fn iface_id(&self) -> Option<&Arc<str>> {
        let guests = self.guests.as_ref()?;
        Guest::iface_id_of([self.client, self.client.peer()].map(|side| &guests[side.index()]))
    }

    /// The network that its addresses are of.
    pub fn tenant(&self) -> Tenant {
        self.tenant
    }

    pub(crate) fn count(&mut self, side: Side, bytes: usize, tcp_flags: u8, now: Timestamp) {
        self.packets[side.index()] = self.packets[side.index()].saturating_add(1);
        self.bytes[side.index()] += bytes as u64;
        self.tcp_flags[side.index()] |= tcp_flags;
        self.last_seen = now;
    }

    pub(crate) fn is_two_way(&self) -> bool {
        !self.packets.contains(&0) || self.was_two_way
    }

    /// The way that `sender`'s packets travel.
    pub fn direction(&self, sender: Side) -> Direction {
        if sender == self.client {
            Direction::ToServer
        } else {
            Direction::ToClient
        }
    }

    /// The side whose packets travel in `direction`.
    pub fn sender(&self, direction: Direction) -> Side {
        match direction {
            Direction::ToServer => self.client,
            Direction::ToClient => self.client.peer(),
        }
    }

    /// Whether the client was merely taken to be the first sender, for want of a TCP handshake.
    pub fn roles_are_guessed(&self) -> bool {
        self.guessed
    }

    /// Swaps client and server, once the payload has shown that the guess was wrong.
    pub fn reverse(&mut self) {
        self.client = self.client.peer();
        self.guessed = false;
    }

    /// Notes that one of its packets is dropped, and tells whether that is the first.
    pub fn note_drop(&mut self) -> bool {
        !std::mem::replace(&mut self.has_drops, true)
    }

    /// When the first packet was seen.
    pub fn started(&self) -> Timestamp {
        self.started
    }

    /// When the latest packet was seen.
    pub fn last_seen(&self) -> Timestamp {
        self.last_seen
    }

    /// What has travelled in `direction`, the packet at hand included.
    pub fn traffic(&self, direction: Direction) -> Traffic {
        let index = self.sender(direction).index();
        Traffic {
            packets: self.packets[index].into(),
            bytes: self.bytes[index],
        }
    }

    /// Every TCP flag that has been set in `direction`.
    pub fn tcp_flags(&self, direction: Direction) -> u8 {
        self.tcp_flags[self.sender(direction).index()]
    }
}
