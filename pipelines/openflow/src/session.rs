//! One peer's connection: its buffers, its role, and whether it is still there.
//!
//! A peer that does not read holds up only itself. Once its output is backed up, its requests wait
//! unread and its packet-ins are dropped; a dump is written as fast as it is taken.

use std::collections::HashMap;
use std::time::Duration;

use bytes::BufMut;
use weir_measure::Timestamp;

use crate::dump::Dump;
use crate::wire::{features, kind, put_message};

/// With this much unsent, a session takes no more requests or packet-ins.
const BACKLOG: usize = 256 << 10;
/// Other events cannot be dropped unnoticed, so with this much unsent the session ends.
const MAX_UNSENT: usize = 64 << 20;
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
    fn probe_interval(self) -> Duration {
        Duration::from_secs(match self {
            Self::Controller => 5,
            Self::Client => 60,
        })
    }
}

/// Why the switch ends a session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Ending {
    /// The peer's first message was no offer of OpenFlow 1.3.
    #[error("the peer does not offer OpenFlow 1.3; `ovs-ofctl` needs `-O OpenFlow13`")]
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

/// The numbers are OpenFlow's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Equal = 1,
    Master = 2,
    Slave = 3,
}

/// A message that the switch sends unasked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    PacketIn,
    PortStatus,
    FlowRemoved,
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
    pub is_greeted: bool,
    pub ending: Option<Ending>,
    pub role: Role,
    /// For each kind of [`Event`], the reasons wanted as master or equal, then as slave.
    pub subscriptions: [u32; 6],
    /// Only kept to be read back, since packets are never cut short.
    pub miss_send_len: u16,
    /// Requests not yet handled.
    pub input: Vec<u8>,
    pub output: Vec<u8>,
    /// The rest of a long reply. Later requests wait for it.
    pub dump: Option<Dump>,
    pub bundles: HashMap<u32, Bundle>,
    heard: Timestamp,
    is_probed: bool,
}

impl Session {
    pub fn new(peer: Peer, now: Timestamp) -> Self {
        let mut output = Vec::new();
        put_message(&mut output, kind::HELLO, 0, features::put_hello);
        Self {
            peer,
            is_greeted: false,
            ending: None,
            role: Role::Equal,
            subscriptions: [0b11, 0, 0b111, 0b111, 0b1111, 0],
            miss_send_len: 128,
            input: Vec::new(),
            output,
            dump: None,
            bundles: HashMap::new(),
            heard: now,
            is_probed: false,
        }
    }

    pub fn has_room(&self) -> bool {
        self.ending.is_none() && self.output.len() < BACKLOG
    }

    pub fn hear(&mut self, now: Timestamp) {
        (self.heard, self.is_probed) = (now, false);
    }

    pub fn keep_alive(&mut self, now: Timestamp) {
        let (silence, probe_interval) = (now.since(self.heard), self.peer.probe_interval());
        if silence
            >= if self.is_greeted {
                2 * probe_interval
            } else {
                HANDSHAKE_TIMEOUT
            }
        {
            self.ending.get_or_insert(Ending::Silent);
        } else if silence >= probe_interval && self.is_greeted && !self.is_probed {
            put_message(&mut self.output, kind::ECHO_REQUEST, 0, |_| {});
            self.is_probed = true;
        }
    }

    pub fn wants(&self, event: Event, reason: u8) -> bool {
        let reasons =
            self.subscriptions[2 * event as usize + usize::from(self.role == Role::Slave)];
        self.is_greeted && self.ending.is_none() && reasons >> reason & 1 != 0
    }

    /// Queues an event, and returns whether there was room.
    pub fn announce(&mut self, event: Event, body: &[u8]) -> bool {
        let kind = match event {
            Event::PacketIn if !self.has_room() => return false,
            _ if self.output.len() > MAX_UNSENT => {
                self.ending = Some(Ending::Slow);
                return false;
            }
            Event::PacketIn => kind::PACKET_IN,
            Event::PortStatus => kind::PORT_STATUS,
            Event::FlowRemoved => kind::FLOW_REMOVED,
        };
        put_message(&mut self.output, kind, 0, |out| out.put_slice(body));
        true
    }
}
