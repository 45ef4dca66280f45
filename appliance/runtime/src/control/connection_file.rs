//! The file in the state folder by which an IPS leaves its open connections to the next run.
//!
//! It is there only between two runs. What it says would be stale after a run that crashed.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use parking_lot::Mutex;
use tempfile::NamedTempFile;
use weir_detect::{BuildId, Inspector, SavedConnections};
use weir_measure::Timestamp;

use crate::clock::{self, Clock};
use crate::disk::Folder;

const FILE_NAME: &str = "saved-connections";
/// Far more than the largest tables fill.
const MAX_BYTES: u64 = 4 << 30;

pub struct ConnectionFile {
    path: PathBuf,
    build: BuildId,
    /// Those of the run before.
    pub saved: Option<Arc<SavedConnections>>,
    /// From each worker that has stopped.
    records: Mutex<Vec<Vec<u8>>>,
}

impl ConnectionFile {
    /// A file that cannot be used is no reason to leave a link down. It is put aside, and if that fails
    /// too, this run keeps none.
    pub fn open(state_dir: &Path) -> Option<Self> {
        let (path, build) = (state_dir.join(FILE_NAME), build_id());
        let saved = match read(&path, build) {
            Ok(saved) => saved.map(Arc::new),
            Err(error) => {
                let name = path.display();
                tracing::warn!(
                    "cannot use {name}: {error}; open connections are picked up midstream"
                );
                let aside =
                    path.with_extension(format!("unread-{}", clock::time_of_day().as_secs()));
                (fs::rename(&path, aside))
                    .inspect_err(|error| {
                        tracing::warn!("cannot put {name} aside: {error}; none will be saved")
                    })
                    .ok()?;
                None
            }
        };
        Some(Self {
            path,
            build,
            saved,
            records: Mutex::default(),
        })
    }

    /// Call it once the workers run.
    pub fn remove(&self) {
        if let Some(saved) = &self.saved {
            tracing::info!("{} connections go on from the last run", saved.count());
            if let Err(error) = fs::remove_file(&self.path) {
                tracing::warn!("cannot remove {}: {error}", self.path.display());
            }
        }
    }

    /// For a worker that has sent its last packet.
    pub fn add(&self, inspector: &Inspector, now: Timestamp) {
        let mut records = Vec::new();
        inspector.save_connections(self.build, now, &mut records);
        self.records.lock().push(records);
    }

    /// Call it once the workers have ended.
    pub fn write(&self) {
        let mut records = std::mem::take(&mut *self.records.lock());
        if let Some(saved) = &self.saved {
            let mut waiting = Vec::new();
            saved.save_waiting(Clock::machine().time(), &mut waiting);
            records.push(waiting);
        }
        if records.iter().any(|it| !it.is_empty())
            && let Err(error) = replace(&self.path, &records)
        {
            let name = self.path.display();
            tracing::warn!(
                "cannot write {name}: {error}; the next run picks connections up midstream"
            );
        }
    }
}

fn read(path: &Path, build: BuildId) -> Result<Option<SavedConnections>> {
    let about = match path.metadata() {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Ok(None);
        }
        about => about?,
    };
    ensure!(about.is_file(), "it is not a regular file");
    ensure!(
        about.len() <= MAX_BYTES,
        "it is larger than {} GiB",
        MAX_BYTES >> 30
    );
    let now = Clock::machine().time();
    Ok(Some(SavedConnections::read(fs::read(path)?, now, build)?))
}

/// It is not synced: the link is down meanwhile, and few connections outlast a loss of power.
fn replace(path: &Path, records: &[Vec<u8>]) -> io::Result<()> {
    let mut file = NamedTempFile::new_in(Folder::of(path).path)?;
    file.write_all(&SavedConnections::header(clock::time_of_day()))?;
    records.iter().try_for_each(|part| file.write_all(part))?;
    file.persist(path)?;
    Ok(())
}

/// Of the executable that runs, even if an upgrade has replaced its file.
fn build_id() -> BuildId {
    let stamp =
        |file: fs::Metadata| [file.size(), file.mtime().cast_unsigned()].map(u64::to_le_bytes);
    let stamp = fs::metadata("/proc/self/exe")
        .map(stamp)
        .unwrap_or_default();
    BuildId(crc32c::crc32c(stamp.as_flattened()))
}
