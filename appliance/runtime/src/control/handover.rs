//! A file in the state folder that one run leaves to the next.
//!
//! What a clean stop wrote is there only between two runs, since it would be stale after one that crashed.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use tempfile::NamedTempFile;

use crate::clock;
use crate::disk::Folder;

#[derive(Clone)]
pub struct Handover {
    pub path: PathBuf,
    pub max_bytes: u64,
    /// What follows if the file is lost.
    pub loss: &'static str,
}

/// A file that cannot be used is still in its place, and must not be overwritten.
pub struct InTheWay;

impl Handover {
    /// A file that cannot be used is no reason to leave a link down. It is put aside.
    pub fn read<T>(&self, parse: impl FnOnce(Vec<u8>) -> Result<T>) -> Result<Option<T>, InTheWay> {
        let parsed = self.bytes().and_then(|bytes| bytes.map(parse).transpose());
        parsed.or_else(|error| {
            let name = self.path.display();
            tracing::warn!("cannot use {name}: {error}; {}", self.loss);
            let suffix = format!("unread-{}", clock::time_of_day().as_secs());
            match fs::rename(&self.path, self.path.with_extension(suffix)) {
                Ok(()) => Ok(None),
                Err(error) => {
                    tracing::warn!("cannot put {name} aside: {error}; none will be saved");
                    Err(InTheWay)
                }
            }
        })
    }

    fn bytes(&self) -> Result<Option<Vec<u8>>> {
        let about = match self.path.metadata() {
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                return Ok(None);
            }
            about => about?,
        };
        ensure!(about.is_file(), "it is not a regular file");
        ensure!(
            about.len() <= self.max_bytes,
            "it is larger than {} GiB",
            self.max_bytes >> 30
        );
        Ok(Some(fs::read(&self.path)?))
    }

    /// Call it once the workers run.
    pub fn remove(&self) {
        match fs::remove_file(&self.path) {
            Err(error) if self.path.exists() => {
                tracing::warn!("cannot remove {}: {error}", self.path.display());
            }
            _ => {}
        }
    }

    /// It is not synced: the link is down meanwhile, and few connections outlast a loss of power.
    pub fn write(&self, fill: impl FnOnce(&mut File) -> io::Result<()>) {
        self.try_write(fill)
            .map_or_else(|error| self.warn_of(&error), drop);
    }

    /// Gives the length of the file.
    pub fn try_write(&self, fill: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<u64> {
        let mut file = NamedTempFile::new_in(Folder::of(&self.path).path)?;
        fill(file.as_file_mut())?;
        Ok(file.persist(&self.path)?.metadata()?.len())
    }

    pub fn warn_of(&self, error: &io::Error) {
        tracing::warn!(
            "cannot write {}: {error}; in the next run, {}",
            self.path.display(),
            self.loss
        );
    }
}
