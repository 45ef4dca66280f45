//! What the control side does by the clock. Each task can wait, so each has a thread of its own.

use std::io::Write;
use std::thread;
use std::time::{Duration, Instant};

use weir_dpdk::heap;

use super::bfd::liveness::{self, Liveness};
use super::links::Links;
use super::underlay::{self, UnderlayWatch};
use super::{Control, bfd, bonds, supervisor};
use crate::log;
use crate::output::stats_event;
use crate::workers::Command;

/// At a million new megaflows a second, a level lasts for two of these.
const TICK: Duration = Duration::from_millis(10);
const HEARTBEAT: Duration = Duration::from_secs(1);

type PeriodicTask = fn(&Control);

/// Each with the name of its thread. They end when the workers are told to stop.
pub const ALL: [(&str, PeriodicTask); 11] = [
    ("weir-levels", set_water_levels),
    ("weir-telemetry", advance_window),
    ("weir-ipfix", export_flows),
    ("weir-stats", keep_logging_stats),
    ("weir-links", poll_links),
    ("weir-heap", prefault_heap),
    ("weir-bonds", run_bonds),
    ("weir-bfd", bfd::run),
    ("weir-liveness", follow_bfd),
    ("weir-underlay", follow_underlay),
    ("weir-watchdog", watch_workers),
];

/// The control plane of the megaflow caches' eviction.
fn set_water_levels(control: &Control) {
    let mut regulators = (control.workers).ask(None, Command::TakeRegulator);
    every(TICK, control, || {
        (regulators.iter_mut().flatten()).for_each(|regulator| regulator.regulate());
    });
}

fn advance_window(control: &Control) {
    every(TICK, control, || {
        control.telemetry.advance_window(&control.workers)
    });
}

fn export_flows(control: &Control) {
    if let Some(interval) = control.telemetry.export_interval() {
        every(interval, control, || {
            control.telemetry.export(&control.workers)
        });
    }
}

fn keep_logging_stats(control: &Control) {
    if let Some(interval) = control.config.stats_interval {
        every(interval, control, || log_stats(control));
    }
}

/// Writes a `stats` event, if they are asked for.
pub fn log_stats(control: &Control) {
    if control.config.stats_interval.is_some() {
        let report = control.report();
        let counts = (report.ports.iter().map(|port| port.frames)).chain(report.deleted);
        let ports = counts.fold((0, 0), |sum, it| {
            (sum.0 + it.rx.packets, sum.1 + it.rx_missed)
        });
        let (now, uptime) = (control.clock.time(), control.started.elapsed());
        (control.events).post(stats_event(now, uptime, &report.stats, Some(ports)));
    }
}

fn poll_links(control: &Control) {
    let mut links = Links::new(&control.config.link_pairs);
    links.poll(&control.ports);
    every(TICK, control, || links.poll(&control.ports));
}

/// Takes the page faults of a growing heap, each of which would stop a worker for as long as its rings last.
fn prefault_heap(control: &Control) {
    if !control.config.prefaults_heap {
        return;
    }
    match heap::prefault() {
        Ok(()) => every(5 * TICK, control, || _ = heap::prefault()),
        Err(error) => tracing::debug!("the workers take their own page faults: {error}"),
    }
}

fn run_bonds(control: &Control) {
    every(bonds::INTERVAL, control, || bonds::poll(control));
}

fn follow_bfd(control: &Control) {
    let mut watch = Liveness::default();
    every(liveness::INTERVAL, control, || watch.poll(control));
}

fn follow_underlay(control: &Control) {
    let mut watch = UnderlayWatch::default();
    every(underlay::INTERVAL, control, || watch.poll(control));
}

/// A worker that is stuck holds packets and queues that no other can take over, so the process ends.
///
/// Silence is counted in missed heartbeats and not by the clock, so that a pause of the whole machine is not
/// held against a worker.
fn watch_workers(control: &Control) {
    let (workers, limit) = (&control.workers, control.config.stall_limit);
    let mut silences = vec![0; workers.count()];
    every(HEARTBEAT, control, || {
        supervisor::alive();
        if limit == 0 {
            return;
        }
        let answers = workers.ask(Some(Instant::now() + HEARTBEAT), Command::Ping);
        for (worker, (silence, answer)) in silences.iter_mut().zip(answers).enumerate() {
            *silence = answer.map_or(*silence + 1, |()| 0);
            if *silence >= limit && !workers.is_stopping() {
                tracing::error!("worker {worker} has been stuck for {limit} s, so weir aborts");
                log::Stderr.flush().ok();
                std::process::abort();
            }
        }
    });
}

/// A run that is late is not made up for.
fn every(interval: Duration, control: &Control, mut task: impl FnMut()) {
    let mut due = Instant::now() + interval;
    while !control.workers.is_stopping() {
        match due.checked_duration_since(Instant::now()) {
            Some(wait) => thread::sleep(wait.min(TICK)),
            None => {
                task();
                due = Instant::now().max(due + interval);
            }
        }
    }
}
