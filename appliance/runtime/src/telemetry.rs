//! Flow telemetry: who is using the link, and who is costing the CPU.
//!
//! Each worker counts in tables of fixed size that are its own. To read them, the control side has
//! the worker trade them for empty ones, which takes it no time. All merging happens here, after
//! that, and off the packet path.

mod double_buffer;
mod ipfix;
mod metrics;
mod sample_file;
mod samplers;
mod settings;
mod window;

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use parking_lot::Mutex;
use weir_measure::Stats;
use weir_packet::FlowKey;
use weir_squid::{Aggregates, Aggregator, HeavyHitters, Sample, Sampler, Summary};
use weir_switch::Sampled;

use self::double_buffer::DoubleBuffer;
use self::ipfix::Exporter;
pub(crate) use self::metrics::Series;
use self::sample_file::PacketHash;
pub use self::sample_file::SampleFile;
pub(crate) use self::samplers::Samplers;
pub use self::samplers::charge;
pub use self::settings::Settings;
use self::window::{Pane, Window};
use crate::clock::Clock;
use crate::snapshot::{Costs, Talkers};
use crate::workers::{Command, Workers};

const COST_SLOTS: usize = 2048;
/// The frames that a worker's `sample` actions can keep from one export to the next.
const DRAWN_FRAMES: usize = 1 << 16;
/// What a worker has not handed in by then is counted the next time.
const TIMEOUT: Duration = Duration::from_secs(1);

pub(crate) struct FlowTelemetry {
    settings: Settings,
    talkers: Arc<DoubleBuffer<HeavyHitters<FlowKey, 2>>>,
    costs: Arc<DoubleBuffer<HeavyHitters<FlowKey, 1>>>,
    packets: Arc<DoubleBuffer<Sampler<FlowKey>>>,
    flows: Arc<DoubleBuffer<Aggregator<FlowKey>>>,
    drawn: Arc<DoubleBuffer<Vec<Sampled>>>,
    inspects: bool,
    /// That of packets.
    clock: Clock,
    window: Mutex<Window>,
    exporter: Option<Exporter>,
}

impl FlowTelemetry {
    pub fn new(settings: &Settings, workers: usize, inspects: bool, clock: Clock) -> Result<Self> {
        let seed = || ahash::RandomState::new().hash_one(0);
        let slots = settings.talkers.map(|_| settings.talker_slots());
        let exported = settings.ipfix.map(|_| settings.ipfix_sample);
        Ok(Self {
            settings: settings.clone(),
            talkers: DoubleBuffer::new(workers, || Some(HeavyHitters::new(slots?, seed()))),
            costs: DoubleBuffer::new(workers, || {
                inspects.then(|| HeavyHitters::new(COST_SLOTS, seed()))
            }),
            packets: DoubleBuffer::new(workers, || {
                Some(Sampler::new(settings.packet_sample?, seed()))
            }),
            flows: DoubleBuffer::new(workers, || Some(Aggregator::new(exported?, seed()))),
            drawn: DoubleBuffer::new(workers, || {
                exported.map(|_| Vec::with_capacity(DRAWN_FRAMES))
            }),
            inspects,
            clock,
            window: Mutex::new(Window::new(settings.window, Instant::now())),
            exporter: (settings
                .ipfix
                .map(|to| Exporter::new(to, settings.ipfix_domain)))
            .transpose()?,
        })
    }

    /// The workers start now, so the time that start-up took is no part of the window.
    pub fn begin(&self, now: Instant) {
        *self.window.lock() = Window::new(self.settings.window, now);
    }

    /// One worker's tables.
    pub fn samplers(&self) -> Samplers {
        Samplers {
            talkers: self.talkers.activate(),
            packets: self.packets.activate(),
            flows: self.flows.activate(),
            drawn: self.drawn.activate(),
            costs: self.costs.activate(),
            packet_hash: self.packet_hash(),
            scratch: Vec::new(),
        }
    }

    /// The heaviest flows of the window, if they are counted: `count`, but no more than were asked for.
    pub fn talkers(&self, workers: &Workers, count: usize) -> Option<Talkers> {
        let count = count.min(self.settings.talkers?);
        let (summary, span) = self.sum(workers, |sum: &mut Summary<_, 2>, pane| {
            sum.merge(&pane.talkers);
            sum.shrink(self.settings.talker_slots());
        });
        Some(Talkers::counted(&summary, count, span))
    }

    /// The costliest connections of the window, if there is inspection.
    pub fn costs(&self, workers: &Workers, count: usize) -> Option<Costs> {
        self.inspects.then(|| {
            let (summary, span) = self.sum(workers, |sum: &mut Summary<_, 1>, pane| {
                sum.merge(&pane.costs);
                sum.shrink(COST_SLOTS);
            });
            Costs::new(&summary, count, span)
        })
    }

    /// The sample of the window's packets, if they are sampled.
    pub fn sample(&self, workers: &Workers) -> Option<SampleFile> {
        let size = self.settings.packet_sample?;
        let (sample, span) = self.sum(workers, |sum: &mut Sample<_>, pane| {
            sum.merge(&pane.packets);
            sum.shrink(size);
        });
        Some(SampleFile::new(&sample, span, self.packet_hash()))
    }

    /// Moves the window on, if it is time to.
    pub fn advance_window(&self, workers: &Workers) {
        let mut window = self.window.lock();
        if window.is_due(Instant::now()) {
            self.collect(workers, &mut window);
        }
    }

    /// How often to [`export`](Self::export), if at all.
    pub fn export_interval(&self) -> Option<Duration> {
        self.settings.ipfix.map(|_| self.settings.ipfix_interval)
    }

    /// Sends the collector a sample of the flows since the last export.
    pub fn export(&self, workers: &Workers) {
        let Some(exporter) = &self.exporter else {
            return;
        };
        workers.ask(Some(Instant::now() + TIMEOUT), Command::SwapFlowSample);
        let mut sample = Aggregates::default();
        self.flows.read(|table| sample.merge(&table.take()));
        sample.shrink(self.settings.ipfix_sample);
        let mut drawn = Vec::new();
        self.drawn.read(|list| drawn.append(list));
        exporter.send(sample.as_slice(), &drawn, self.clock.step());
    }

    /// The rankings, as metrics.
    pub fn series(&self, workers: &Workers) -> Vec<Series> {
        let talkers = self.talkers(workers, metrics::TALKER_RANKS);
        let costs = self.costs(workers, metrics::COST_RANKS);
        metrics::series(talkers, costs, self.settings.talker_labels)
    }

    pub fn report(&self, stats: &mut Stats) {
        (self.exporter.iter()).for_each(|exporter| exporter.report(stats));
    }

    /// Folds the window's panes, up to now, and tells how long they cover.
    fn sum<T: Default>(&self, workers: &Workers, add: impl Fn(&mut T, &Pane)) -> (T, Duration) {
        let (mut window, mut sum) = (self.window.lock(), T::default());
        self.collect(workers, &mut window);
        window.panes().for_each(|pane| add(&mut sum, pane));
        (sum, window.span(Instant::now()))
    }

    fn collect(&self, workers: &Workers, window: &mut Window) {
        workers.ask(Some(Instant::now() + TIMEOUT), Command::SwapWindowTables);
        let pane = window.newest();
        self.talkers.read(|table| {
            pane.talkers.merge(&table.take());
            pane.talkers.shrink(self.settings.talker_slots());
        });
        self.costs.read(|table| {
            pane.costs.merge(&table.take());
            pane.costs.shrink(COST_SLOTS);
        });
        self.packets.read(|table| {
            pane.packets.merge(&table.take());
            pane.packets
                .shrink(self.settings.packet_sample.unwrap_or(0));
        });
        window.advance(Instant::now());
    }

    fn packet_hash(&self) -> PacketHash {
        PacketHash::new(&self.settings.packet_sample_key)
    }
}
