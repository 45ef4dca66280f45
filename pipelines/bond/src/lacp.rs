//! The state machines of one port: receive, mux, periodic and transmit.
//!
//! The mux has independent control of collection and distribution. It does not wait before it attaches,
//! since that serves only to let ports choose among aggregators, and a bond has one.

use std::time::{Duration, Instant};

use crate::LacpConfig;
use crate::pdu::Participant;
use crate::pdu::state::{
    ACTIVITY, AGGREGATION, COLLECTING, DEFAULTED, DISTRIBUTING, EXPIRED, SHORT_TIMEOUT,
    SYNCHRONIZATION,
};

const FAST_PERIOD: Duration = Duration::from_secs(1);
const SLOW_PERIOD: Duration = Duration::from_secs(30);
/// A partner is given up after this many of its frames fail to come.
const MISSED_PERIODS: u32 = 3;
/// No more frames than this are sent in a fast period.
const BURST: usize = 3;

/// What stands in for an unknown partner. Its short timeout has a passive partner found within a second.
const NO_PARTNER: Participant = Participant {
    system_priority: 0,
    system: [0; 6],
    key: 0,
    port_priority: 0,
    port: 0,
    state: SHORT_TIMEOUT,
};

/// The state of the receive machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reception {
    /// There is no link.
    Disabled,
    /// The partner is overdue, or has not spoken since the link came up.
    Expired,
    /// There is no partner.
    Defaulted,
    /// The partner is heard on time.
    Current,
}

/// What links have in common if they can be bonded: the partner's system and key, and its port if
/// that wants to stay alone.
pub(crate) type Group = (u16, [u8; 6], u16, Option<u16>);

#[derive(Debug)]
pub(crate) struct LacpPort {
    pub actor: Participant,
    pub partner: Participant,
    pub reception: Reception,
    /// The standard's `current_while` timer.
    deadline: Option<Instant>,
    /// Its `NTT`.
    needs_to_send: bool,
    /// The latest first.
    sent: [Option<Instant>; BURST],
}

fn period(of: &Participant) -> Duration {
    if of.has(SHORT_TIMEOUT) {
        FAST_PERIOD
    } else {
        SLOW_PERIOD
    }
}

fn flag(is_set: bool, flag: u8) -> u8 {
    if is_set { flag } else { 0 }
}

impl LacpPort {
    pub fn new(config: LacpConfig, identity: Participant) -> Self {
        let chosen = flag(config.is_active, ACTIVITY) | flag(config.is_fast, SHORT_TIMEOUT);
        Self {
            actor: Participant {
                state: chosen | AGGREGATION | DEFAULTED,
                ..identity
            },
            partner: NO_PARTNER,
            reception: Reception::Disabled,
            deadline: None,
            needs_to_send: false,
            sent: [None; BURST],
        }
    }

    /// Runs the receive machine, apart from frames.
    pub fn advance(&mut self, has_link: bool, now: Instant) {
        let is_overdue = self.deadline.take_if(|deadline| *deadline <= now).is_some();
        match self.reception {
            _ if !has_link => {
                (self.reception, self.deadline) = (Reception::Disabled, None);
                self.partner.state &= !SYNCHRONIZATION;
            }
            Reception::Disabled => self.expire(now),
            Reception::Current if is_overdue => self.expire(now),
            Reception::Expired if is_overdue => {
                (self.reception, self.partner) = (Reception::Defaulted, NO_PARTNER);
                self.actor.state = self.actor.state & !EXPIRED | DEFAULTED;
            }
            _ => {}
        }
    }

    fn expire(&mut self, now: Instant) {
        self.reception = Reception::Expired;
        self.deadline = Some(now + FAST_PERIOD * MISSED_PERIODS);
        self.partner.state = self.partner.state & !SYNCHRONIZATION | SHORT_TIMEOUT;
        self.actor.state |= EXPIRED;
    }

    /// Takes what the `sender` of a frame says of itself, and its `view` of this port.
    pub fn receive(&mut self, [sender, view]: [Participant; 2], now: Instant) {
        if self.reception == Reception::Disabled {
            return;
        }
        let knows = |flags| view.masked(flags) == self.actor.masked(flags);
        self.needs_to_send |= !knows(ACTIVITY | SHORT_TIMEOUT | AGGREGATION | SYNCHRONIZATION);
        let is_maintained = sender.has(ACTIVITY) || self.actor.has(ACTIVITY) && view.has(ACTIVITY);
        let agrees = is_maintained && (knows(AGGREGATION) || !sender.has(AGGREGATION));
        self.partner = sender.masked(!flag(!agrees, SYNCHRONIZATION));
        self.actor.state &= !(DEFAULTED | EXPIRED);
        self.reception = Reception::Current;
        self.deadline = Some(now + period(&self.actor) * MISSED_PERIODS);
    }

    /// Nothing without a partner, or on a link that leads back to this bond.
    pub fn group(&self) -> Option<Group> {
        let Participant {
            system_priority,
            system,
            key,
            port,
            ..
        } = self.partner;
        let has_partner = self.reception != Reception::Disabled && !self.actor.has(DEFAULTED);
        let alone = (!self.partner.has(AGGREGATION)).then_some(port);
        (has_partner && (system, key) != (self.actor.system, self.actor.key)).then_some((
            system_priority,
            system,
            key,
            alone,
        ))
    }

    /// Runs the mux machine.
    pub fn select(&mut self, is_selected: bool) {
        let collects = is_selected && self.partner.has(SYNCHRONIZATION);
        let state = self.actor.state & !(SYNCHRONIZATION | COLLECTING | DISTRIBUTING)
            | flag(is_selected, SYNCHRONIZATION)
            | flag(collects, COLLECTING)
            | flag(collects && self.partner.has(COLLECTING), DISTRIBUTING);
        self.needs_to_send |= std::mem::replace(&mut self.actor.state, state) != state;
    }

    /// Runs the periodic and transmit machines, and tells whether a frame is to be sent now.
    pub fn sends(&mut self, now: Instant) -> bool {
        let is_past = |sent: Option<Instant>, period| sent.is_none_or(|at| now >= at + period);
        let sends = self.reception != Reception::Disabled
            && (self.actor.has(ACTIVITY) || self.partner.has(ACTIVITY))
            && (self.needs_to_send || is_past(self.sent[0], period(&self.partner)))
            && is_past(self.sent[BURST - 1], FAST_PERIOD);
        if sends {
            self.sent.rotate_right(1);
            (self.sent[0], self.needs_to_send) = (Some(now), false);
        }
        sends
    }
}
