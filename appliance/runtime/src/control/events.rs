//! Writes the workers' events to the outputs.
//!
//! An event that finds the ring full or the disk failing is counted, and the log goes on when it can. Of
//! several outputs each has a thread of its own, so that a reader who stalls costs the others nothing.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Instant;

use anyhow::Result;
use parking_lot::Mutex;
use weir_detect::{EveFormat, Event, Provenance};
use weir_measure::{Metric, Stats};

use crate::backpressure::WhenFull;
use crate::clock::Clock;
use crate::dns::{Named, Naming};
use crate::output::{Layout, Output};
use crate::ports::{Port, PortList};
use crate::sink::{Batch, PartialWrite, Sink};
use crate::snapshot::{Alert, RecentAlerts};
use crate::spool::{Spool, SpoolWriter, Spooler};
use crate::stop;

const WAITING_EVENTS: usize = 16_384;
const WAITING_BATCHES: usize = 256;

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
    /// From the ring, by the writer: an event once, and when it is formatted once for each output that takes it.
    taken: AtomicU64,
    written: AtomicU64,
    ring_full: AtomicU64,
    write_failed: AtomicU64,
    /// The latest counts of the lookups of host names.
    naming: Mutex<Stats>,
    alerts: Mutex<RecentAlerts>,
    ports: OnceLock<Weak<PortList>>,
}

impl EventLog {
    pub fn start(
        outputs: Vec<Output>,
        when_full: WhenFull,
        clock: Clock,
        naming: Option<Naming>,
    ) -> Result<(Arc<Self>, Spooler<Event>)> {
        let (state, is_alone) = (Arc::new(State::default()), outputs.len() == 1);
        let mut channels = Vec::new();
        for output in outputs {
            let opened = output.clone();
            if let Some(sink) = stop::load(move || opened.open(when_full))? {
                let writer = SinkWriter {
                    sink,
                    failing: false,
                    state: state.clone(),
                };
                let route = match is_alone {
                    true => Route::Direct(Box::new(writer)),
                    false => Route::Spooled(Spooler::start(
                        "weir-output",
                        WAITING_BATCHES,
                        when_full,
                        writer,
                    )?),
                };
                let batch = Batch::default();
                channels.push(Channel {
                    output,
                    batch,
                    route,
                });
            }
        }
        let has_in_iface = |it: &Channel| matches!(&it.output.layout, Layout::Eve(eve) if eve.format == EveFormat::V8 || eve.logs.is_some());
        let writer = Writer {
            when_full,
            clock,
            naming,
            port_names: channels.iter().any(has_in_iface).then(PortNames::default),
            channels,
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

    /// Lets events say by which of these ports their packet came in.
    pub fn name_ports(&self, ports: &Arc<PortList>) {
        self.state.ports.get_or_init(|| Arc::downgrade(ports));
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

/// Writes batches to one sink, and counts their lines.
struct SinkWriter {
    sink: Sink,
    /// Whether the last write failed.
    failing: bool,
    state: Arc<State>,
}

impl SinkWriter {
    fn write_batch(&mut self, batch: &mut Batch) {
        if batch.is_empty() {
            return self.sink.refresh();
        }
        let lines = batch.len() as u64;
        let outcome = self.sink.write(batch);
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

impl SpoolWriter<Batch> for SinkWriter {
    fn write(&mut self, mut batch: Batch) {
        self.write_batch(&mut batch);
    }

    fn flush(&mut self) {
        self.sink.refresh();
    }

    fn close(self) -> Result<()> {
        Ok(())
    }
}

enum Route {
    Direct(Box<SinkWriter>),
    Spooled(Spooler<Batch>),
}

/// An output, with the lines that are on their way to it.
struct Channel {
    output: Output,
    batch: Batch,
    route: Route,
}

impl Channel {
    fn send(&mut self, state: &State) {
        match &mut self.route {
            Route::Direct(writer) => writer.write_batch(&mut self.batch),
            Route::Spooled(_) if self.batch.is_empty() => {}
            Route::Spooled(spooler) => match spooler.spool.push(std::mem::take(&mut self.batch)) {
                Ok(()) => {}
                Err(lost) if lost.is_full() => {
                    state.taken.fetch_sub(lost.len() as u64, Relaxed);
                    state.ring_full.fetch_add(lost.len() as u64, Relaxed);
                }
                Err(batch) => self.batch = batch,
            },
        }
    }
}

/// The ports' names by their numbers, as of so many changes to the list.
#[derive(Default)]
struct PortNames(Option<u64>, Vec<(u32, String)>);

impl PortNames {
    fn of(&mut self, number: u32, ports: &PortList) -> Option<&str> {
        let changes = Some(ports.changes());
        if self.0 != changes {
            let name = |port: &Arc<Port>| {
                (
                    port.id.index() as u32,
                    port.spec.interface().unwrap_or(&port.name).to_owned(),
                )
            };
            *self = Self(changes, ports.snapshot().iter().map(name).collect());
        }
        Some(&self.1.iter().find(|port| port.0 == number)?.1)
    }
}

struct Writer {
    when_full: WhenFull,
    clock: Clock,
    naming: Option<Naming>,
    /// If events have `in_iface`.
    port_names: Option<PortNames>,
    channels: Vec<Channel>,
    state: Arc<State>,
}

impl Writer {
    fn format(&mut self, event: &Named) {
        let name =
            |(names, number)| PortNames::of(names, number, &*self.state.ports.get()?.upgrade()?);
        let provenance = Provenance {
            in_iface: (self.port_names.as_mut().zip(event.event().in_port())).and_then(name),
            ..Provenance::default()
        };
        // A write may never return, so the count is put right before any is tried.
        let takers = (self.channels.iter()).filter(|it| it.output.takes(event));
        self.state.taken.fetch_add(takers.count() as u64, Relaxed);
        self.state.taken.fetch_sub(1, Relaxed);
        for channel in (self.channels.iter_mut()).filter(|it| it.output.takes(event)) {
            if (channel.output.push(&mut channel.batch, event, provenance)).is_err() {
                self.state.write_failed.fetch_add(1, Relaxed);
            } else if channel.batch.is_full() {
                channel.send(&self.state);
            }
        }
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
        (self.channels.iter_mut()).for_each(|channel| channel.send(&self.state));
    }

    fn holds_items(&self) -> bool {
        self.naming
            .as_ref()
            .is_some_and(|naming| !naming.is_empty())
    }

    /// A live run has logged and counted its losses as they happened, and has not failed for them.
    fn close(self) -> Result<()> {
        let closed = Vec::from_iter(self.channels.into_iter().map(|it| match it.route {
            Route::Spooled(spooler) => spooler.close(),
            Route::Direct(_) => Ok(()),
        }));
        closed.into_iter().collect::<Result<()>>()?;
        let lost = self.state.write_failed.load(Relaxed);
        anyhow::ensure!(
            lost == 0 || self.when_full == WhenFull::Drop,
            "{lost} events could not be written"
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use nix::sys::stat::Mode;
    use weir_detect::EveOptions;
    use weir_measure::Timestamp;
    use weir_protocols::json::Object;

    use super::*;

    #[test]
    fn an_event_whose_write_never_returns_is_counted_once() {
        let folder = tempfile::tempdir().unwrap();
        let unread = folder.path().join("pipe");
        nix::unistd::mkfifo(&unread, Mode::S_IRWXU).unwrap();
        let output = Output::file(unread, Layout::Eve(EveOptions::default()));
        let (log, spooler) =
            EventLog::start(vec![output], WhenFull::Drop, Clock::machine(), None).unwrap();
        let whole_batch = Object::default().with("text", "x".repeat(100_000));
        for _ in 0..3 {
            log.post(Event::stats(Timestamp::default(), whole_batch.clone()));
        }
        log.close(spooler).unwrap_err();
        let mut stats = Stats::default();
        log.report(&mut stats);
        assert_eq!(stats.sum(&EVENTS, &[("result", "write_failed")]), 3);
    }
}
