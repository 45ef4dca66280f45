//! Standard error, for a process that must not wait for whoever reads it.
//!
//! A thread does the writing. Whoever logs waits a moment for that, so that the log is up to date
//! while its reader keeps up. Once the reader has fallen behind, nobody waits, and lines that find
//! the backlog full are counted and lost.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::time::Duration;
use std::{mem, thread};

use parking_lot::{Condvar, Mutex, MutexGuard};
use tracing::level_filters::LevelFilter;
use weir_measure::{Metric, Stats};

const MAX_BACKLOG_BYTES: usize = 256 << 10;
/// A line that takes longer than this shows that the reader has fallen behind.
const LINE_TIMEOUT: Duration = Duration::from_millis(100);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

static LOST: Metric = Metric::counter(
    "weir_log_lines_lost_total",
    "Lines of the log that standard error did not take.",
);

/// `None` while there is no thread.
static BACKLOG: Mutex<Option<Backlog>> = Mutex::new(None);
static CHANGED: Condvar = Condvar::new();

static LEVEL: Mutex<LevelFilter> = Mutex::new(LevelFilter::INFO);

/// How much is to be logged.
pub fn level() -> LevelFilter {
    *LEVEL.lock()
}

/// Changes that for a subscriber whose filter asks [`level`].
pub fn set_level(level: LevelFilter) {
    *LEVEL.lock() = level;
    tracing::callsite::rebuild_interest_cache();
}

#[derive(Default)]
struct Backlog {
    text: Vec<u8>,
    is_writing: bool,
    is_behind: bool,
    lost: u64,
}

/// Takes whole lines. It is plain standard error until [`detach`].
pub struct Stderr;

impl Write for Stderr {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut guard = BACKLOG.lock();
        let Some(backlog) = &mut *guard else {
            drop(guard);
            return io::stderr().write(line);
        };
        if backlog.text.len() > MAX_BACKLOG_BYTES {
            backlog.lost += 1;
            return Ok(line.len());
        }
        backlog.text.extend_from_slice(line);
        CHANGED.notify_all();
        if !backlog.is_behind {
            drain(&mut guard, LINE_TIMEOUT);
        }
        Ok(line.len())
    }

    /// Call it before the process ends.
    fn flush(&mut self) -> io::Result<()> {
        drain(&mut BACKLOG.lock(), FLUSH_TIMEOUT);
        Ok(())
    }
}

/// Shows an error whatever the log level, and waits for it to be written.
pub fn error(error: impl std::fmt::Display) {
    Stderr
        .write_all(format!("error: {error:#}\n").as_bytes())
        .ok();
    Stderr.flush().ok();
}

/// Starts the thread. Signals must be blocked by then.
pub fn detach() -> io::Result<()> {
    // Unlike `io::stderr`, this holds no lock that a panic or an exit could wait for.
    let stderr = File::from(io::stderr().as_fd().try_clone_to_owned()?);
    let thread = thread::Builder::new().name("weir-log".to_owned());
    thread.spawn(|| write_for_ever(stderr))?;
    BACKLOG.lock().get_or_insert_default();
    Ok(())
}

pub(crate) fn report(stats: &mut Stats) {
    stats.add(&LOST, &[], BACKLOG.lock().as_ref().map_or(0, |it| it.lost));
}

fn drain(guard: &mut MutexGuard<'_, Option<Backlog>>, timeout: Duration) {
    let is_busy = |it: &mut Option<Backlog>| {
        it.as_ref()
            .is_some_and(|it| it.is_writing || !it.text.is_empty())
    };
    if CHANGED.wait_while_for(guard, is_busy, timeout).timed_out() {
        guard.get_or_insert_default().is_behind = true;
    }
}

fn write_for_ever(mut stderr: File) {
    let (mut guard, mut admitted) = (BACKLOG.lock(), 0);
    loop {
        CHANGED.wait_while(&mut guard, |it| {
            it.as_ref().is_none_or(|it| it.text.is_empty())
        });
        let backlog = guard.get_or_insert_default();
        let (text, lost) = (mem::take(&mut backlog.text), backlog.lost);
        backlog.is_writing = true;
        let outcome = MutexGuard::unlocked(&mut guard, || {
            stderr.write_all(&text)?;
            if lost > admitted {
                // The line before may be torn.
                let notice = format!("\n{} lines of this log were lost\n", lost - admitted);
                stderr.write_all(notice.as_bytes())?;
                admitted = lost;
            }
            io::Result::Ok(())
        });
        let backlog = guard.get_or_insert_default();
        if outcome.is_err() {
            backlog.lost += text.iter().filter(|&&byte| byte == b'\n').count() as u64;
        }
        backlog.is_writing = false;
        backlog.is_behind &= !backlog.text.is_empty();
        CHANGED.notify_all();
    }
}
