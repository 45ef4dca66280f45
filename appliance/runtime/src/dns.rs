//! What weir asks the DNS: whether addresses are on block lists, and their names for alerts.
//!
//! Without `--resolver` there is no [`Dns`], no thread and no socket.

mod naming;
mod settings;
mod watch;

use anyhow::{Context, Result};
use weir_detect::{Event, Listed};
use weir_reputation::{
    Blocklist, BlocklistConfig, BlocklistHit, HomeNet, Limits, Names, OnFailure, Resolver,
};
use weir_rules::Variables;

pub use self::naming::{Named, Naming};
pub use self::settings::Settings;
pub use self::watch::Watch;

/// With lists in use, host names get this share of `--lookup-rate`.
const NAMES_SHARE: f64 = 0.25;

/// The resolver's thread, and how the caches that use it are set up.
#[derive(Clone)]
pub struct Dns {
    resolver: Resolver,
    screening: BlocklistConfig,
    names: Option<Limits>,
}

impl Dns {
    /// `screens` caches will share the rate. With `inline`, they hold and refuse packets.
    pub fn start(
        settings: Option<&Settings>,
        variables: &Variables,
        screens: usize,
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
        let sharers = (screens * zones.len()).max(1) as f64;
        Ok(Some(Self {
            resolver: Resolver::start(settings.resolver, settings.timeout, zones.clone())
                .context("cannot start the resolver")?,
            screening: BlocklistConfig {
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

    /// Whether packets wait for the lists' answers.
    pub(crate) fn holds_packets(&self) -> bool {
        self.screening.inline && !self.screening.zones.is_empty()
    }

    /// A new screen, if there are lists.
    pub(crate) fn screen<P>(&self) -> Option<Blocklist<P>> {
        let wanted = !self.screening.zones.is_empty();
        wanted.then(|| Blocklist::new(self.screening.clone(), self.resolver.blocklist_channel()))
    }

    /// What checks one capture, if there are lists.
    pub fn watch(&self) -> Option<Watch> {
        self.screen().map(Watch::new)
    }

    /// What gives alerts their host names, if they are wanted. `patient` is for input that can wait.
    pub fn naming(&self, patient: bool) -> Option<Naming> {
        Some(Naming::new(
            Names::new(self.names?, self.resolver.reverse_channel()),
            patient,
        ))
    }
}

pub(crate) fn alert(hit: BlocklistHit) -> Event {
    let listed = Listed {
        address: hit.address,
        zone: hit.listing.zone.to_string(),
        code: hit.listing.code,
        blocked: hit.blocked,
    };
    listed.alert(&hit.flow, hit.time)
}
