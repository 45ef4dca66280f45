//! The workers' end of the store.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Sender};
use std::thread;

use weir_measure::Stats;

use crate::counts::{Counts, Outcome};
use crate::writer::{Order, Writer, on_disk};

/// The most that waits for the writer.
const MAX_QUEUED: u64 = 64 << 20;

/// What a worker does when the writer is too far behind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WhenBusy {
    /// Gives the file up, as it must with live traffic.
    Refuse,
    /// Waits, as it can with a capture.
    Wait,
}

/// A folder of files. Clones share it, and its thread ends with the last of them.
#[derive(Clone, Debug)]
pub struct FileStore {
    orders: Sender<Order>,
    counts: Arc<Counts>,
    limit: u64,
    when_busy: WhenBusy,
}

/// Adds `amount` to `total` unless that takes it beyond `limit`.
fn reserve(total: &AtomicU64, amount: u64, limit: u64) -> bool {
    let grown = |total: u64| total.checked_add(amount).filter(|&sum| sum <= limit);
    total.fetch_update(Relaxed, Relaxed, grown).is_ok()
}

impl FileStore {
    /// Starts the thread that writes to `folder`. The files there may take `limit` bytes in all.
    ///
    /// # Errors
    /// If the folder cannot be made or read, or another process is storing files in it.
    pub fn open(folder: &Path, limit: u64, when_busy: WhenBusy) -> io::Result<Self> {
        let (counts, (orders, received)) = (Arc::<Counts>::default(), mpsc::channel());
        let writer = Writer::new(folder, counts.clone())?;
        (thread::Builder::new().name("weir-filestore".into()))
            .spawn(move || writer.run(&received))?;
        Ok(Self {
            orders,
            counts,
            limit,
            when_busy,
        })
    }

    /// Starts a file.
    pub fn begin(&self) -> Upload {
        Upload {
            store: self.clone(),
            id: self.counts.next_id.fetch_add(1, Relaxed),
            size: 0,
        }
    }

    /// Counts a file that was asked for when its start had gone by.
    pub fn count_late(&self) {
        self.counts.count(Outcome::Late);
    }

    /// Waits until all that has been handed over is written.
    pub fn flush(&self) {
        let (done, wait) = mpsc::channel();
        self.send(Order::Flush(done));
        // The writer answers by dropping its end.
        let _ = wait.recv();
    }

    /// True for the first to ask, so that those who share it do not all report it.
    pub fn claim_reports(&self) -> bool {
        !self.counts.has_reporter.swap(true, Relaxed)
    }

    /// Adds its counts to `stats`.
    pub fn report(&self, stats: &mut Stats) {
        self.counts.report(stats);
    }

    fn send(&self, order: Order) {
        if self.orders.send(order).is_err() {
            self.counts.count(Outcome::Failed);
        }
    }
}

/// A file on its way into the store. If it is dropped unfinished, what was written of it is removed.
#[derive(Debug)]
pub struct Upload {
    store: FileStore,
    id: u64,
    /// What the writer has been given and has yet to hear the end of.
    size: u64,
}

impl Upload {
    /// Hands over its next bytes. If they are refused, which is counted, it is to be dropped.
    #[must_use]
    pub fn write(&mut self, bytes: Vec<u8>) -> bool {
        let (store, len) = (&self.store, bytes.len() as u64);
        let counts = &store.counts;
        if len == 0 {
            return true;
        }
        if counts.queued.load(Relaxed) >= MAX_QUEUED {
            if store.when_busy == WhenBusy::Refuse {
                counts.count(Outcome::Busy);
                return false;
            }
            store.flush();
        }
        let growth = on_disk(self.size + len) - on_disk(self.size);
        if !reserve(&counts.used, growth, store.limit) {
            counts.was_full.store(true, Relaxed);
            counts.count(Outcome::Full);
            return false;
        }
        self.size += len;
        counts.queued.fetch_add(on_disk(len), Relaxed);
        store.send(Order::Write(self.id, bytes));
        true
    }

    /// Says that it has ended.
    pub fn finish(mut self) {
        if std::mem::take(&mut self.size) > 0 {
            self.store.send(Order::Finish(self.id));
        }
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if self.size > 0 {
            self.store.send(Order::Discard(self.id));
        }
    }
}
