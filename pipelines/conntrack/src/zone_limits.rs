//! The limits of zones, which an operator can change while connections come and go.

use std::collections::BTreeMap;

use crate::{Config, Conntrack};

/// The most connections that zones may have.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ZoneLimits {
    /// For each zone that `own` does not name.
    pub default: Option<u32>,
    /// For particular zones.
    pub own: BTreeMap<u16, u32>,
}

impl ZoneLimits {
    /// That of one zone, if it has any.
    pub fn of(&self, zone: u16) -> Option<u32> {
        self.own.get(&zone).copied().or(self.default)
    }
}

impl From<&Config> for ZoneLimits {
    fn from(config: &Config) -> Self {
        Self {
            default: config.default_zone_limit,
            own: config.zone_limits.clone(),
        }
    }
}

impl Conntrack {
    /// Those in force. They start as the [configured](Self::config) ones.
    pub fn zone_limits(&self) -> ZoneLimits {
        self.write().zone_limits().clone()
    }

    /// Changes them. A zone that is over its new limit keeps its established connections. Workers
    /// commit nothing while `change` runs.
    pub fn change_zone_limits(&self, change: impl FnOnce(&mut ZoneLimits)) {
        change(self.write().zone_limits());
    }
}
