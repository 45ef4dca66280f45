//! Writes the workers' events: as EVE JSON if a file was named, and otherwise as text.
//!
//! An event that finds the ring full or the disk failing is counted, and the log goes on when it can.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use parking_lot::Mutex;
use weir_detect::{Event, Provenance};
use weir_measure::{Metric, Readings};

use crate::dns::{Named, Naming};
use crate::spool::{Scribe, Spool, Spooler};
use crate::view::{Alert, RecentAlerts};

const WAITING_EVENTS: usize = 16_384;
/// How often the last alerts are checked for their host names, at exit.
const NAMES_INTERVAL: Duration = Duration::from_millis(2);
/// Whole lines are gathered up to about this size, so that several writers can share a file.
const BATCH_BYTES: usize = 64 << 10;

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
    reopen: AtomicBool,
    written: AtomicU64,
    ring_full: AtomicU64,
    write_failed: AtomicU64,
    /// The latest counts of the lookups of host names.
    naming: Mutex<Readings>,
    alerts: Mutex<RecentAlerts>,
}

impl EventLog {
    pub fn start(
        eve: Option<&Path>,
        lossless: bool,
        naming: Option<Naming>,
    ) -> Result<(Arc<Self>, Spooler<Event>)> {
        let path = eve.filter(|&path| path != Path::new("-"));
        let output = path.map_or(Ok(Box::new(io::stdout()) as _), open)?;
        let state = Arc::new(State::default());
        let writer = Writer {
            path: path.map(Path::to_owned),
            json: eve.is_some(),
            naming,
            output,
            batch: Vec::new(),
            lines: 0,
            failing: false,
            state: state.clone(),
        };
        let spooler = Spooler::start("weir-events", WAITING_EVENTS, lossless, writer)?;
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

    /// Later events go to a file that is opened afresh by name, as log rotation needs.
    pub fn reopen(&self) {
        self.state.reopen.store(true, Relaxed);
    }

    pub fn recent_alerts(&self, count: usize) -> Vec<Alert> {
        self.state.alerts.lock().latest(count)
    }

    pub fn report(&self, readings: &mut Readings) {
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
            readings.add(&EVENTS, &[("result", result)], count.load(Relaxed));
        }
        readings.merge(&self.state.naming.lock());
    }
}

fn open(path: &Path) -> Result<Box<dyn Write + Send>> {
    let file = OpenOptions::new().append(true).create(true).open(path);
    Ok(Box::new(file.with_context(|| {
        format!("--eve: cannot write {}", path.display())
    })?))
}

struct Writer {
    path: Option<PathBuf>,
    json: bool,
    naming: Option<Naming>,
    output: Box<dyn Write + Send>,
    batch: Vec<u8>,
    lines: u64,
    /// Whether the last write failed, and so may have left half a line.
    failing: bool,
    state: Arc<State>,
}

impl Writer {
    fn format(&mut self, event: &Named) {
        let formatted = match self.json {
            true => event.write_eve(&mut self.batch, Provenance::default()),
            false => writeln!(self.batch, "{event}"),
        };
        if formatted.is_err() {
            self.state.write_failed.fetch_add(1, Relaxed);
            return;
        }
        self.lines += 1;
        if self.batch.len() >= BATCH_BYTES {
            self.write_batch();
        }
    }

    fn write_batch(&mut self) {
        if self.state.reopen.swap(false, Relaxed)
            && let Some(path) = &self.path
        {
            match open(path) {
                Ok(output) => (self.output, self.failing) = (output, false),
                Err(error) => tracing::error!("{error:#}; events still go to the old file"),
            }
        }
        if self.lines == 0 {
            return;
        }
        if self.failing {
            self.batch.insert(0, b'\n');
        }
        let outcome = self
            .output
            .write_all(&self.batch)
            .and_then(|()| self.output.flush());
        if let Err(error) = &outcome
            && !self.failing
        {
            tracing::error!("events are being lost: {error}");
        }
        self.failing = outcome.is_err();
        let count = if self.failing {
            &self.state.write_failed
        } else {
            &self.state.written
        };
        count.fetch_add(std::mem::take(&mut self.lines), Relaxed);
        self.batch.clear();
    }
}

impl Scribe<Event> for Writer {
    fn write(&mut self, event: Event) {
        self.state.alerts.lock().note(&event);
        if let Some(event) = Named::by(&mut self.naming, event) {
            self.format(&event);
        }
    }

    fn flush(&mut self) {
        while let Some(event) = self.naming.as_mut().and_then(Naming::next_ready) {
            self.format(&event);
        }
        if let Some(readings) = self.naming.as_mut().and_then(Naming::fresh_readings) {
            *self.state.naming.lock() = readings;
        }
        self.write_batch();
    }

    fn close(mut self) -> Result<()> {
        while self
            .naming
            .as_ref()
            .is_some_and(|naming| !naming.is_empty())
        {
            thread::sleep(NAMES_INTERVAL);
            self.flush();
        }
        let lost = self.state.write_failed.load(Relaxed);
        anyhow::ensure!(lost == 0, "{lost} events could not be written");
        Ok(())
    }
}
