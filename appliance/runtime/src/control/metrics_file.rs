//! Keeps `--metrics-file` up to date, from a thread that nobody waits for.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use parking_lot::Mutex;

use super::Control;
use crate::disk::Folder;
use crate::stop;

const INTERVAL: Duration = Duration::from_secs(5);

pub struct MetricsFile {
    path: PathBuf,
    folder: Folder,
    /// Held during a write. `None` after the last.
    control: Mutex<Option<Weak<Control>>>,
}

impl MetricsFile {
    pub fn start(path: &Path, control: &Arc<Control>) -> Result<Arc<Self>> {
        let file = Arc::new(Self {
            path: path.to_owned(),
            folder: Folder::of(path),
            control: Mutex::new(Some(Arc::downgrade(control))),
        });
        let (thread, own) = (
            thread::Builder::new().name("weir-metrics".to_owned()),
            file.clone(),
        );
        (thread.spawn(move || own.keep_up())).context("cannot start a thread")?;
        Ok(file)
    }

    /// Writes the final counts.
    pub fn close(self: Arc<Self>) -> Result<()> {
        let stuck = anyhow!("--metrics-file: {} has taken nothing", self.path.display());
        let last = move || {
            self.control
                .lock()
                .take()
                .map_or(Ok(()), |it| self.save(&it))
        };
        stop::write(last).unwrap_or(Err(stuck))
    }

    fn keep_up(&self) {
        let mut was_failing = false;
        loop {
            thread::sleep(INTERVAL);
            let Some(outcome) = self.control.lock().as_ref().map(|it| self.save(it)) else {
                return;
            };
            if let (Err(error), false) = (&outcome, was_failing) {
                tracing::warn!("{error:#}");
            }
            was_failing = outcome.is_err();
        }
    }

    /// A collector may read the file at any moment, so an ordinary file is replaced whole.
    fn save(&self, control: &Weak<Control>) -> Result<()> {
        // A pipe opens when its reader comes, and the counts are those of that moment.
        let write = |path: &Path| -> Result<()> {
            let mut file = File::create(path)?;
            let text = control.upgrade().context(stop::Stopped)?.metrics_text()?;
            Ok(file.write_all(text.as_bytes())?)
        };
        let replace = |temporary: &Path| {
            self.folder.restore()?;
            write(temporary)?;
            Ok(fs::rename(temporary, &self.path)?)
        };
        let written = match Self::temporary_for(&self.path) {
            Some(temporary) => {
                replace(&temporary).inspect_err(|_| drop(fs::remove_file(&temporary)))
            }
            None => write(&self.path),
        };
        written.with_context(|| format!("--metrics-file: cannot write {}", self.path.display()))
    }

    /// The file that is written first, if `path` is not written in place.
    pub fn temporary_for(path: &Path) -> Option<PathBuf> {
        let mut temporary = path.as_os_str().to_owned();
        temporary.push(".new");
        let is_special = fs::symlink_metadata(path).is_ok_and(|file| !file.is_file());
        (!is_special).then(|| temporary.into())
    }
}
