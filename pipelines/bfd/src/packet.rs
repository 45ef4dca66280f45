//! The control packet of RFC 5880, section 4.1.

use std::fmt::{self, Display, Formatter};
use std::time::Duration;

const VERSION: u8 = 1;
const LEN: usize = 24;

const POLL: u8 = 0x20;
const FINAL: u8 = 0x10;
const AUTHENTICATION: u8 = 0x04;
const DEMAND: u8 = 0x02;
const MULTIPOINT: u8 = 0x01;

/// How far one end has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    /// Its operator holds it down.
    AdminDown = 0,
    /// It does not hear the other end.
    #[default]
    Down = 1,
    /// It hears the other end, and does not yet know that it is heard.
    Init = 2,
    /// Each hears the other.
    Up = 3,
}

/// As in the database's `bfd_status`.
impl Display for State {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(["admin_down", "down", "init", "up"][*self as usize])
    }
}

/// Why an end last left the state [`Up`](State::Up), or what it wants the other to know.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Diagnostic(u8);

impl Diagnostic {
    /// Nothing is wrong.
    pub const NONE: Self = Self(0);
    /// The other end fell silent.
    pub const EXPIRED: Self = Self(1);
    /// The other end said that it is down.
    pub const SIGNALED_DOWN: Self = Self(3);
    /// The way on from this end is broken.
    pub const CONCATENATED_PATH_DOWN: Self = Self(6);

    /// Whether its sender wants no traffic, even if the session is up.
    pub(crate) fn refuses_traffic(self) -> bool {
        matches!(self.0, 5 | 6 | 8)
    }
}

/// By the names of the RFC, which the database's `bfd_status` has too.
impl Display for Diagnostic {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        const NAMES: [&str; 9] = [
            "No Diagnostic",
            "Control Detection Time Expired",
            "Echo Function Failed",
            "Neighbor Signaled Session Down",
            "Forwarding Plane Reset",
            "Path Down",
            "Concatenated Path Down",
            "Administratively Down",
            "Reverse Concatenated Path Down",
        ];
        f.pad(NAMES.get(usize::from(self.0)).unwrap_or(&"Reserved"))
    }
}

/// What one end tells the other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ControlPacket {
    /// The sender's.
    pub state: State,
    /// Likewise.
    pub diagnostic: Diagnostic,
    /// It asks for an answer at once, to know that its intervals have been heard.
    pub is_poll: bool,
    /// It is that answer.
    pub is_final: bool,
    /// The sender wants no periodic packets.
    pub is_demand: bool,
    /// The sender is to be given up after this many of its intervals.
    pub mult: u8,
    /// What the sender calls the session. Never 0.
    pub my_discriminator: u32,
    /// What the receiver calls it, or 0 if the sender does not know.
    pub your_discriminator: u32,
    /// The shortest interval at which the sender wants to send.
    pub min_tx: Duration,
    /// And to receive. Zero asks for no periodic packets.
    pub min_rx: Duration,
}

impl ControlPacket {
    /// Makes those checks of section 6.8.6 that need no session.
    pub(crate) fn read(payload: &[u8]) -> Option<Self> {
        let (&[first, flags, mult, len], rest) = payload.split_first_chunk()?;
        let words: &[_; 5] = rest.as_chunks().0.first_chunk()?;
        let [mine, yours, min_tx, min_rx, _echo] = words.map(u32::from_be_bytes);
        let state =
            [State::AdminDown, State::Down, State::Init, State::Up][usize::from(flags >> 6)];
        let is_valid = first >> 5 == VERSION
            && (LEN..=payload.len()).contains(&len.into())
            && mult != 0
            && flags & (MULTIPOINT | AUTHENTICATION) == 0
            && mine != 0
            && (yours != 0 || matches!(state, State::AdminDown | State::Down));
        is_valid.then(|| Self {
            state,
            diagnostic: Diagnostic(first & 0x1f),
            is_poll: flags & POLL != 0,
            is_final: flags & FINAL != 0,
            is_demand: flags & DEMAND != 0,
            mult,
            my_discriminator: mine,
            your_discriminator: yours,
            min_tx: Duration::from_micros(min_tx.into()),
            min_rx: Duration::from_micros(min_rx.into()),
        })
    }

    pub(crate) fn write(&self) -> [[u8; 4]; LEN / 4] {
        let flags = (self.state as u8) << 6
            | (u8::from(self.is_poll) * POLL)
            | (u8::from(self.is_final) * FINAL)
            | (u8::from(self.is_demand) * DEMAND);
        let micros = |interval: Duration| u32::try_from(interval.as_micros()).unwrap_or(u32::MAX);
        [
            [
                VERSION << 5 | self.diagnostic.0,
                flags,
                self.mult,
                LEN as u8,
            ],
            self.my_discriminator.to_be_bytes(),
            self.your_discriminator.to_be_bytes(),
            micros(self.min_tx).to_be_bytes(),
            micros(self.min_rx).to_be_bytes(),
            [0; 4],
        ]
    }
}
