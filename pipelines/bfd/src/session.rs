//! The state machine and the timers of RFC 5880, section 6.8.
//!
//! A session that is up never relies on a change of its intervals before the far end has answered the
//! poll for it: until then it sends at the faster of the two rates, and waits for the slower.

use std::time::{Duration, Instant};

use crate::{ControlPacket, Diagnostic, State};

/// A session that is not up sends no faster.
const SLOW_TX: Duration = Duration::from_secs(1);

/// What a session takes the far end to have said before it has spoken.
const SILENCE: ControlPacket = ControlPacket {
    state: State::Down,
    diagnostic: Diagnostic::NONE,
    is_poll: false,
    is_final: false,
    is_demand: false,
    mult: 0,
    my_discriminator: 0,
    your_discriminator: 0,
    min_tx: Duration::ZERO,
    min_rx: Duration::from_micros(1),
};

/// What the owner of a session asks of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Wishes {
    pub min_tx: Duration,
    pub min_rx: Duration,
    pub mult: u8,
    /// Sent in place of the session's own.
    pub diagnostic: Option<Diagnostic>,
}

/// One end of a session.
#[derive(Clone, Debug)]
pub struct Session {
    /// What it has to say.
    local: ControlPacket,
    /// What the far end said last.
    remote: ControlPacket,
    /// Why it last went down.
    cause: Diagnostic,
    /// The intervals that the far end is known to have heard.
    agreed_tx: Duration,
    agreed_rx: Duration,
    /// Nothing once the detection time has passed.
    received_at: Option<Instant>,
    sent_at: Option<Instant>,
    /// The state and the diagnostic of the last packet. News of either does not wait.
    announced: (State, Diagnostic),
    owes_final: bool,
    /// How much of an interval is to pass before the next packet.
    jitter: f64,
    random: fastrand::Rng,
}

impl Session {
    pub(crate) fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        Self {
            local: ControlPacket {
                my_discriminator: random.u32(1..),
                ..ControlPacket::default()
            },
            remote: SILENCE,
            cause: Diagnostic::NONE,
            agreed_tx: SLOW_TX,
            agreed_rx: Duration::ZERO,
            received_at: None,
            sent_at: None,
            announced: Default::default(),
            owes_final: false,
            jitter: 1.0,
            random,
        }
    }

    /// What it has to say.
    pub fn local(&self) -> &ControlPacket {
        &self.local
    }

    /// What the far end said last, unless that has been silent for too long.
    pub fn remote(&self) -> &ControlPacket {
        &self.remote
    }

    /// How often it sends, before jitter.
    pub fn tx_interval(&self) -> Duration {
        (self.local.min_tx.min(self.agreed_tx)).max(self.remote.min_rx)
    }

    /// How often it expects to receive.
    pub fn rx_interval(&self) -> Duration {
        (self.local.min_rx.max(self.agreed_rx)).max(self.remote.min_tx)
    }

    /// When the far end is given up, unless it speaks before.
    pub fn expires_at(&self) -> Option<Instant> {
        Some(self.received_at? + self.rx_interval() * self.remote.mult.into())
    }

    /// When it sent its last packet.
    pub fn sent_at(&self) -> Option<Instant> {
        self.sent_at
    }

    /// When its next periodic packet is due, if the far end wants any.
    pub fn next_tx(&self) -> Option<Instant> {
        let is_on_demand = self.remote.is_demand
            && (self.local.state, self.remote.state) == (State::Up, State::Up)
            && !self.local.is_poll;
        let is_wanted = !is_on_demand && !self.remote.min_rx.is_zero();
        Some(self.sent_at.filter(|_| is_wanted)? + self.tx_interval().mul_f64(self.jitter))
    }

    /// Tells whether the packet is this session's.
    pub(crate) fn receive(&mut self, packet: ControlPacket, now: Instant) -> bool {
        use State::{AdminDown, Down, Init, Up};
        if ![0, self.local.my_discriminator].contains(&packet.your_discriminator) {
            return false;
        }
        (self.remote, self.received_at) = (packet, Some(now));
        self.local.your_discriminator = packet.my_discriminator;
        self.owes_final |= packet.is_poll;
        if packet.is_final {
            self.end_poll();
        }
        match (self.local.state, packet.state) {
            (Init | Up, AdminDown) | (Up, Down) => self.enter(Down, Diagnostic::SIGNALED_DOWN),
            (Down, Down) => self.enter(Init, self.cause),
            (Down, Init) | (Init, Init | Up) => self.enter(Up, Diagnostic::NONE),
            _ => {}
        }
        true
    }

    /// Runs the timers, and gives the packet to send now, if any.
    pub(crate) fn advance(&mut self, wishes: Wishes, now: Instant) -> Option<ControlPacket> {
        if self.expires_at().is_some_and(|at| at <= now) {
            (self.remote, self.received_at) = (SILENCE, None);
            self.local.your_discriminator = 0;
            if self.local.state != State::Down {
                self.enter(State::Down, Diagnostic::EXPIRED);
            }
        }
        self.follow(wishes);
        let is_due = self.sent_at.is_none()
            || self.announced != (self.local.state, self.local.diagnostic)
            || self.next_tx().is_some_and(|at| at <= now);
        (is_due || self.owes_final).then(|| self.send(now))
    }

    fn enter(&mut self, state: State, cause: Diagnostic) {
        (self.local.state, self.cause) = (state, cause);
    }

    /// A change of intervals waits for the poll before it, since an answer does not say which it is to.
    fn follow(&mut self, wishes: Wishes) {
        let local = &mut self.local;
        (local.mult, local.diagnostic) = (wishes.mult, wishes.diagnostic.unwrap_or(self.cause));
        if local.state != State::Up {
            (local.min_tx, local.min_rx) = (wishes.min_tx.max(SLOW_TX), wishes.min_rx);
            self.end_poll();
        } else if !local.is_poll && (local.min_tx, local.min_rx) != (wishes.min_tx, wishes.min_rx) {
            (local.min_tx, local.min_rx, local.is_poll) = (wishes.min_tx, wishes.min_rx, true);
        }
    }

    fn end_poll(&mut self) {
        self.local.is_poll = false;
        (self.agreed_tx, self.agreed_rx) = (self.local.min_tx, self.local.min_rx);
    }

    fn send(&mut self, now: Instant) -> ControlPacket {
        let is_final = std::mem::take(&mut self.owes_final);
        // With a multiplier of 1, a packet that took a whole interval would be too late.
        let longest = if self.local.mult == 1 { 0.9 } else { 1.0 };
        self.jitter = 0.75 + (longest - 0.75) * self.random.f64();
        self.announced = (self.local.state, self.local.diagnostic);
        // An answer cannot poll, so it must not put off the packet that does.
        if !(is_final && self.local.is_poll) || self.sent_at.is_none() {
            self.sent_at = Some(now);
        }
        ControlPacket {
            is_poll: self.local.is_poll && !is_final,
            is_final,
            ..self.local
        }
    }
}
