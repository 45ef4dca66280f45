//! Sends samples of flows to an IPFIX collector, over UDP.

mod message;

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::thread;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use parking_lot::Mutex;
use socket2::{Domain, Socket, Type};
use weir_measure::{ClockStep, Metric, Stats};
use weir_packet::FlowKey;
use weir_squid::Aggregate;
use weir_switch::{SampleDirection, Sampled};

use self::message::{Header, Point, Record};

/// Between messages. A whole sample at once would overflow a collector's socket.
const PAUSE: Duration = Duration::from_micros(250);

/// Past this many observation domains, the others' records are numbered afresh.
const MAX_DOMAINS: usize = 1 << 16;

static RECORDS: Metric = Metric::counter(
    "weir_ipfix_records_total",
    "Flow records, by whether they could be sent.",
);
static ERROR: Metric = Metric::gauge(
    "weir_ipfix_error_bytes",
    "The standard error of the sum of all exported byte estimates.",
);

pub struct Exporter {
    socket: UdpSocket,
    collector: SocketAddr,
    domain: u32,
    history: Mutex<History>,
}

#[derive(Default)]
struct History {
    sent: u64,
    failed: u64,
    /// How many records each observation domain has had.
    sequences: HashMap<u32, u32>,
    variance: f64,
    is_failing: bool,
}

impl Exporter {
    /// The network need not be up yet.
    pub fn new(collector: SocketAddr, domain: u32) -> Result<Self> {
        let socket = Socket::new(
            Domain::for_address(collector),
            Type::DGRAM.nonblocking(),
            None,
        )
        .with_context(|| format!("--ipfix: cannot open a socket for {collector}"))?;
        Ok(Self {
            socket: socket.into(),
            collector,
            domain,
            history: Mutex::default(),
        })
    }

    /// Sends weir's own `sample` of the flows, and what the actions of that name have `drawn`.
    pub fn send(&self, sample: &[Aggregate<FlowKey>], drawn: &[Sampled], step: ClockStep) {
        let mut domains = drawn_records(drawn, step);
        let own = domains.entry(self.domain).or_default();
        own.extend(sample.iter().map(|flow| record(flow, step)));
        // Only a connected socket hears that nobody listens. That news is about the last export.
        let connected = self.socket.connect(self.collector).err();
        let mut fault = connected.or(self.socket.take_error().ok().flatten());
        for (domain, records) in &mut domains {
            fault = fault.or(self.send_records(*domain, records));
        }
        let mut history = self.history.lock();
        history.variance += (sample.iter().map(|a| a.estimate.weight_variance)).sum::<f64>();
        if let (false, Some(fault)) = (history.is_failing, &fault) {
            tracing::warn!("flow records are not reaching {}: {fault}", self.collector);
        }
        history.is_failing = fault.is_some();
    }

    pub fn report(&self, stats: &mut Stats) {
        let history = self.history.lock();
        stats.add(&RECORDS, &[("result", "sent")], history.sent);
        stats.add(&RECORDS, &[("result", "failed")], history.failed);
        stats.add(&ERROR, &[], history.variance.sqrt().round() as u64);
    }

    /// Each export starts with the templates, so a collector that has restarted loses no more.
    fn send_records(&self, domain: u32, records: &mut [Record]) -> Option<io::Error> {
        records
            .sort_unstable_by_key(|record| (record.point.is_some(), record.flow.src().is_ipv6()));
        let templates = message::templates(self.header(domain, 0), records);
        let mut fault = self.socket.send(&templates).err();
        for part in message::parts(records) {
            thread::sleep(PAUSE);
            let outcome = (self.socket).send(&message::data(self.header(domain, part.len()), part));
            match outcome {
                Ok(_) => self.history.lock().sent += part.len() as u64,
                Err(_) => self.history.lock().failed += part.len() as u64,
            }
            fault = fault.or(outcome.err());
        }
        fault
    }

    /// Records that fail are numbered too, which shows the collector that it has missed them.
    fn header(&self, domain: u32, records: usize) -> Header {
        let sequences = &mut self.history.lock().sequences;
        if sequences.len() > MAX_DOMAINS {
            sequences.retain(|&kept, _| kept == self.domain || kept == domain);
        }
        let sequence = sequences.entry(domain).or_default();
        Header {
            seconds: SystemTime::UNIX_EPOCH
                .elapsed()
                .unwrap_or_default()
                .as_secs() as u32,
            sequence: std::mem::replace(sequence, sequence.wrapping_add(records as u32)),
            domain,
        }
    }
}

/// To the nearest whole number would be biased, for flows of a packet or two.
fn round(value: f64) -> u64 {
    value as u64 + u64::from(fastrand::f64() < value.fract())
}

/// One record for each flow at each observation point, by domain. Counts are scaled, like the others.
fn drawn_records(drawn: &[Sampled], step: ClockStep) -> BTreeMap<u32, Vec<Record>> {
    let mut sums = HashMap::new();
    for it in drawn {
        let point = Point {
            id: it.sample.obs_point,
            is_egress: it.sample.direction == Some(SampleDirection::Egress),
        };
        let time = it.time + step;
        let record = sums
            .entry((it.sample.obs_domain, point, it.flow))
            .or_insert(Record {
                flow: it.flow,
                point: Some(point),
                bytes: 0,
                packets: 0,
                first: time,
                last: time,
            });
        let scale = f64::from(u16::MAX) / f64::from(it.sample.probability);
        record.bytes += round(it.bytes as f64 * scale);
        record.packets += round(f64::from(it.packets) * scale);
        (record.first, record.last) = (record.first.min(time), record.last.max(time));
    }
    let mut domains = BTreeMap::<_, Vec<_>>::new();
    for ((domain, ..), record) in sums {
        domains.entry(domain).or_default().push(record);
    }
    domains
}

fn record(aggregate: &Aggregate<FlowKey>, step: ClockStep) -> Record {
    Record {
        flow: aggregate.key,
        point: None,
        bytes: round(aggregate.estimate.weight),
        packets: round(aggregate.estimate.items),
        first: aggregate.first.min(aggregate.last) + step,
        last: aggregate.first.max(aggregate.last) + step,
    }
}
