//! The file in the state folder by which an IPS leaves its open connections to the next run.

use std::fs;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use weir_detect::{BuildId, Inspector, SavedConnections};
use weir_measure::Timestamp;

use super::handover::Handover;
use crate::clock::{self, Clock};

const FILE_NAME: &str = "saved-connections";
/// Far more than the largest tables fill.
const MAX_BYTES: u64 = 4 << 30;

pub struct ConnectionFile {
    file: Handover,
    build: BuildId,
    /// Those of the run before.
    pub saved: Option<Arc<SavedConnections>>,
    /// From each worker that has stopped.
    records: Mutex<Vec<Vec<u8>>>,
}

impl ConnectionFile {
    /// `None` if a file that cannot be used is in the way, and so this run keeps none.
    pub fn open(state_dir: &Path) -> Option<Self> {
        let file = Handover {
            path: state_dir.join(FILE_NAME),
            max_bytes: MAX_BYTES,
            loss: "open connections are picked up midstream",
        };
        let (build, now) = (build_id(), Clock::machine().time());
        let saved = file.read(|bytes| Ok(SavedConnections::read(bytes, now, build)?));
        Some(Self {
            saved: saved.ok()?.map(Arc::new),
            file,
            build,
            records: Mutex::default(),
        })
    }

    /// Call it once the workers run.
    pub fn remove(&self) {
        if let Some(saved) = &self.saved {
            tracing::info!("{} connections go on from the last run", saved.count());
            self.file.remove();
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
        if records.iter().any(|it| !it.is_empty()) {
            self.file.write(|out| {
                out.write_all(&SavedConnections::header(clock::time_of_day()))?;
                records.iter().try_for_each(|part| out.write_all(part))
            });
        }
    }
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
