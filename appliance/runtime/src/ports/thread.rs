//! The one thread that keeps the privileges to open, close and change ports. It reads no packet.

use std::thread;

use anyhow::{Context, Result, anyhow};
use crossbeam::channel::{self, Sender};
use weir_dpdk::kernel::Capabilities;

type Job = Box<dyn FnOnce() + Send>;

/// The thread ends when this is dropped.
pub struct PortThread {
    jobs: Sender<Job>,
    /// What every other thread keeps.
    common: Capabilities,
}

impl PortThread {
    /// Has every thread give up all but the `common` privileges, and the new one keep its `own` too.
    pub fn start(common: Capabilities, own: Capabilities) -> Result<Self> {
        let (jobs, waiting) = channel::unbounded::<Job>();
        (thread::Builder::new().name("weir-ports".to_owned()))
            .spawn(|| waiting.into_iter().for_each(|job| job()))
            .context("cannot start a thread")?;
        let thread = Self { jobs, common };
        warn_of(thread.run_and_confine(move || (common | own).keep_only_here())?);
        Ok(thread)
    }

    /// Does `work` there, and waits for it.
    pub fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        let (done, outcome) = channel::bounded(1);
        let job = move || drop(done.send(work()));
        self.jobs.send(Box::new(job)).ok();
        outcome.recv().map_err(|_| anyhow!("a thread has failed"))
    }

    /// The same for work that may start threads, as a driver does. They inherit no privileges.
    pub fn run_and_confine<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T> {
        let common = self.common;
        self.run(move || {
            let outcome = work();
            warn_of(common.keep_only_elsewhere());
            outcome
        })
    }
}

fn warn_of(outcome: std::io::Result<()>) {
    if let Err(error) = outcome {
        tracing::warn!("cannot give up privileges: {error}");
    }
}
