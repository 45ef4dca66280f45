//! The request to stop, and ways to wait that give way to it.
//!
//! A file can keep a thread for ever: a named pipe, a lost server's disk, a reader that has stalled.
//! Such work is done by a thread that the process can leave behind.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use anyhow::{Context, Result, bail};
use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender};
use nix::sched::{sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

/// How often whoever waits looks for the request.
pub(crate) const POLL: Duration = Duration::from_millis(20);
/// How long an output may then still take nothing.
pub(crate) const GRACE: Duration = Duration::from_secs(2);

/// One for the process, as signals are.
static IS_REQUESTED: AtomicBool = AtomicBool::new(false);
static WANTS_CLEANUP: AtomicBool = AtomicBool::new(false);

pub(crate) fn request() {
    IS_REQUESTED.store(true, Relaxed);
}

/// The same, and the taps that would persist go too.
pub(crate) fn request_cleanup() {
    WANTS_CLEANUP.store(true, Relaxed);
    request();
}

pub(crate) fn wants_cleanup() -> bool {
    WANTS_CLEANUP.load(Relaxed)
}

/// Whether the process has been told to stop.
pub fn is_requested() -> bool {
    IS_REQUESTED.load(Relaxed)
}

/// The error of work that was given up for the request.
#[derive(Debug)]
pub struct Stopped;

impl fmt::Display for Stopped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("weir is stopping")
    }
}

impl std::error::Error for Stopped {}

/// Reads or compiles something, on the caller's CPUs, or fails with [`Stopped`].
///
/// One thread does all such work. Each thread has a heap of its own, so rules that a new thread
/// built each time would leave their gaps to nobody.
pub fn load<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    const THIS_THREAD: Pid = Pid::from_raw(0);
    const STACK_BYTES: usize = 8 << 20;
    type Job = Box<dyn FnOnce() + Send>;
    static LOADER: LazyLock<Sender<Job>> = LazyLock::new(|| {
        let (sender, jobs) = channel::unbounded::<Job>();
        let thread = thread::Builder::new().name("weir-loader".to_owned());
        // Without the thread, the channel is closed and every load fails.
        (thread
            .stack_size(STACK_BYTES)
            .spawn(|| jobs.into_iter().for_each(|job| job())))
        .ok();
        sender
    });
    let (cpus, (done, outcome)) = (sched_getaffinity(THIS_THREAD)?, channel::bounded(1));
    let job = move || {
        sched_setaffinity(THIS_THREAD, &cpus).ok();
        done.send(work()).ok();
    };
    LOADER.send(Box::new(job)).ok();
    wait_for(&outcome, Duration::ZERO)?
}

/// Writes something, however long that takes, but after the request for only two seconds more.
pub fn write<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let (done, outcome) = channel::bounded(1);
    (thread::Builder::new().spawn(move || done.send(work()).ok()))
        .context("cannot start a thread")?;
    wait_for(&outcome, GRACE)
}

fn wait_for<T>(outcome: &Receiver<T>, grace: Duration) -> Result<T> {
    let mut period = GracePeriod::new(grace);
    loop {
        match outcome.recv_timeout(POLL) {
            Ok(outcome) => return Ok(outcome),
            Err(RecvTimeoutError::Disconnected) => bail!("a thread has failed"),
            Err(RecvTimeoutError::Timeout) if period.is_over() => bail!(Stopped),
            Err(RecvTimeoutError::Timeout) => {}
        }
    }
}

/// For one wait. It has no end until the request.
pub(crate) struct GracePeriod {
    grace: Duration,
    since: Option<Instant>,
}

impl GracePeriod {
    pub fn new(grace: Duration) -> Self {
        Self { grace, since: None }
    }

    pub fn is_over(&mut self) -> bool {
        is_requested() && self.since.get_or_insert_with(Instant::now).elapsed() >= self.grace
    }
}
