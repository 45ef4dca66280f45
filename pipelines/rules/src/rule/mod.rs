//! A rule once it has been read: whom it is about, what it asks and what it does.

mod check;
mod effect;
mod header;
mod signature;

use std::sync::Arc;

pub(crate) use self::check::Quantifier;
pub use self::check::{Bits, Check, Counted, Field, Rate, SessionPhase, Streams, VlanLayer};
pub use self::effect::{Amount, BitChange, Effect, Name, NumberChange, TagLimit, Track, Xbit};
pub use self::header::{End, Endpoint, Form, Header, Scope};
pub use self::signature::Signature;
use crate::{PacketEvents, Search, Step, Threshold};

/// One rule, valid as a whole.
#[derive(Clone, Debug)]
pub struct Rule {
    /// What its alerts say.
    pub signature: Arc<Signature>,
    /// What happens to traffic that matches.
    pub action: Action,
    /// The endpoints that it is about.
    pub header: Header,
    /// The kind of traffic that it is about.
    pub scope: Scope,
    /// Conditions on headers and on the connection's state.
    pub checks: Vec<Check>,
    /// Conditions on bytes, a buffer each.
    pub searches: Vec<Search>,
    /// What a match changes.
    pub effects: Vec<Effect>,
    /// Limits on how often it alerts.
    pub thresholds: Vec<Threshold>,
    /// It never alerts, and matches only for its effects.
    pub silent: bool,
}

impl Rule {
    /// The events that a packet must have for it.
    pub fn packet_events(&self) -> PacketEvents {
        let mut events = PacketEvents::default();
        for check in &self.checks {
            if let Check::PacketEvent(event) = *check {
                events.insert(event);
            }
        }
        events
    }

    /// The steps of all its searches.
    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        self.searches.iter().flat_map(|search| &search.steps)
    }

    /// Whether a `pcre` of it sets a variable.
    pub fn captures(&self) -> bool {
        self.steps()
            .any(|step| matches!(step, Step::Regex { regex, .. } if !regex.captures().is_empty()))
    }

    /// Its own action, and then any that a `rate_filter` can put in its place.
    pub fn actions(&self) -> impl Iterator<Item = Action> {
        let filtered = self
            .thresholds
            .iter()
            .filter_map(|threshold| match threshold {
                Threshold::Rate { action, .. } => Some(*action),
                _ => None,
            });
        std::iter::once(self.action).chain(filtered)
    }
}

/// What happens to traffic that matches. Rules apply in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Action {
    /// It is inspected no further.
    Pass,
    /// An alert, and inline it is not forwarded.
    Drop,
    /// As `Drop`, and these ends are told that the connection is refused.
    Reject {
        /// The packet's sender is told.
        sender: bool,
        /// The packet's receiver is told.
        receiver: bool,
    },
    /// An alert.
    Alert,
}

impl Action {
    /// Whether it keeps traffic from being forwarded inline.
    pub fn blocks(self) -> bool {
        matches!(self, Self::Drop | Self::Reject { .. })
    }
}
