//! The flags for the connection tracker's limits and time-outs.

use std::time::Duration;

use weir_conntrack::{Config, Phase, Timeouts};

use super::seconds;

const HYPERVISORS_CHECKPOINT: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// The most connections that the action `ct` keeps. Memory is taken as they come, at up to 240 bytes each
    #[arg(long, value_name = "N", default_value_t = Config::DEFAULT_LIMIT, value_parser = clap::value_parser!(u32).range(1..=i64::from(Config::MAX_LIMIT)))]
    conntrack_limit: u32,

    /// The most connections in ZONE, or without it in each other zone. Repeatable
    #[arg(long, value_name = "[ZONE:]N", value_parser = zone_limit)]
    conntrack_zone_limit: Vec<(Option<u16>, u32)>,

    /// How long a connection may be idle in STATE, in ZONE or in all. Repeatable
    ///
    /// The states and their defaults:
    ///   tcp_syn_sent=30  tcp_syn_recv=30  tcp_established=86400
    ///   tcp_fin_wait=900  tcp_time_wait=45  tcp_close=30
    ///   udp_first=60  udp_single=60  udp_multiple=30  icmp_first=60  icmp_reply=30
    #[arg(long, value_name = "[ZONE:]STATE=SECONDS", value_parser = timeout, verbatim_doc_comment)]
    conntrack_timeout: Vec<(Option<u16>, Phase, u32)>,

    /// Save those connections this often, so that they outlive a crash [default: off, and 1 with --ovsdb]
    #[arg(long, value_name = "SECONDS|off", value_parser = checkpoint)]
    conntrack_checkpoint: Option<Checkpoint>,
}

#[derive(Clone, Copy)]
struct Checkpoint(Option<Duration>);

fn checkpoint(text: &str) -> Result<Checkpoint, String> {
    let period = (text != "off").then(|| seconds::period(text)).transpose();
    period
        .map(Checkpoint)
        .map_err(|help| format!("{help}, or off"))
}

impl Flags {
    /// The time between checkpoints, if there are any.
    pub fn checkpoint(&self, has_ovsdb: bool) -> Option<Duration> {
        (self.conntrack_checkpoint).map_or(has_ovsdb.then_some(HYPERVISORS_CHECKPOINT), |it| it.0)
    }

    /// Of two flags for the same thing, the later holds.
    pub fn config(&self) -> Config {
        let mut config = Config::default();
        config.limit = self.conntrack_limit;
        for &(zone, limit) in &self.conntrack_zone_limit {
            match zone {
                Some(zone) => drop(config.zone_limits.insert(zone, limit)),
                None => config.default_zone_limit = Some(limit),
            }
        }
        // A zone starts from the general time-outs, wherever those are on the command line.
        let mut timeouts = self.conntrack_timeout.clone();
        timeouts.sort_by_key(|&(zone, ..)| zone);
        for (zone, phase, seconds) in timeouts {
            let timeouts = match zone {
                Some(zone) => config.zone_timeouts.entry(zone).or_insert(config.timeouts),
                None => &mut config.timeouts,
            };
            timeouts.set(phase, seconds);
        }
        config
    }
}

fn zoned(text: &str) -> Result<(Option<u16>, &str), String> {
    let Some((zone, rest)) = text.split_once(':') else {
        return Ok((None, text));
    };
    let number = zone
        .parse()
        .map_err(|_| format!("`{zone}` is no zone; they go from 0 to 65535"))?;
    Ok((Some(number), rest))
}

/// Zero is refused, since Open vSwitch takes it for no limit and a reader for no connections.
fn zone_limit(text: &str) -> Result<(Option<u16>, u32), String> {
    let (zone, limit) = zoned(text)?;
    let limit = limit.parse().ok().filter(|&limit| limit > 0);
    Ok((
        zone,
        limit.ok_or("give a number of connections from 1, such as 10000, or 7:10000 for zone 7")?,
    ))
}

fn timeout(text: &str) -> Result<(Option<u16>, Phase, u32), String> {
    let (zone, rest) = zoned(text)?;
    let (name, seconds) = rest
        .split_once('=')
        .ok_or("give a state and its seconds, such as udp_multiple=120")?;
    let phase = Phase::ALL.into_iter().find(|phase| phase.name() == name);
    let phase = phase.ok_or_else(|| {
        format!(
            "`{name}` is no state; they are {}",
            Phase::ALL.map(Phase::name).join(", ")
        )
    })?;
    let seconds = seconds
        .parse()
        .ok()
        .filter(|seconds| (1..=Timeouts::MAX).contains(seconds));
    let seconds = seconds.ok_or(format!("give whole seconds from 1 to {}", Timeouts::MAX))?;
    Ok((zone, phase, seconds))
}
