//! Reads a capture into the tables that a worker has. The window is the whole file.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use indicatif::ProgressBar;
use weir_capture::{CaptureError, CapturedPacket, Reader};
use weir_datapath::{InspectionConfig, Io};
use weir_detect::{Event, Inspector, Mode};
use weir_measure::{CycleCounter, Cycles, Timestamp};
use weir_packet::FlowKey;
use weir_runtime::progress;
use weir_runtime::snapshot::{Costs, Inspection, RecentAlerts, Rule, Snapshot, Talkers};
use weir_runtime::telemetry::charge;
use weir_runtime::units::{bytes, grouped, span};
use weir_squid::HeavyHitters;
use weir_switch::PortId;
use weir_text::Printable;

use crate::commands::tap::{CapturedFrame, Tap};
use crate::flags::{ruleset, state_dir};

/// No packet waits for these tables, so they need not fit the processor's cache. Counts are exact
/// for half this many flows.
const SLOTS: usize = 1 << 18;

/// Gives a snapshot at each interval and at the end, and after that any fault in the file.
pub struct Capture {
    name: String,
    /// Until the end.
    reader: Option<Reader>,
    fault: Option<CaptureError>,
    interval: Option<Duration>,
    bar: ProgressBar,
    count: usize,
    tap: Tap,
    tally: Tally,
}

struct Tally {
    packets: u64,
    bytes: u64,
    /// The earliest and the latest.
    times: Option<[Timestamp; 2]>,
    talkers: HeavyHitters<FlowKey, 2>,
    /// If there are rules.
    costs: Option<HeavyHitters<FlowKey, 1>>,
    alerts: RecentAlerts,
}

impl Capture {
    pub fn open(
        path: &Path,
        flags: &ruleset::Flags,
        state_dir: &state_dir::Flags,
        count: usize,
        interval: Option<Duration>,
    ) -> Result<Self> {
        let name = Printable(&path.to_string_lossy()).to_string();
        let reader = Reader::open(path).with_context(|| name.clone())?;
        let rules = flags.capture_settings(&[]);
        let inspection = match rules.is_empty() {
            true => None,
            false => {
                let engine = rules.load(&state_dir.path())?;
                engine.prepare_regexes();
                let config = InspectionConfig {
                    engine,
                    settings: rules.inspector(Mode::Ids),
                    over_limit: Default::default(),
                    options: rules.options.clone(),
                    profiles_rules: true,
                };
                Some((config, flags.decoder()?))
            }
        };
        let bar = match interval {
            Some(_) => ProgressBar::hidden(),
            None => progress::bar(name.clone(), "{msg} {wide_bar} {bytes}, {bytes_per_sec}"),
        };
        bar.set_length(fs::metadata(path).map_or(0, |file| file.len()));
        let tally = Tally {
            packets: 0,
            bytes: 0,
            times: None,
            talkers: HeavyHitters::new(SLOTS, fastrand::u64(..)),
            costs: (inspection.is_some()).then(|| HeavyHitters::new(SLOTS, fastrand::u64(..))),
            alerts: RecentAlerts::default(),
        };
        Ok(Self {
            name,
            reader: Some(reader),
            fault: None,
            interval,
            bar,
            count,
            tap: Tap::new(inspection, None, CycleCounter::Tsc),
            tally,
        })
    }

    /// Reads for an interval, and tells whether there is more.
    fn read(&mut self, reader: &mut Reader) -> Result<bool, CaptureError> {
        let started = Instant::now();
        while self.interval.is_none_or(|most| started.elapsed() < most) {
            let burst = Vec::from_iter(reader.next_burst(Inspector::BURST)?);
            if burst.is_empty() {
                return Ok(false);
            }
            let first = self.tally.packets + 1;
            burst.iter().for_each(|packet| self.tally.count(packet));
            self.tap.receive(&burst, first, &mut self.tally);
            self.bar.set_position(reader.position());
        }
        Ok(true)
    }

    fn snapshot(&mut self) -> Snapshot {
        let (tally, count) = (&mut self.tally, self.count);
        let time = (tally.times).map_or(Duration::ZERO, |[first, last]| last.since(first));
        let so_far = if self.reader.is_some() { " so far" } else { "" };
        Snapshot {
            title: format!(
                "{}: {} packets and {} in {}{so_far}",
                self.name,
                grouped(tally.packets),
                bytes(tally.bytes),
                span(time.as_secs_f64())
            ),
            talkers: Some(Talkers::counted(&tally.talkers.summary(), count, time)),
            inspection: (self.tap.datapath.inspector().zip(tally.costs.as_mut())).map(
                |(inspector, costs)| Inspection {
                    costs: Costs::new(&costs.summary(), count, time),
                    rules: (inspector.costliest_rules(count).into_iter().map(Rule::from)).collect(),
                    alerts: tally.alerts.latest(count),
                },
            ),
            ..Snapshot::default()
        }
    }
}

impl Iterator for Capture {
    type Item = Result<Snapshot>;

    fn next(&mut self) -> Option<Self::Item> {
        let Some(mut reader) = self.reader.take() else {
            return (self.fault.take()).map(|fault| Err(fault).context(self.name.clone()));
        };
        match self.read(&mut reader) {
            Ok(true) => self.reader = Some(reader),
            end => {
                self.fault = end.err();
                self.bar.finish_and_clear();
                while (self.tap.datapath).finish_some(Cycles::UNLIMITED, &mut self.tally) {}
            }
        }
        Some(Ok(self.snapshot()))
    }
}

impl Tally {
    /// A frame counts with its size on the wire, whatever the snap length.
    fn count(&mut self, packet: &CapturedPacket<'_>) {
        let size = packet.wire_len.max(packet.frame.len() as u32);
        self.packets += 1;
        self.bytes += u64::from(size);
        if let Some(flow) = FlowKey::of(packet.frame, packet.link) {
            self.talkers.add(flow, [size, 1]);
        }
        let [first, last] = self.times.unwrap_or([packet.time; 2]);
        self.times = Some([first.min(packet.time), last.max(packet.time)]);
    }
}

impl Io<CapturedFrame<'_>> for Tally {
    fn send(&mut self, _: PortId, _: CapturedFrame<'_>) {}

    fn log(&mut self, event: Event, _: Option<&CapturedFrame<'_>>) {
        self.alerts.note(&event);
    }

    fn charge(&mut self, frame: &CapturedFrame<'_>, cost: Cycles) {
        if let Some(costs) = &mut self.costs {
            charge(costs, frame.packet.frame, frame.packet.link, cost);
        }
    }
}
