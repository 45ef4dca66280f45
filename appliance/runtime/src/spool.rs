//! Carries things from the workers to a thread that writes them, so that no worker waits for a disk.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use crossbeam::queue::ArrayQueue;

use crate::backpressure::WhenFull;

/// The thread looks for work this often. Waking it would cost a worker a system call.
const POLL_INTERVAL: Duration = Duration::from_millis(2);
/// At exit, a thread that has got nowhere for this long is left behind, unless workers wait for it.
const TIMEOUT: Duration = Duration::from_secs(5);

/// What the thread does with each item.
pub trait SpoolWriter<T>: Send + 'static {
    fn write(&mut self, item: T);

    /// Nothing more waits for the moment.
    fn flush(&mut self);

    /// Whether it holds items that a later flush will write.
    fn holds_items(&self) -> bool {
        false
    }

    /// Whether everything was written.
    fn close(self) -> Result<()>;
}

/// The workers' end.
pub struct Spool<T> {
    items: ArrayQueue<T>,
    when_full: WhenFull,
    closed: AtomicBool,
    /// Grows with each write and flush that the thread finishes.
    progress: AtomicU64,
}

impl<T> Spool<T> {
    /// Hands `item` back if there is no room.
    #[inline]
    pub fn push(&self, mut item: T) -> Result<(), T> {
        loop {
            match self.items.push(item) {
                Err(back) if self.when_full == WhenFull::Wait => item = back,
                outcome => return outcome,
            }
            thread::sleep(POLL_INTERVAL / 10);
        }
    }

    /// The items that the thread has not taken yet.
    pub fn waiting(&self) -> usize {
        self.items.len()
    }

    /// Waits until half of the ring is free, and tells whether that happened by the `deadline`.
    pub fn await_room(&self, deadline: Instant) -> bool {
        while self.items.len() > self.items.capacity() / 2 {
            if Instant::now() > deadline {
                return false;
            }
            thread::sleep(POLL_INTERVAL / 10);
        }
        true
    }
}

/// The thread's end.
pub struct Spooler<T> {
    pub spool: Arc<Spool<T>>,
    thread: JoinHandle<Result<()>>,
}

impl<T: Send + 'static> Spooler<T> {
    pub fn start(
        name: &str,
        capacity: usize,
        when_full: WhenFull,
        mut writer: impl SpoolWriter<T>,
    ) -> Result<Self> {
        let spool = Arc::new(Spool {
            items: ArrayQueue::new(capacity),
            when_full,
            closed: AtomicBool::new(false),
            progress: AtomicU64::new(0),
        });
        let source = spool.clone();
        let write = move || loop {
            let last_round = source.closed.load(Ordering::Acquire);
            while let Some(item) = source.items.pop() {
                writer.write(item);
                source.progress.fetch_add(1, Ordering::Relaxed);
            }
            writer.flush();
            source.progress.fetch_add(1, Ordering::Relaxed);
            if last_round && !writer.holds_items() {
                return writer.close();
            }
            thread::sleep(POLL_INTERVAL);
        };
        let thread = thread::Builder::new()
            .name(name.to_owned())
            .spawn(write)
            .context("cannot start a thread")?;
        Ok(Self { spool, thread })
    }

    /// Writes what is left. Call it when the workers have ended.
    pub fn close(self) -> Result<()> {
        self.spool.closed.store(true, Ordering::Release);
        let (mut seen, mut since) = (0, Instant::now());
        while self.spool.when_full == WhenFull::Drop && !self.thread.is_finished() {
            let progress = self.spool.progress.load(Ordering::Relaxed);
            if progress != seen {
                (seen, since) = (progress, Instant::now());
            } else if since.elapsed() > TIMEOUT {
                bail!("an output has taken nothing for {TIMEOUT:?}, and was left unfinished");
            }
            thread::sleep(POLL_INTERVAL);
        }
        self.thread
            .join()
            .map_err(|_| anyhow!("a writing thread panicked"))?
    }
}
