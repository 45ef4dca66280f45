//! How a bridge treats its OpenFlow peers, and what it does without them.

use std::time::Duration;

use weir_openflow::{Peer, Protocols};

use super::Address;

const MAX_BACKOFF: Duration = Duration::from_secs(4);
/// Peers are looked after five times a second, and a probe has to be out before its answer is due.
const MIN_PROBE_INTERVAL: Duration = Duration::from_secs(1);

/// The default is that of a run without flags for it. Start from that, so that a later release can add fields.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Policy {
    /// The versions that every peer is offered.
    pub protocols: Protocols,
    /// What becomes of the flows when the controllers are away.
    pub fail_mode: FailMode,
    /// For the controller at an address, or for the clients of the listener there.
    pub timers: Vec<(Address, Timers)>,
}

impl Policy {
    pub(super) fn timers_at(&self, address: &Address) -> Option<Timers> {
        let own = self.timers.iter().find(|it| it.0 == *address);
        own.map(|it| it.1)
    }
}

/// What a bridge does without a controller.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FailMode {
    /// Nothing: its flows stay as they are.
    #[default]
    Secure,
    /// It becomes a learning switch.
    Standalone,
}

/// How long to wait for a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timers {
    /// The longest pause between attempts to connect.
    pub max_backoff: Duration,
    /// A peer that is silent this long is probed, and dropped after as long again. `None` waits for ever.
    pub inactivity_probe: Option<Duration>,
}

impl Timers {
    /// As a controller's columns give them: each has a default, and a probe interval of 0 is none.
    pub fn new(max_backoff: Option<Duration>, inactivity_probe: Option<Duration>) -> Self {
        let interval = inactivity_probe.unwrap_or(Peer::Controller.probe_interval());
        Self {
            max_backoff: max_backoff.unwrap_or(MAX_BACKOFF),
            inactivity_probe: (!interval.is_zero()).then(|| interval.max(MIN_PROBE_INTERVAL)),
        }
    }
}

impl Default for Timers {
    fn default() -> Self {
        Self::new(None, None)
    }
}
