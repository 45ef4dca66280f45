//! Turns signals into requests.
//!
//! They are blocked in every thread and read by one, so none interrupts a worker.

use std::thread;

use anyhow::{Context, Result};
use crossbeam::channel::{self, Receiver};
use nix::sys::signal::{SigSet, Signal};

/// The signals so far. Of each kind, at most one waits.
pub struct Signals {
    /// SIGINT or SIGTERM.
    pub stop: Receiver<()>,
    /// SIGHUP.
    pub reload: Receiver<()>,
}

/// Call this before any thread is started. A second request to stop ends the process at once.
pub fn listen() -> Result<Signals> {
    let set = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
    set.thread_block().context("cannot block signals")?;
    let ((stop, stops), (reload, reloads)) = (channel::bounded(1), channel::bounded(1));
    let relay = move || {
        let mut first_stop = None;
        while let Ok(signal) = set.wait() {
            if signal == Signal::SIGHUP {
                reload.try_send(()).ok();
            // `timeout` and terminals can deliver one request twice, to the process and to its group.
            } else if first_stop
                .get_or_insert_with(std::time::Instant::now)
                .elapsed()
                .as_secs()
                == 0
            {
                stop.try_send(()).ok();
            } else {
                eprintln!("error: interrupted again before weir had stopped");
                std::process::exit(1);
            }
        }
    };
    thread::Builder::new()
        .name("weir-signals".to_owned())
        .spawn(relay)
        .context("cannot start a thread")?;
    Ok(Signals {
        stop: stops,
        reload: reloads,
    })
}
