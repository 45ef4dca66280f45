//! Closes descriptors without waiting for the kernel.
//!
//! To close a packet socket or to delete a tap takes a grace period of RCU or two, which is 10 to 30 ms. Threads that
//! wait side by side share those, so a thousand ports close in a fraction of a second.

use std::fs::File;
use std::ops::Deref;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use super::Capabilities;

/// With this many, the caller closes the next itself, and they end meanwhile.
const MAX_THREADS: usize = 128;
const STACK_BYTES: usize = 128 << 10;

static THREADS: AtomicUsize = AtomicUsize::new(0);

/// A file that is closed by a thread of its own, soon after this is dropped.
#[derive(Debug)]
pub(super) struct ClosedLater(Option<File>);

impl ClosedLater {
    pub fn new(file: impl Into<File>) -> Self {
        Self(Some(file.into()))
    }

    /// For the `drop` of an owner that cannot leave it open for a moment.
    pub fn close_now(&mut self) {
        self.0 = None;
    }
}

impl Deref for ClosedLater {
    type Target = File;

    fn deref(&self) -> &File {
        self.0.as_ref().expect("it is open until it is dropped")
    }
}

impl Drop for ClosedLater {
    fn drop(&mut self) {
        let Some(file) = self
            .0
            .take()
            .filter(|_| THREADS.load(Relaxed) < MAX_THREADS)
        else {
            return;
        };
        THREADS.fetch_add(1, Relaxed);
        let close = move || {
            Capabilities::give_up_all_here();
            drop(file);
            THREADS.fetch_sub(1, Relaxed);
        };
        let builder = thread::Builder::new().name("weir-close".to_owned());
        // A thread that cannot start drops its work here, and the file with it.
        if builder.stack_size(STACK_BYTES).spawn(close).is_err() {
            THREADS.fetch_sub(1, Relaxed);
        }
    }
}
