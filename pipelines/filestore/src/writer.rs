//! The thread that writes files, and gives them their names.

use std::collections::HashMap;
use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use sha2::{Digest, Sha256};

use crate::counts::{Counts, Outcome};

/// A file counts in whole blocks, so that many small ones cannot exceed the limit.
const BLOCK: u64 = 4 << 10;
/// How often a full folder is measured again, to learn whether files have been taken away.
const MEASURE_EVERY: Duration = Duration::from_secs(30);
const UNFINISHED: &str = "tmp";

pub(crate) fn on_disk(size: u64) -> u64 {
    size.next_multiple_of(BLOCK)
}

#[derive(Debug)]
pub(crate) enum Order {
    Write(u64, Vec<u8>),
    Finish(u64),
    Discard(u64),
    /// Its sender is dropped once all earlier orders are done.
    Flush(Sender<()>),
}

#[derive(Default)]
struct Unfinished {
    hasher: Sha256,
    size: u64,
    has_failed: bool,
}

pub(crate) struct Writer {
    folder: PathBuf,
    _lock: File,
    counts: Arc<Counts>,
    unfinished: HashMap<u64, Unfinished>,
    /// The part of [`Counts::used`] that is for finished files.
    finished: u64,
}

/// Files from the wire are for the operator's eyes only, and are never executable.
fn make_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o750).create(path)
}

impl Writer {
    pub(crate) fn new(folder: &Path, counts: Arc<Counts>) -> io::Result<Self> {
        make_folder(&folder.join(UNFINISHED))?;
        let lock = File::open(folder)?;
        (lock.try_lock()).map_err(|_| io::Error::other("another process stores files there"))?;
        for entry in fs::read_dir(folder.join(UNFINISHED))? {
            let entry = entry?;
            if entry.file_name().as_encoded_bytes().starts_with(b"file.") {
                fs::remove_file(entry.path())?;
            }
        }
        let mut writer = Self {
            folder: folder.into(),
            _lock: lock,
            counts,
            unfinished: HashMap::new(),
            finished: 0,
        };
        writer.measure();
        Ok(writer)
    }

    pub(crate) fn run(mut self, orders: &Receiver<Order>) {
        let mut measured = Instant::now();
        loop {
            match orders.recv_timeout(MEASURE_EVERY) {
                Ok(Order::Write(id, bytes)) => self.write(id, &bytes),
                Ok(Order::Finish(id)) => self.end(id, true),
                Ok(Order::Discard(id)) => self.end(id, false),
                Ok(Order::Flush(done)) => drop(done),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            if measured.elapsed() >= MEASURE_EVERY && self.counts.was_full.swap(false, Relaxed) {
                self.measure();
                measured = Instant::now();
            }
        }
    }

    fn measure(&mut self) {
        let shelves = (0..=u8::MAX).map(|first| self.folder.join(hex::encode([first])));
        let entries = shelves.flat_map(fs::read_dir).flatten().flatten();
        let sizes = entries.filter_map(|entry| Some(on_disk(entry.metadata().ok()?.len())));
        let before = std::mem::replace(&mut self.finished, sizes.sum());
        // The sum wraps, so this subtracts too.
        (self.counts.used).fetch_add(self.finished.wrapping_sub(before), Relaxed);
    }

    fn unfinished_path(&self, id: u64) -> PathBuf {
        self.folder.join(UNFINISHED).join(format!("file.{id}"))
    }

    /// No file stays open, so that any number can be under way.
    fn write(&mut self, id: u64, bytes: &[u8]) {
        let path = self.unfinished_path(id);
        let file = self.unfinished.entry(id).or_default();
        let mut options = OpenOptions::new();
        options.append(true).create_new(file.size == 0).mode(0o640);
        let append = || options.open(path)?.write_all(bytes);
        file.has_failed = file.has_failed || append().is_err();
        file.hasher.update(bytes);
        file.size += bytes.len() as u64;
        (self.counts.queued).fetch_sub(on_disk(bytes.len() as u64), Relaxed);
    }

    fn end(&mut self, id: u64, is_wanted: bool) {
        let Some(file) = self.unfinished.remove(&id) else {
            return;
        };
        let (path, size) = (self.unfinished_path(id), on_disk(file.size));
        let outcome = is_wanted.then(|| match file.has_failed {
            true => Outcome::Failed,
            false => (self.shelve(&path, &file.hasher.finalize())).unwrap_or(Outcome::Failed),
        });
        if let Some(Outcome::Stored) = outcome {
            self.finished += size;
        } else {
            // It may never have been made.
            let _ = fs::remove_file(path);
            self.counts.used.fetch_sub(size, Relaxed);
        }
        outcome.into_iter().for_each(|it| self.counts.count(it));
    }

    fn shelve(&self, path: &Path, digest: &[u8]) -> io::Result<Outcome> {
        let name = hex::encode(digest);
        let shelf = self.folder.join(&name[..2]);
        if shelf.join(&name).try_exists()? {
            return Ok(Outcome::Duplicate);
        }
        make_folder(&shelf)?;
        fs::rename(path, shelf.join(name))?;
        Ok(Outcome::Stored)
    }
}
