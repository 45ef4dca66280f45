//! The file in the state folder by which the connection tracker's table outlives a clean restart.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use weir_conntrack::{Config, Conntrack};

use super::handover::Handover;
use crate::clock::{self, Clock};

const FILE_NAME: &str = "saved-conntrack";
/// More than the longest record.
const RECORD_BYTES: u64 = 256;

/// The table of a run, and where it is kept between runs, if anywhere.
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

    /// Call it once the workers have ended.
    pub fn save(&self) {
        let now = Clock::machine().time();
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
