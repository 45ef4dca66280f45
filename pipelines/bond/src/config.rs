//! A bond's settings, which have the meanings of Open vSwitch's.

use std::time::Duration;

/// How the usable members share the traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// One carries all of it.
    #[default]
    ActiveBackup,
    /// Each flow takes one, by a hash of its addresses and ports. The partner has to agree, by LACP.
    BalanceTcp,
}

/// A bond's settings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Config {
    /// How the usable members share the traffic.
    pub mode: Mode,
    /// Without it, a member is usable if it has a link.
    pub lacp: Option<LacpConfig>,
    /// The member that is the active one whenever it is usable.
    pub primary: Option<usize>,
    /// How long a link has to be up before it counts, unless no other does.
    pub up_delay: Duration,
    /// How long it has to be down.
    pub down_delay: Duration,
}

/// How LACP is spoken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LacpConfig {
    /// Whether it speaks first.
    pub is_active: bool,
    /// Whether it wants to hear from its partner every second, and not every 30.
    pub is_fast: bool,
    /// Whether a bond without a partner works as active-backup. Otherwise it carries nothing.
    pub falls_back: bool,
}
