//! The file in which scripts find the process to signal.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use nix::fcntl::{FcntlArg, fcntl};
use nix::libc;

use crate::disk;

/// Far more than a process id takes.
const MAX_BYTES: u64 = 32;

/// Locked while weir runs, so that the file of one that was killed is told from that of one that
/// lives. It has a record lock too, which is the kind that Open vSwitch's programs look for, and which
/// ends if this process closes the file anywhere. It is removed when this is dropped.
pub struct PidFile {
    path: PathBuf,
    file: File,
}

impl PidFile {
    /// That of `--pid-file`.
    pub fn create(path: &Path) -> Result<Option<Self>> {
        Self::lock(path).context("--pid-file")
    }

    /// Writes this process's id. `None` if the disk is full, which is no reason not to start.
    pub fn lock(path: &Path) -> Result<Option<Self>> {
        Self::check_vacant(path)?;
        let write = || -> io::Result<Self> {
            let mut options = File::options();
            let file = options.append(true).create(true).open(path)?;
            file.try_lock()?;
            fcntl(&file, FcntlArg::F_SETLK(&whole_file()))?;
            let path = path.to_owned();
            let mut this = Self { path, file };
            this.file.set_len(0)?;
            (this.file).write_all(format!("{}\n", std::process::id()).as_bytes())?;
            Ok(this)
        };
        match write() {
            Err(error) if disk::lacks_room(path, &error) => {
                tracing::warn!("cannot write {}: its disk is full", path.display());
                Ok(None)
            }
            written => written
                .map(Some)
                .with_context(|| format!("cannot write {}", path.display())),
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
        let (file, mut lock) = (File::open(path)?, whole_file());
        if let Err(TryLockError::WouldBlock) = file.try_lock_shared() {
            bail!("{name} belongs to a weir that is running");
        }
        fcntl(&file, FcntlArg::F_GETLK(&mut lock))?;
        if i32::from(lock.l_type) != libc::F_UNLCK {
            bail!("{name} belongs to process {}, which is running", lock.l_pid);
        }
        Ok(())
    }

    pub fn is_at(&self, path: &Path) -> bool {
        disk::is_at(&self.file, path)
    }
}

fn whole_file() -> libc::flock {
    libc::flock {
        l_type: libc::F_WRLCK as _,
        l_whence: libc::SEEK_SET as _,
        l_start: 0,
        l_len: 0,
        l_pid: 0,
    }
}

impl Drop for PidFile {
    fn drop(&mut self) {
        // Once it has been deleted or moved, the name may be another process's.
        if self.is_at(&self.path) {
            fs::remove_file(&self.path).ok();
        }
    }
}
