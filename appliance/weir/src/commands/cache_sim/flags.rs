//! The flags of `weir cache-sim`.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use weir_delayed::Ticks;
use weir_delayed::simulator::{Algorithm, MAX_Z};

use crate::flags::dns::policy_help;
use crate::flags::seconds::seconds;

#[derive(clap::Args)]
#[command(next_help_heading = "Simulation")]
pub struct Flags {
    /// A capture, or a text file with `timestamp;key` on each line and an empty line for an idle
    /// step. Either may be gzipped; `-` is standard input
    #[arg(value_name = "TRACE", help_heading = None)]
    pub trace: PathBuf,

    /// The keys that the cache holds, or a share such as 5% of the most that are in use at once.
    /// Several, with commas, make a sweep
    #[arg(
        long = "size",
        required = true,
        value_name = "N",
        value_delimiter = ','
    )]
    pub sizes: Vec<Size>,

    /// How long a lookup takes: a number of steps, or a time such as 20ms on a capture's clock.
    /// Several, with commas, make a sweep
    #[arg(long = "z", required = true, value_name = "Z", value_delimiter = ',')]
    pub delays: Vec<Delay>,

    /// The eviction policies to compare with the first, separated by commas
    #[arg(
        long = "policy",
        value_name = "P",
        value_delimiter = ',',
        default_value = "lru,arc,lhd,lru-mad,arc-mad,lhd-mad,belady,belady-ad",
        value_parser = algorithm()
    )]
    pub policies: Vec<Algorithm>,

    /// Takes only the first N requests [default: all]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub requests: Option<u64>,

    /// The most evicted keys whose aggregate delay MAD remembers [default: all]
    #[arg(long, value_name = "N")]
    pub history: Option<usize>,

    /// How long belatedly's solver may take for each size and delay
    #[arg(long, value_name = "SECONDS", default_value = "600", value_parser = seconds)]
    pub time_limit: Duration,

    /// Which key a packet of a capture requests
    #[arg(
        long,
        value_enum,
        default_value = "connection",
        help_heading = "Captures"
    )]
    pub key: Key,

    /// Sets HOME_NET, for --key remote [default: the private IPv4 networks]
    #[arg(long = "var", value_name = "NAME=VALUE", help_heading = "Captures")]
    pub variables: Vec<String>,

    /// Prints JSON instead of a table
    #[arg(long, help_heading = "Output")]
    pub json: bool,

    /// Also draws the results in FILE
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub svg: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Key {
    /// Its addresses, ports and protocol, the same in both directions
    Connection,
    /// Each of its addresses outside HOME_NET, as with `weir run --dnsbl`
    Remote,
    /// Its source address
    Source,
    /// Its destination address
    Destination,
}

/// What one step of the simulation is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unit {
    /// A line of a trace, or a packet of a capture.
    Step,
    Microsecond,
}

impl Flags {
    pub fn unit(&self) -> Result<Unit, &'static str> {
        let unit = self.delays.first().map_or(Unit::Step, |delay| delay.unit);
        let agree = self.delays.iter().all(|delay| delay.unit == unit);
        agree
            .then_some(unit)
            .ok_or("--z takes either steps or times, not both")
    }
}

#[derive(Clone, Copy)]
pub enum Size {
    Keys(usize),
    Percent(f64),
}

impl Size {
    pub fn keys(self, concurrent: usize) -> usize {
        match self {
            Self::Keys(keys) => keys,
            Self::Percent(percent) => {
                ((concurrent as f64 * percent / 100.0).round() as usize).max(1)
            }
        }
    }
}

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let size = match text.trim().strip_suffix('%') {
            Some(share) => share
                .parse()
                .ok()
                .filter(|&share: &f64| share > 0.0 && share.is_finite())
                .map(Self::Percent),
            None => text
                .trim()
                .parse()
                .ok()
                .filter(|&keys| keys > 0)
                .map(Self::Keys),
        };
        size.ok_or("give a number of keys from 1, or a share such as 5%")
    }
}

#[derive(Clone, Copy)]
pub struct Delay {
    pub steps: Ticks,
    unit: Unit,
}

impl FromStr for Delay {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let in_steps = text.parse().ok().map(|steps| (steps, Unit::Step));
        let in_time = || {
            Some((
                humantime::parse_duration(text).ok()?.as_micros(),
                Unit::Microsecond,
            ))
        };
        match in_steps.or_else(in_time) {
            Some((steps, unit)) if (1..=MAX_Z.into()).contains(&steps) => Ok(Self {
                steps: steps as Ticks,
                unit,
            }),
            _ => Err("give 1 to 4294967295 steps, or a time from 1us to 1h such as 20ms"),
        }
    }
}

fn algorithm() -> impl TypedValueParser<Value = Algorithm> {
    let help = |algorithm| match algorithm {
        Algorithm::Online(policy) => policy_help(policy),
        Algorithm::Belady => "Knows the future: the key whose next request is furthest off",
        Algorithm::BeladyAd => {
            "Knows the future: the key whose next miss would cost the least waiting, for the time until then"
        }
        Algorithm::Belatedly => {
            "Knows the future: solves a linear programme for the least waiting. Slow beyond a few thousand requests"
        }
    };
    let words = Algorithm::all().map(|each| PossibleValue::new(each.name()).help(help(each)));
    PossibleValuesParser::new(words).try_map(|name| {
        Algorithm::all()
            .find(|algorithm| algorithm.name() == name)
            .ok_or("no such policy")
    })
}
