//! Turns signals into requests.
//!
//! They are blocked in every thread and read by one, so none interrupts a worker.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use crossbeam::channel::{self, Receiver};
use nix::sys::signal::SigSet;
use nix::sys::signal::Signal::{self, *};

use crate::{log, stop};

const STOP: &[Signal] = &[SIGINT, SIGTERM, SIGQUIT, SIGXCPU];
const RELOAD: &[Signal] = &[SIGHUP, SIGUSR2];
/// Each of these would end the process, and leave its interfaces as they are. SIGUSR1 has other
/// servers reopen their logs, which weir does unasked. With SIGXFSZ the write fails too.
const IGNORED: &[Signal] = &[SIGUSR1, SIGALRM, SIGVTALRM, SIGIO, SIGPWR, SIGXFSZ];

/// `timeout` and terminals can deliver one request twice, to the process and to its group.
const ECHO: Duration = Duration::from_secs(1);
/// Longer than all the steps of stopping together, unless one of them is stuck.
pub(crate) const STOP_LIMIT: Duration = Duration::from_secs(30);

/// The signals so far. Of each kind, at most one waits.
pub struct Signals {
    /// SIGINT, SIGTERM or another that asks weir to stop.
    pub stop: Receiver<()>,
    /// SIGHUP or SIGUSR2.
    pub reload: Receiver<()>,
}

/// Keeps signals waiting until [`listen`]. Call either before any thread is started.
pub fn hold() -> Result<SigSet> {
    let set = SigSet::from_iter([STOP, RELOAD, IGNORED].concat());
    set.thread_block().context("cannot block signals")?;
    Ok(set)
}

/// A second request to stop ends the process at once, and so does half a minute after the first.
pub fn listen() -> Result<Signals> {
    let set = hold()?;
    let ((stop, stops), (reload, reloads)) = (channel::bounded(1), channel::bounded(1));
    let relay = move || {
        let mut first_stop = None;
        while let Ok(signal) = set.wait() {
            if RELOAD.contains(&signal) {
                reload.try_send(()).ok();
            } else if STOP.contains(&signal) {
                if first_stop.get_or_insert_with(begin_to_stop).elapsed() > ECHO {
                    give_up("interrupted again before weir had stopped");
                }
                stop.try_send(()).ok();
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

/// Asks weir to stop, and ends the process if that takes too long.
pub(crate) fn begin_to_stop() -> Instant {
    stop::request();
    let limit = thread::Builder::new().spawn(|| {
        thread::sleep(STOP_LIMIT);
        give_up("weir was told to stop, and something that it waits for is stuck");
    });
    drop(limit);
    Instant::now()
}

fn give_up(why: &str) -> ! {
    log::error(why);
    std::process::exit(1)
}
