//! Whether a port can forward: by its session, and by whatever else it receives.

use std::time::{Duration, Instant};

use crate::session::{Session, Wishes};
use crate::{Config, ControlPacket, Diagnostic, State};

/// Traffic is counted only now and then, so no shorter gap in it means anything.
const MIN_IDLE: Duration = Duration::from_secs(2);
/// Traffic stands in for control packets for this many times `min_rx`.
const MAX_SILENT_INTERVALS: u32 = 100;

/// What the database's `bfd_status` says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Status {
    /// Whether the port is fit for traffic.
    pub is_forwarding: bool,
    /// How often that has changed.
    pub flaps: u64,
    /// This end's.
    pub state: State,
    /// Likewise.
    pub diagnostic: Diagnostic,
    /// The far end's.
    pub remote_state: State,
    /// Likewise.
    pub remote_diagnostic: Diagnostic,
}

/// BFD on one port.
#[derive(Clone, Debug)]
pub struct Monitor {
    config: Config,
    session: Session,
    /// When a control packet last came, and when anything else did.
    heard_at: Option<Instant>,
    traffic_at: Option<Instant>,
    /// The port counts as busy at this time, so that a new `min_rx` is tried before it decays.
    configured_at: Instant,
    /// What an operator has put in the place of its own judgement.
    forced: Option<bool>,
    is_forwarding: bool,
    flaps: u64,
}

impl Monitor {
    /// One that is down. Its discriminator and its jitter follow from the `seed`.
    pub fn new(config: Config, seed: u64, now: Instant) -> Self {
        Self {
            config,
            session: Session::new(seed),
            heard_at: None,
            traffic_at: None,
            configured_at: now,
            forced: None,
            is_forwarding: false,
            flaps: 0,
        }
    }

    /// Its settings.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Gives it other settings. The session stays up.
    pub fn configure(&mut self, config: Config, now: Instant) {
        if (config.min_rx, config.decay_min_rx) != (self.config.min_rx, self.config.decay_min_rx) {
            self.configured_at = now;
        }
        self.config = config;
    }

    /// Has the port count as forwarding, or as not, whatever the session says. `None` ends that.
    pub fn force(&mut self, is_forwarding: Option<bool>) {
        self.forced = is_forwarding;
    }

    /// Takes a packet that has come by its port, and tells whether that is the session's.
    pub fn receive(&mut self, packet: ControlPacket, now: Instant) -> bool {
        let is_ours = self.session.receive(packet, now);
        if is_ours {
            self.heard_at = Some(now);
        }
        is_ours
    }

    /// Notes that the port has received something else. See [`Config::watches_traffic`].
    pub fn note_traffic(&mut self, now: Instant) {
        self.traffic_at = Some(now);
    }

    /// Gives the packet to send now, if any. Call it after all that has arrived has been
    /// [received](Self::receive), and by the [deadline](Self::deadline).
    pub fn advance(&mut self, now: Instant) -> Option<ControlPacket> {
        let wishes = Wishes {
            min_tx: self.config.min_tx,
            min_rx: self.min_rx(now),
            mult: self.config.mult,
            diagnostic: (self.config.cpath_down).then_some(Diagnostic::CONCATENATED_PATH_DOWN),
        };
        let packet = self.session.advance(wishes, now);
        let is_forwarding = self.forced.unwrap_or_else(|| self.can_forward(now));
        self.flaps += u64::from(is_forwarding != self.is_forwarding);
        self.is_forwarding = is_forwarding;
        packet
    }

    /// When it next has to send, or to give the far end up.
    pub fn deadline(&self) -> Option<Instant> {
        let deadlines = [self.session.next_tx(), self.session.expires_at()];
        deadlines.into_iter().flatten().min()
    }

    /// As of the last [`advance`](Self::advance).
    pub fn status(&self) -> Status {
        let (local, remote) = (self.session.local(), self.session.remote());
        Status {
            is_forwarding: self.is_forwarding,
            flaps: self.flaps,
            state: local.state,
            diagnostic: local.diagnostic,
            remote_state: remote.state,
            remote_diagnostic: remote.diagnostic,
        }
    }

    /// Its session, in full.
    pub fn session(&self) -> &Session {
        &self.session
    }

    fn min_rx(&self, now: Instant) -> Duration {
        let Config {
            min_rx,
            decay_min_rx,
            ..
        } = self.config;
        let busy_at = (self.traffic_at).map_or(self.configured_at, |at| at.max(self.configured_at));
        let is_idle = now >= busy_at + decay_min_rx.max(MIN_IDLE);
        match is_idle && self.session.local().state == State::Up {
            true => min_rx.max(decay_min_rx),
            false => min_rx,
        }
    }

    fn can_forward(&self, now: Instant) -> bool {
        let is_within = |at: Option<Instant>, span| at.is_some_and(|at| now < at + span);
        let detection_time = self.session.rx_interval() * self.config.mult.into();
        let is_receiving = self.config.forwarding_if_rx
            && is_within(self.traffic_at, detection_time.max(MIN_IDLE))
            && is_within(self.heard_at, self.config.min_rx * MAX_SILENT_INTERVALS);
        (self.session.local().state == State::Up || is_receiving)
            && !self.session.remote().diagnostic.refuses_traffic()
    }
}
