//! Limits and time-outs.

use std::collections::BTreeMap;

use weir_measure::Timestamp;

macro_rules! phases {
    ($($(#[$doc:meta])* $phase:ident = $name:literal, $seconds:literal;)*) => {
        /// How far a connection has come, which decides its time-out. The names are those of
        /// Open vSwitch's `CT_Timeout_Policy`. Protocols without phases of their own have UDP's.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Phase {
            $($(#[$doc])* $phase,)*
        }

        impl Phase {
            /// Every phase, each at the place that `as usize` gives.
            pub const ALL: [Self; [$($name),*].len()] = [$(Self::$phase),*];

            /// As flags and dumps spell it.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$phase => $name,)*
                }
            }
        }

        impl Default for Timeouts {
            fn default() -> Self {
                Self([$($seconds),*])
            }
        }
    };
}

// The saved table holds these by number, so a new one goes at the end.
phases! {
    /// Only one end has spoken.
    TcpSynSent = "tcp_syn_sent", 30;
    /// The handshake is not complete.
    TcpSynRecv = "tcp_syn_recv", 30;
    /// Each end has acknowledged the other.
    TcpEstablished = "tcp_established", 86_400;
    /// One end has sent a FIN.
    TcpFinWait = "tcp_fin_wait", 900;
    /// Both have.
    TcpTimeWait = "tcp_time_wait", 45;
    /// Both FINs are acknowledged, or there was a reset.
    TcpClose = "tcp_close", 30;
    /// One packet.
    UdpFirst = "udp_first", 60;
    /// More, all from one end.
    UdpSingle = "udp_single", 60;
    /// Packets from both ends.
    UdpMultiple = "udp_multiple", 30;
    /// A query without an answer.
    IcmpFirst = "icmp_first", 60;
    /// An answered query.
    IcmpReply = "icmp_reply", 30;
}

impl Phase {
    /// Whether a connection in this phase gives way to a new one when there is no room.
    #[inline]
    pub const fn is_evictable(self) -> bool {
        use Phase::*;
        matches!(
            self,
            TcpSynSent | TcpSynRecv | TcpClose | UdpFirst | UdpSingle | IcmpFirst
        )
    }
}

/// How many seconds a connection may be idle in each phase.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timeouts([u32; Phase::ALL.len()]);

impl Timeouts {
    /// The longest time-out: a year.
    pub const MAX: u32 = 365 * 86_400;

    /// The time-out of `phase`.
    #[inline]
    pub fn get(&self, phase: Phase) -> u32 {
        self.0[phase as usize]
    }

    /// Sets the time-out of `phase`, to at most [`Self::MAX`].
    pub fn set(&mut self, phase: Phase, seconds: u32) {
        self.0[phase as usize] = seconds.min(Self::MAX);
    }
}

/// The tracker's time, in whole seconds. Adding a time-out to it cannot overflow.
#[inline]
pub(crate) fn seconds(now: Timestamp) -> u32 {
    now.as_secs().min(u64::from(u32::MAX - 2 * Timeouts::MAX)) as u32
}

/// What the operator chooses.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The most connections in all zones together, from 1 to [`Self::MAX_LIMIT`].
    pub limit: u32,
    /// The most in each zone that `zone_limits` does not name.
    pub default_zone_limit: Option<u32>,
    /// The most in particular zones.
    pub zone_limits: BTreeMap<u16, u32>,
    /// The time-outs of each zone that `zone_timeouts` does not name.
    pub timeouts: Timeouts,
    /// The time-outs of particular zones.
    pub zone_timeouts: BTreeMap<u16, Timeouts>,
}

impl Config {
    /// The default `limit`.
    pub const DEFAULT_LIMIT: u32 = 1 << 20;
    /// The highest `limit`.
    pub const MAX_LIMIT: u32 = 1 << 28;

    /// The most connections that `zone` may have, if it has a limit of its own.
    pub fn zone_limit(&self, zone: u16) -> Option<u32> {
        let own = self.zone_limits.get(&zone);
        own.copied().or(self.default_zone_limit)
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            limit: Self::DEFAULT_LIMIT,
            default_zone_limit: None,
            zone_limits: BTreeMap::new(),
            timeouts: Timeouts::default(),
            zone_timeouts: BTreeMap::new(),
        }
    }
}
