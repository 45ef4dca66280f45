//! Writes the workers' events: as EVE JSON if a file was named, and otherwise as text.
//!
//! An event that finds the ring full or the disk failing is counted, and the log goes on when it can.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use anyhow::{Context, Result};
use parking_lot::Mutex;
use weir_detect::{Event, Provenance};
use weir_measure::{Metric, Stats};

use crate::backpressure::WhenFull;
use crate::clock::Clock;
use crate::dns::{Named, Naming};
use crate::sink::{Batch, PartialWrite, Sink};
use crate::snapshot::{Alert, RecentAlerts};
use crate::spool::{Spool, SpoolWriter, Spooler};
use crate::stop;

const WAITING_EVENTS: usize = 16_384;

static EVENTS: Metric = Metric::counter(
    "weir_events_total",
    "Events, by whether they were written or why they were lost.",
);

/// The end that workers and the control side use.
pub struct EventLog {
    spool: Arc<Spool<Event>>,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    /// From the ring, by the writer.
    taken: AtomicU64,
    written: AtomicU64,
    ring_full: AtomicU64,
    write_failed: AtomicU64,
    /// The latest counts of the lookups of host names.
    naming: Mutex<Stats>,
    alerts: Mutex<RecentAlerts>,
}

impl EventLog {
    pub fn start(
        path: &Path,
        is_json: bool,
        when_full: WhenFull,
        clock: Clock,
        naming: Option<Naming>,
    ) -> Result<(Arc<Self>, Spooler<Event>)> {
        let path = path.to_owned();
        let sink = stop::load(move || Sink::lines(&path, when_full)).context("--eve")?;
        let state = Arc::new(State::default());
        let writer = Writer {
            when_full,
            clock,
            json: is_json,
            naming,
            sink,
            batch: Batch::default(),
            failing: false,
            state: state.clone(),
        };
        let spooler = Spooler::start("weir-events", WAITING_EVENTS, when_full, writer)?;
        Ok((
            Arc::new(Self {
                spool: spooler.spool.clone(),
                state,
            }),
            spooler,
        ))
    }

    #[inline]
    pub fn post(&self, event: Event) {
        if self.spool.push(event).is_err() {
            self.state.ring_full.fetch_add(1, Relaxed);
        }
    }

    /// Waits until half of the ring is free, and tells whether that happened by the `deadline`.
    pub fn await_room(&self, deadline: Instant) -> bool {
        self.spool.await_room(deadline)
    }

    /// Writes what is left. If the disk is stuck, that is counted as lost.
    pub fn close(&self, spooler: Spooler<Event>) -> Result<()> {
        let outcome = spooler.close();
        let State {
            taken,
            written,
            write_failed,
            ..
        } = &*self.state;
        let accepted = taken.load(Relaxed) + self.spool.waiting() as u64;
        write_failed.store(accepted.saturating_sub(written.load(Relaxed)), Relaxed);
        outcome
    }

    pub fn recent_alerts(&self, count: usize) -> Vec<Alert> {
        self.state.alerts.lock().latest(count)
    }

    pub fn report(&self, stats: &mut Stats) {
        let State {
            written,
            ring_full,
            write_failed,
            ..
        } = &*self.state;
        for (result, count) in [
            ("written", written),
            ("ring_full", ring_full),
            ("write_failed", write_failed),
        ] {
            stats.add(&EVENTS, &[("result", result)], count.load(Relaxed));
        }
        stats.merge(&self.state.naming.lock());
    }
}

struct Writer {
    when_full: WhenFull,
    clock: Clock,
    json: bool,
    naming: Option<Naming>,
    sink: Sink,
    batch: Batch,
    /// Whether the last write failed.
    failing: bool,
    state: Arc<State>,
}

impl Writer {
    fn format(&mut self, event: &Named) {
        let formatted = match self.json {
            true => (self.batch).push(|line| event.write_eve(line, Provenance::default())),
            false => self.batch.push_line(event),
        };
        if formatted.is_err() {
            self.state.write_failed.fetch_add(1, Relaxed);
        } else if self.batch.is_full() {
            self.write_batch();
        }
    }

    fn write_batch(&mut self) {
        if self.batch.is_empty() {
            return self.sink.refresh();
        }
        let lines = self.batch.len() as u64;
        let outcome = self.sink.write(&mut self.batch);
        match (&outcome, self.failing) {
            (Err(PartialWrite { cause, .. }), false) => {
                tracing::error!("events are being lost: {cause}")
            }
            (Ok(()), true) => tracing::info!("events are being written again"),
            _ => {}
        }
        self.failing = outcome.is_err();
        let written = outcome.map_or_else(|partial| partial.written as u64, |()| lines);
        self.state.written.fetch_add(written, Relaxed);
        self.state.write_failed.fetch_add(lines - written, Relaxed);
    }
}

impl SpoolWriter<Event> for Writer {
    fn write(&mut self, event: Event) {
        self.state.taken.fetch_add(1, Relaxed);
        let event = event.redated(self.clock.step());
        self.state.alerts.lock().note(&event);
        if let Some(event) = Named::by(&mut self.naming, event) {
            self.format(&event);
        }
    }

    fn flush(&mut self) {
        while let Some(event) = self.naming.as_mut().and_then(Naming::next_ready) {
            self.format(&event);
        }
        if let Some(stats) = self.naming.as_mut().and_then(Naming::fresh_stats) {
            *self.state.naming.lock() = stats;
        }
        self.write_batch();
    }

    fn holds_items(&self) -> bool {
        self.naming
            .as_ref()
            .is_some_and(|naming| !naming.is_empty())
    }

    /// A live run has logged and counted its losses as they happened, and has not failed for them.
    fn close(self) -> Result<()> {
        let lost = self.state.write_failed.load(Relaxed);
        anyhow::ensure!(
            lost == 0 || self.when_full == WhenFull::Drop,
            "{lost} events could not be written"
        );
        Ok(())
    }
}
