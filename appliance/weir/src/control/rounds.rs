//! What the control side does by the clock. Each round can wait, so each has a thread of its own.

use std::thread;
use std::time::{Duration, Instant};

use super::Control;

/// At a million new megaflows a second, a level lasts for two of these.
const TICK: Duration = Duration::from_millis(10);

type Round = fn(&Control);

/// Each with the name of its thread. They end when the workers are told to stop.
pub const ALL: [(&str, Round); 3] = [
    ("weir-levels", set_water_levels),
    ("weir-census", move_window),
    ("weir-ipfix", export_flows),
];

/// The control plane of the megaflow caches' eviction.
fn set_water_levels(control: &Control) {
    let mut regulators = (control.crew).ask(None, |worker| worker.pipeline.switch.regulator());
    every(TICK, control, || {
        (regulators.iter_mut().flatten()).for_each(|regulator| regulator.regulate());
    });
}

fn move_window(control: &Control) {
    every(TICK, control, || control.census.tend(&control.crew));
}

fn export_flows(control: &Control) {
    if let Some(interval) = control.census.export_interval() {
        every(interval, control, || control.census.export(&control.crew));
    }
}

/// A round that is late is not made up for.
fn every(interval: Duration, control: &Control, mut round: impl FnMut()) {
    let mut due = Instant::now() + interval;
    while !control.crew.is_stopping() {
        match due.checked_duration_since(Instant::now()) {
            Some(wait) => thread::sleep(wait.min(TICK)),
            None => {
                round();
                due = Instant::now().max(due + interval);
            }
        }
    }
}
