//! What weir asks the DNS: whether addresses are on blocklists, and their names for alerts.
//!
//! Without `--resolver` there is no [`Dns`], no thread and no socket.

mod naming;
mod settings;

use anyhow::{Context, Result};
use weir_datapath::Ticket;
use weir_reputation::{Blocklist, BlocklistConfig, HomeNet, Limits, Names, OnFailure, Resolver};
use weir_rules::Variables;

pub use self::naming::{Named, Naming};
pub use self::settings::Settings;
use crate::backpressure::WhenFull;

/// With lists in use, host names get this share of `--lookup-rate`.
const NAMES_SHARE: f64 = 0.25;

/// The resolver's thread, and how the caches that use it are set up.
#[derive(Clone)]
pub struct Dns {
    resolver: Resolver,
    blocklists: BlocklistConfig,
    names: Option<Limits>,
}

impl Dns {
    /// `workers` caches will share the rate. With `inline`, they hold and refuse packets.
    pub fn start(
        settings: Option<&Settings>,
        variables: &Variables,
        workers: usize,
        inline: Option<OnFailure>,
    ) -> Result<Option<Self>> {
        let Some(settings) = settings else {
            return Ok(None);
        };
        let zones = settings.zones();
        let limits = |rate| Limits {
            entries: settings.cache_entries,
            policy: settings.policy,
            rate,
            timeout: settings.timeout,
        };
        let rate = f64::from(settings.rate);
        let for_names = match (settings.reverse_dns, zones.is_empty()) {
            (true, true) => rate,
            (true, false) => rate * NAMES_SHARE,
            (false, _) => 0.0,
        };
        let sharers = (workers * zones.len()).max(1) as f64;
        Ok(Some(Self {
            resolver: Resolver::start(settings.resolver, settings.timeout, zones.clone())
                .context("cannot start the resolver")?,
            blocklists: BlocklistConfig {
                home: HomeNet::new(variables),
                zones,
                resolver: settings.resolver,
                inline: inline.is_some(),
                on_failure: inline.unwrap_or(OnFailure::Pass),
                limits: limits((rate - for_names) / sharers),
            },
            names: settings.reverse_dns.then(|| limits(for_names)),
        }))
    }

    /// Says what becomes of the packets of a port that is inline, whether or not the others are.
    #[must_use]
    pub(crate) fn on_failure(mut self, on_failure: OnFailure) -> Self {
        self.blocklists.on_failure = on_failure;
        self
    }

    /// A datapath's own view of the lists, if there are any.
    pub fn blocklist(&self) -> Option<Blocklist<Ticket>> {
        let wanted = !self.blocklists.zones.is_empty();
        wanted.then(|| Blocklist::new(self.blocklists.clone(), self.resolver.blocklist_channel()))
    }

    /// What gives alerts their host names, if they are wanted.
    pub fn naming(&self, when_full: WhenFull) -> Option<Naming> {
        let names = Names::new(self.names?, self.resolver.reverse_channel());
        Some(Naming::new(names, when_full))
    }
}
