//! Brings every reload to one thread, where they take turns.
//!
//! Each thread has a heap of its own. Rules that are built by a new thread each time leave their
//! gaps to nobody, and the process grows by megabytes with every reload.

use std::time::Duration;

use anyhow::{Result, bail};
use crossbeam::channel::{self, Receiver, Sender};

use crate::workers::Workers;

/// How often a caller that waits looks whether weir is stopping.
const GLANCE: Duration = Duration::from_millis(100);

/// Where the outcome of one reload goes.
type Order = Sender<Result<()>>;

pub struct Reloads {
    desk: Sender<Order>,
    pub orders: Receiver<Order>,
}

impl Reloads {
    pub fn new() -> Self {
        let (desk, orders) = channel::unbounded();
        Self { desk, orders }
    }

    /// Waits for a reload that begins after this call.
    pub fn order(&self, workers: &Workers) -> Result<()> {
        let (order, outcome) = channel::bounded(1);
        self.desk.send(order)?;
        loop {
            let is_too_late = workers.is_stopping();
            match outcome.recv_timeout(GLANCE) {
                Ok(outcome) => return outcome,
                Err(_) if is_too_late => bail!("weir is stopping"),
                Err(_) => {}
            }
        }
    }
}
