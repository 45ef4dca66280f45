//! The file in which scripts find the process to signal.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::disk;

/// Far more than a process id takes.
const MAX_BYTES: u64 = 32;

/// Locked while weir runs, so that the file of one that was killed is told from that of one that
/// lives. It is removed when this is dropped.
pub struct PidFile {
    path: PathBuf,
    file: File,
}

impl PidFile {
    /// Writes this process's id. `None` if the disk is full, which is no reason not to start.
    pub fn create(path: &Path) -> Result<Option<Self>> {
        Self::check_vacant(path).context("--pid-file")?;
        let write = || -> io::Result<Self> {
            let mut options = File::options();
            let file = options.append(true).create(true).open(path)?;
            file.try_lock()?;
            let path = path.to_owned();
            let mut this = Self { path, file };
            this.file.set_len(0)?;
            (this.file).write_all(format!("{}\n", std::process::id()).as_bytes())?;
            Ok(this)
        };
        match write() {
            Err(error) if disk::lacks_room(path, &error) => {
                tracing::warn!(
                    "--pid-file: cannot write {}: its disk is full",
                    path.display()
                );
                Ok(None)
            }
            written => written
                .map(Some)
                .with_context(|| format!("--pid-file: cannot write {}", path.display())),
        }
    }

    /// Fails if what is at `path` must not be replaced.
    pub fn check_vacant(path: &Path) -> Result<()> {
        let (Ok(about), name) = (path.metadata(), path.display()) else {
            return Ok(());
        };
        let is_an_id = |text: String| text.trim().bytes().all(|byte| byte.is_ascii_digit());
        if !about.is_file()
            || about.len() > MAX_BYTES
            || !fs::read_to_string(path).is_ok_and(is_an_id)
        {
            bail!("{name} is there, and holds no process id");
        }
        if let Err(TryLockError::WouldBlock) = File::open(path)?.try_lock_shared() {
            bail!("{name} belongs to a weir that is running");
        }
        Ok(())
    }
}

impl Drop for PidFile {
    fn drop(&mut self) {
        // Once it has been deleted or moved, the name may be another process's.
        if disk::is_at(&self.file, &self.path) {
            fs::remove_file(&self.path).ok();
        }
    }
}
