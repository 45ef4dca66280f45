//! The flags for blocklists and host names, which `run` and `scan` share.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use weir_delayed::Policy;
use weir_reputation::Zone;
use weir_runtime::dns::Settings;

use super::seconds::seconds;

const DNS_PORT: u16 = 53;
const TIMEOUTS: std::ops::RangeInclusive<Duration> =
    Duration::from_millis(10)..=Duration::from_secs(10);

#[derive(clap::Args, Clone)]
#[group(id = "dns")]
#[command(next_help_heading = "Blocklists and host names", group = clap::ArgGroup::new("questions").multiple(true))]
pub struct Flags {
    /// Looks up each address outside HOME_NET in this DNS blocklist. A listed one raises an alert,
    /// and is dropped in IPS mode. Repeatable
    #[arg(long, value_name = "ZONE", requires = "resolver", group = "questions")]
    dnsbl: Vec<Zone>,

    /// Adds host names to alerts, from PTR records
    #[arg(long, requires = "resolver", group = "questions")]
    reverse_dns: bool,

    /// The DNS server to ask, such as 127.0.0.1 or [::1]:5353. Without it, nothing is ever queried
    #[arg(long, value_name = "ADDR", requires = "questions", value_parser = server)]
    resolver: Option<SocketAddr>,

    /// How long a lookup may take, and so how long a packet or an alert may wait
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = timeout)]
    lookup_timeout: Duration,

    /// The most queries a second, from all workers and to all blocklists together
    #[arg(long, value_name = "N", default_value = "1000", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    lookup_rate: u32,

    /// The answers that each worker caches
    #[arg(long, value_name = "N", default_value = "65536", value_parser = clap::value_parser!(u32).range(16..=1 << 22))]
    lookup_cache: u32,

    /// Which answer leaves a full cache; `weir cache-sim` compares them on a capture
    #[arg(long, value_name = "POLICY", default_value = "lru", value_parser = policy())]
    lookup_policy: Policy,
}

impl Flags {
    /// `None` if nothing is to be queried.
    pub fn settings(&self) -> Option<Settings> {
        Some(Settings {
            resolver: self.resolver?,
            blocklists: self.dnsbl.clone(),
            reverse_dns: self.reverse_dns,
            timeout: self.lookup_timeout,
            rate: self.lookup_rate,
            cache_entries: self.lookup_cache as usize,
            policy: self.lookup_policy,
        })
    }
}

/// A name is refused, since to resolve it would be a query to some other server.
fn server(text: &str) -> Result<SocketAddr, &'static str> {
    let bare = text
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
        .unwrap_or(text);
    let address = text
        .parse()
        .or_else(|_| bare.parse().map(|ip: IpAddr| SocketAddr::new(ip, DNS_PORT)));
    let usable = |address: &SocketAddr| {
        address.port() != 0 && !address.ip().is_unspecified() && !address.ip().is_multicast()
    };
    address
        .ok()
        .filter(usable)
        .ok_or("give the server's IP address, with a port if it is not 53: 127.0.0.1 or [::1]:5353")
}

fn timeout(text: &str) -> Result<Duration, &'static str> {
    let timeout = seconds(text)
        .ok()
        .filter(|timeout| TIMEOUTS.contains(timeout));
    timeout.ok_or("give a number of seconds from 0.01 to 10")
}

/// Which entry the policy evicts, for `--help`.
pub fn policy_help(policy: Policy) -> &'static str {
    match policy {
        Policy::Lru => "The least recently used",
        Policy::Arc => "By the Adaptive Replacement Cache, which resists scans",
        Policy::Lhd => "Least hit density: the fewest expected hits for its time in the cache",
        Policy::LruMad => {
            "lru with Minimum-AggregateDelay (MAD), which keeps the keys whose misses make the most requests wait"
        }
        Policy::ArcMad => "arc with MAD",
        Policy::LhdMad => "lhd with MAD",
    }
}

fn policy() -> impl TypedValueParser<Value = Policy> {
    let words =
        Policy::ALL.map(|policy| PossibleValue::new(policy.name()).help(policy_help(policy)));
    PossibleValuesParser::new(words).try_map(|name| {
        Policy::ALL
            .into_iter()
            .find(|policy| policy.name() == name)
            .ok_or("no such policy")
    })
}
