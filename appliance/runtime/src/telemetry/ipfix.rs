//! Sends samples of flows to an IPFIX collector, over UDP.

mod message;

use std::net::{SocketAddr, UdpSocket};
use std::thread;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use parking_lot::Mutex;
use socket2::{Domain, Socket, Type};
use weir_measure::{ClockStep, Metric, Stats};
use weir_packet::FlowKey;
use weir_squid::Aggregate;

use self::message::{Header, Record};

/// Between messages. A whole sample at once would overflow a collector's socket.
const PAUSE: Duration = Duration::from_micros(250);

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

    /// Each export starts with the templates, so a collector that has restarted loses no more.
    pub fn send(&self, sample: &[Aggregate<FlowKey>], step: ClockStep) {
        let mut records = Vec::from_iter(sample.iter().map(|flow| record(flow, step)));
        records.sort_unstable_by_key(|record| record.flow.src().is_ipv6());
        // Only a connected socket hears that nobody listens. That news is about the last export.
        let connected = self.socket.connect(self.collector).err();
        let mut fault = connected.or(self.socket.take_error().ok().flatten());
        fault = fault.or(self.socket.send(&message::templates(self.header())).err());
        for part in message::parts(&records) {
            thread::sleep(PAUSE);
            let outcome = self.socket.send(&message::data(self.header(), part));
            match outcome {
                Ok(_) => self.history.lock().sent += part.len() as u64,
                Err(_) => self.history.lock().failed += part.len() as u64,
            }
            fault = fault.or(outcome.err());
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

    /// Records that failed are numbered too, which shows the collector that it has missed them.
    fn header(&self) -> Header {
        let history = self.history.lock();
        Header {
            seconds: SystemTime::UNIX_EPOCH
                .elapsed()
                .unwrap_or_default()
                .as_secs() as u32,
            sequence: (history.sent + history.failed) as u32,
            domain: self.domain,
        }
    }
}

fn record(aggregate: &Aggregate<FlowKey>, step: ClockStep) -> Record {
    // To the nearest whole number would be biased, for flows of a packet or two.
    let round = |value: f64| value as u64 + u64::from(fastrand::f64() < value.fract());
    Record {
        flow: aggregate.key,
        bytes: round(aggregate.estimate.weight),
        packets: round(aggregate.estimate.items),
        first: aggregate.first.min(aggregate.last) + step,
        last: aggregate.first.max(aggregate.last) + step,
    }
}
