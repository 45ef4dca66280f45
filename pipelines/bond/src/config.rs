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
    /// Each source takes one, by its MAC address and VLAN. The switch beyond need not know.
    BalanceSlb,
}

impl Mode {
    /// As the database and a SPEC have it.
    pub fn name(self) -> &'static str {
        match self {
            Self::ActiveBackup => "active-backup",
            Self::BalanceTcp => "balance-tcp",
            Self::BalanceSlb => "balance-slb",
        }
    }

    /// The mode of that name.
    pub fn named(name: &str) -> Option<Self> {
        let all = [Self::ActiveBackup, Self::BalanceTcp, Self::BalanceSlb];
        all.into_iter().find(|mode| mode.name() == name)
    }
}

/// A bond's settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
    /// How often [`Mode::BalanceSlb`] evens out the members' loads. Zero for never.
    pub rebalance_interval: Duration,
    /// Whether that mode takes multicast on every member, and not only on the active one.
    pub all_members_active: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            mode: Mode::default(),
            lacp: None,
            primary: None,
            up_delay: Duration::ZERO,
            down_delay: Duration::ZERO,
            rebalance_interval: Duration::from_secs(10),
            all_members_active: false,
        }
    }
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
