//! Brings every reload to one thread, where they take turns.
//!
//! Each thread has a heap of its own. Rules that are built by a new thread each time leave their
//! gaps to nobody, and the process grows by megabytes with every reload.

use std::time::Duration;

use anyhow::{Result, bail};
use crossbeam::channel::{self, Receiver, Sender};

use crate::workers::Workers;

/// How often a caller that waits looks whether weir is stopping.
const STOP_POLL: Duration = Duration::from_millis(100);

/// Where the outcome of one reload goes.
type Request = Sender<Result<()>>;

pub struct Reloads {
    sender: Sender<Request>,
    pub requests: Receiver<Request>,
}

impl Reloads {
    pub fn new() -> Self {
        let (sender, requests) = channel::unbounded();
        Self { sender, requests }
    }

    /// Waits for a reload that begins after this call.
    pub fn request(&self, workers: &Workers) -> Result<()> {
        let (request, outcome) = channel::bounded(1);
        self.sender.send(request)?;
        loop {
            let is_too_late = workers.is_stopping();
            match outcome.recv_timeout(STOP_POLL) {
                Ok(outcome) => return outcome,
                Err(_) if is_too_late => bail!("weir is stopping"),
                Err(_) => {}
            }
        }
    }
}
