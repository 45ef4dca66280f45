//! One peer's connection: its buffers, its role, and whether it is still there.
//!
//! A peer that does not read holds up only itself. Once its output is backed up, its requests wait
//! unread and its packet-ins are dropped; a dump is written as fast as it is taken.

use std::collections::HashMap;
use std::time::Duration;

use weir_measure::Timestamp;

use crate::dump::Dump;
use crate::monitors::Monitors;
use crate::wire::subscriptions::{Event, Subscriptions};
use crate::wire::{Dialect, Heading, Protocols, Type, Version, kind};

/// With this much unsent, a session takes no more requests or packet-ins.
const BACKLOG: usize = 256 << 10;
/// Other events cannot be dropped unnoticed, so with this much unsent the session ends.
const MAX_UNSENT: usize = 64 << 20;
const DEFAULT_MISS_SEND_LEN: u16 = 128;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// Who is at the other end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Peer {
    /// A controller that the switch connected to.
    Controller,
    /// Somebody who connected to the switch, such as `ovs-ofctl`.
    Client,
}

impl Peer {
    /// After this long a silent peer is sent an echo request, and after as long again, given up.
    pub fn probe_interval(self) -> Duration {
        Duration::from_secs(match self {
            Self::Controller => 5,
            Self::Client => 60,
        })
    }
}

/// Why the switch ends a session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Ending {
    /// The peer's first message was no offer of a version that the switch has.
    #[error(
        "the peer offers none of OpenFlow 1.0, 1.3, 1.4 and 1.5 that the bridge's protocols allow"
    )]
    Incompatible,
    /// A length was impossible, so the start of the next message is lost.
    #[error("the peer sent a message shorter than its own header")]
    Garbled,
    /// The peer did not say hello, or did not answer an echo request.
    #[error("the peer does not answer")]
    Silent,
    /// The peer has fallen too far behind.
    #[error("the peer does not read what it is sent")]
    Slow,
}

/// What a peer may do. The numbers are OpenFlow's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Everything. Each peer starts so.
    Equal = 1,
    /// The same, but only one peer has this role.
    Master = 2,
    /// It changes nothing.
    Slave = 3,
}

/// Changes that a peer has sent and not yet committed.
#[derive(Debug, Default)]
pub(crate) struct Bundle {
    /// As they came, one after another. They are smaller so than decoded.
    pub messages: Vec<u8>,
    pub is_closed: bool,
}

#[derive(Debug)]
pub(crate) struct Session {
    peer: Peer,
    pub protocols: Protocols,
    /// Without one, a peer that has said hello may be silent for ever.
    pub probe_interval: Option<Duration>,
    pub is_greeted: bool,
    /// Whether it has asked for anything that a slave may not.
    pub has_taken_charge: bool,
    pub ending: Option<Ending>,
    pub role: Role,
    pub dialect: Dialect,
    pub subscriptions: Subscriptions,
    /// Packets are never cut short, so all that counts is whether it is 0.
    pub miss_send_len: u16,
    /// It gets the packets that actions send to this id.
    pub controller_id: u16,
    pub monitors: Monitors,
    /// Requests not yet handled.
    pub input: Vec<u8>,
    pub output: Vec<u8>,
    /// The rest of a long reply. Later requests wait for it.
    pub dump: Option<Dump>,
    pub bundles: HashMap<u32, Bundle>,
    pub heard: Timestamp,
    is_probed: bool,
}

impl Session {
    pub fn new(peer: Peer, protocols: Protocols, now: Timestamp) -> Self {
        let mut output = Vec::new();
        let version = protocols.latest();
        let hello = Heading::event(version, Type::Plain(kind::HELLO));
        hello.put(&mut output, |out| protocols.put_offer(out));
        Self {
            peer,
            protocols,
            probe_interval: Some(peer.probe_interval()),
            is_greeted: false,
            has_taken_charge: false,
            ending: None,
            role: Role::Equal,
            dialect: version.into(),
            subscriptions: Subscriptions::new(version),
            miss_send_len: 0,
            controller_id: 0,
            monitors: Monitors::default(),
            input: Vec::new(),
            output,
            dump: None,
            bundles: HashMap::new(),
            heard: now,
            is_probed: false,
        }
    }

    pub fn greet(&mut self, version: Version) {
        (self.is_greeted, self.dialect) = (true, version.into());
        self.subscriptions = Subscriptions::new(version);
        if self.listens_unasked() {
            self.listen();
        }
    }

    /// As in Open vSwitch, a client has to ask for events. In OpenFlow 1.3 it need not, since
    /// programs that were written for weir rely on that.
    fn listens_unasked(&self) -> bool {
        self.peer == Peer::Controller || self.dialect.version == Version::V13
    }

    pub fn listen(&mut self) {
        if self.miss_send_len == 0 {
            self.miss_send_len = DEFAULT_MISS_SEND_LEN;
        }
    }

    pub fn has_room(&self) -> bool {
        self.ending.is_none() && self.output.len() < BACKLOG
    }

    pub fn hear(&mut self, now: Timestamp) {
        (self.heard, self.is_probed) = (now, false);
    }

    pub fn keep_alive(&mut self, now: Timestamp) {
        let silence = now.since(self.heard);
        let probe_interval = self.probe_interval.unwrap_or(Duration::MAX);
        let patience = match self.is_greeted {
            true => probe_interval.saturating_mul(2),
            false => HANDSHAKE_TIMEOUT,
        };
        if silence >= patience {
            self.ending.get_or_insert(Ending::Silent);
        } else if silence >= probe_interval && self.is_greeted && !self.is_probed {
            let probe = Heading::event(self.dialect.version, Type::Plain(kind::ECHO_REQUEST));
            probe.put(&mut self.output, |_| {});
            self.is_probed = true;
        }
    }

    pub fn wants(&self, event: Event, reason: u8) -> bool {
        let is_listening = self.miss_send_len != 0 || self.listens_unasked();
        (self.is_greeted && self.ending.is_none() && is_listening)
            && (self.subscriptions).has(event, reason, self.role == Role::Slave)
    }

    /// Has `put` write an event, and returns whether there was room.
    pub fn announce(&mut self, event: Event, put: impl FnOnce(&mut Vec<u8>, Dialect)) -> bool {
        if event == Event::PacketIn && !self.has_room() {
            return false;
        } else if self.output.len() > MAX_UNSENT {
            self.ending = Some(Ending::Slow);
            return false;
        }
        put(&mut self.output, self.dialect);
        true
    }
}
