//! The file in the state folder by which the connection tracker's table outlives a restart.

use std::path::Path;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use weir_conntrack::{Config, Conntrack};

use super::handover::Handover;
use crate::clock::{self, Clock};
use crate::workers::Workers;

const FILE_NAME: &str = "saved-conntrack";
/// More than the longest record.
const RECORD_BYTES: u64 = 256;
/// Checkpoints of a large table come so much more seldom that the disk gets no more than this.
const CHECKPOINT_BYTES_A_SECOND: u64 = 100_000;
const STOP_POLL: Duration = Duration::from_millis(20);

/// The table of a run, and where it is kept between runs, if anywhere.
#[derive(Clone)]
pub struct KeptConntrack {
    pub table: Arc<Conntrack>,
    file: Option<Handover>,
}

impl KeptConntrack {
    /// With the connections that the last run has left in `state_dir`.
    pub fn open(config: Config, state_dir: Option<&Path>) -> Result<Self> {
        let table = Conntrack::new(config).context("--conntrack-limit: no room for the table")?;
        let file = state_dir.map(|folder| Handover {
            path: folder.join(FILE_NAME),
            max_bytes: u64::from(Config::MAX_LIMIT) * RECORD_BYTES,
            loss: "ct takes open connections for new ones, and NAT may give them other ports",
        });
        let file = file.filter(|file| file.read(|bytes| restore(&table, &bytes)).is_ok());
        Ok(Self {
            table: Arc::new(table),
            file,
        })
    }

    /// Call it once the workers run.
    pub fn remove_file(&self) {
        self.file.iter().for_each(Handover::remove);
    }

    /// Writes checkpoints this far apart at least, until the workers are told to stop.
    pub fn start_checkpoints(
        &self,
        interval: Duration,
        workers: &Arc<Workers>,
    ) -> Result<JoinHandle<()>> {
        let (kept, workers) = (self.clone(), workers.clone());
        let thread = thread::Builder::new().name("weir-checkpoint".to_owned());
        Ok(thread.spawn(move || kept.make_checkpoints(interval, &workers))?)
    }

    fn make_checkpoints(&self, interval: Duration, workers: &Workers) {
        if self.file.is_none() {
            tracing::warn!(
                "--conntrack-checkpoint is not used: it takes live ports, and a state folder of weir's own"
            );
        }
        let (mut is_failing, mut due) = (false, Instant::now());
        while let Some(file) = self.file.as_ref().filter(|_| !workers.is_stopping()) {
            if Instant::now() < due {
                thread::sleep(STOP_POLL);
                continue;
            }
            let now = Clock::machine().time();
            let written = file.try_write(|out| {
                self.table
                    .checkpoint(out, now, clock::time_of_day())
                    .map(drop)
            });
            if let (Err(error), false) = (&written, is_failing) {
                file.warn_of(error);
            }
            is_failing = written.is_err();
            let rest = Duration::from_secs(written.unwrap_or(0) / CHECKPOINT_BYTES_A_SECOND);
            due = Instant::now() + interval.max(rest);
        }
    }

    /// Call it once the workers and the checkpoints have ended.
    pub fn save(&self) {
        let now = Clock::machine().time();
        self.remove_file();
        if let Some(file) = &self.file
            && self.table.connections(now).next().is_some()
        {
            file.write(|out| self.table.save(out, now, clock::time_of_day()).map(drop));
        }
    }
}

fn restore(table: &Conntrack, bytes: &[u8]) -> Result<()> {
    let restored = table.restore(bytes, Clock::machine().time())?;
    tracing::info!(
        "{} tracked connections go on from the last run",
        restored.kept
    );
    if restored.without_room > 0 {
        tracing::warn!(
            "{} more do not fit the conntrack limits",
            restored.without_room
        );
    }
    Ok(())
}
