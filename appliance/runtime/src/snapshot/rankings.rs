//! The heaviest flows and the costliest connections. Their fields are named as in EVE.

use std::cmp::Reverse;
use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use weir_packet::FlowKey;
use weir_packet::header::ip_proto;
use weir_squid::{Estimate, Hitter, Sample, Summary};

/// What flows are ranked by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Measure {
    /// Their bytes.
    Bytes,
    /// Their packets.
    Packets,
}

impl Measure {
    /// In the order of a table's counters.
    pub const BOTH: [Self; 2] = [Self::Bytes, Self::Packets];
}

/// A flow's five-tuple.
#[derive(Clone, Serialize, Deserialize)]
pub struct Endpoints {
    src_ip: IpAddr,
    dest_ip: IpAddr,
    src_port: u16,
    dest_port: u16,
    proto: String,
}

impl From<FlowKey> for Endpoints {
    fn from(flow: FlowKey) -> Self {
        Self {
            src_ip: flow.src().ip(),
            dest_ip: flow.dst().ip(),
            src_port: flow.src().port(),
            dest_port: flow.dst().port(),
            proto: ip_proto::name(flow.proto()),
        }
    }
}

impl fmt::Display for Endpoints {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ends = [(self.src_ip, self.src_port), (self.dest_ip, self.dest_port)];
        let [src, dest] = match (self.src_port, self.dest_port) {
            (0, 0) => ends.map(|(address, _)| address.to_string()),
            _ => ends.map(|end| SocketAddr::from(end).to_string()),
        };
        write!(f, "{} {src} -> {dest}", self.proto)
    }
}

/// A one-way flow.
#[derive(Clone, Serialize, Deserialize)]
pub struct Talker {
    /// Which flow it is.
    #[serde(flatten)]
    pub endpoints: Endpoints,
    bytes: u64,
    packets: u64,
    bytes_error: u64,
    packets_error: u64,
}

impl Talker {
    /// Its count, and the error of that.
    pub fn weight(&self, measure: Measure) -> [u64; 2] {
        match measure {
            Measure::Bytes => [self.bytes, self.bytes_error],
            Measure::Packets => [self.packets, self.packets_error],
        }
    }

    fn new(flow: FlowKey, [bytes, packets]: [u64; 2], errors: [u64; 2]) -> Self {
        Self {
            endpoints: flow.into(),
            bytes,
            packets,
            bytes_error: errors[0],
            packets_error: errors[1],
        }
    }
}

/// The heaviest flows, by bytes and by packets.
#[derive(Clone, Serialize, Deserialize)]
pub struct Talkers {
    /// The time in which they were counted.
    pub seconds: f64,
    /// Whether an error is two standard errors, either way. If not, it is the most that a count lacks.
    pub is_sampled: bool,
    /// These two are by [`Measure`].
    totals: [u64; 2],
    rankings: [Vec<Talker>; 2],
}

impl Talkers {
    /// The first `count` in a table of heavy hitters.
    pub fn counted(summary: &Summary<FlowKey, 2>, count: usize, span: Duration) -> Self {
        let talker = |h: Hitter<FlowKey, 2>| Talker::new(h.key, h.counts, h.errors);
        Self {
            seconds: span.as_secs_f64(),
            is_sampled: false,
            totals: summary.totals(),
            rankings: [0, 1].map(|m| summary.top(m, count).into_iter().map(talker).collect()),
        }
    }

    /// The first `count`, as estimated from a sample of packets.
    pub fn sampled(sample: &Sample<FlowKey>, count: usize, seconds: f64) -> Self {
        let counts = |e: &Estimate| [e.weight, e.items].map(|value| value.round() as u64);
        let talker = |(flow, e): &(FlowKey, Estimate)| {
            let errors = [e.weight_variance, e.items_variance].map(|v| 2.0 * v.sqrt());
            Talker::new(*flow, counts(e), errors.map(|error| error.round() as u64))
        };
        let (mut estimates, mut total) = (sample.estimates(), Estimate::default());
        estimates
            .iter()
            .for_each(|&(_, estimate)| total += estimate);
        Self {
            seconds,
            is_sampled: true,
            totals: counts(&total),
            rankings: [0, 1].map(|m| {
                estimates.sort_unstable_by_key(|(flow, e)| (Reverse(counts(e)[m]), *flow));
                estimates.iter().take(count).map(talker).collect()
            }),
        }
    }

    /// The heaviest first.
    pub fn by(&self, measure: Measure) -> &[Talker] {
        &self.rankings[measure as usize]
    }

    /// Of all IP traffic.
    pub fn total(&self, measure: Measure) -> u64 {
        self.totals[measure as usize]
    }

    /// One ranking as JSON: by bytes, unless another is asked for.
    pub fn json(&self, measure: Option<Measure>) -> serde_json::Result<String> {
        serde_json::to_string_pretty(self.by(measure.unwrap_or(Measure::Bytes))).map(|j| j + "\n")
    }
}

/// Both directions of a connection. The end with the higher port is its source.
#[derive(Clone, Serialize, Deserialize)]
pub struct Costly {
    /// Which connection it is.
    #[serde(flatten)]
    pub endpoints: Endpoints,
    /// Spent on inspecting it.
    pub cycles: u64,
    /// The most that `cycles` lacks.
    pub cycles_error: u64,
}

/// The connections that have cost the most to inspect.
#[derive(Clone, Serialize, Deserialize)]
pub struct Costs {
    /// The time in which they were counted.
    pub seconds: f64,
    /// Of all connections.
    pub cycles: u64,
    /// The costliest first.
    pub connections: Vec<Costly>,
}

impl Costs {
    /// The first `count` in a table of heavy hitters.
    pub fn new(summary: &Summary<FlowKey, 1>, count: usize, span: Duration) -> Self {
        let costly = |hitter: Hitter<FlowKey, 1>| Costly {
            endpoints: hitter.key.into(),
            cycles: hitter.counts[0],
            cycles_error: hitter.errors[0],
        };
        Self {
            seconds: span.as_secs_f64(),
            cycles: summary.totals()[0],
            connections: summary.top(0, count).into_iter().map(costly).collect(),
        }
    }
}
