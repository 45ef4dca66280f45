//! The right to the saved flows of a state folder, which one weir has at a time.

use std::fs::{File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use weir_openflow::check_saved_flows;
use weir_switch::Tables;

use crate::control::switching::Agent;
use crate::{disk, state_dir};

const FLOWS: &str = "saved-flows";
const LOCK: &str = "saved-flows.lock";

/// It lasts as long as this does.
pub(crate) struct SavedFlows {
    folder: PathBuf,
    /// Absent while the folder cannot be written.
    lock: Option<File>,
    is_lost: bool,
}

impl SavedFlows {
    pub fn claim(state_dir: &Path) -> Result<Self> {
        Ok(Self {
            folder: state_dir.to_owned(),
            lock: tolerate(lock(state_dir), state_dir)?,
            is_lost: false,
        })
    }

    /// Whether a run could claim and restore them. It changes nothing.
    pub fn check(state_dir: &Path, tables: &Tables) -> Result<()> {
        let lock = match File::options().write(true).open(state_dir.join(LOCK)) {
            Ok(file) => file.try_lock(),
            Err(cause) if cause.kind() == ErrorKind::NotFound => {
                disk::can_make_and_fill(state_dir).map_err(TryLockError::Error)
            }
            Err(cause) => Err(TryLockError::Error(cause)),
        };
        tolerate(lock, state_dir)?;
        Ok(check_saved_flows(&state_dir.join(FLOWS), tables)?)
    }

    pub fn path(&self) -> PathBuf {
        self.folder.join(FLOWS)
    }

    /// Makes the folder and the lock again if they have gone, so that the agent can write its file.
    pub fn renew(&mut self, agent: &mut Agent) {
        let is_held = |lock| disk::is_at(lock, &self.folder.join(LOCK));
        if self.is_lost || self.lock.as_ref().is_some_and(is_held) {
            return;
        }
        match lock(&self.folder) {
            Ok(lock) => self.lock = Some(lock),
            Err(TryLockError::Error(_)) => {}
            Err(TryLockError::WouldBlock) => {
                let folder = self.folder.display();
                tracing::error!("another weir has taken over {folder}; flows are no longer saved");
                agent.abandon_saving();
                self.is_lost = true;
            }
        }
    }
}

/// A disk that is full or has turned read-only is no reason to leave a link down.
fn tolerate<T>(lock: Result<T, TryLockError>, state_dir: &Path) -> Result<Option<T>> {
    use ErrorKind::{QuotaExceeded, ReadOnlyFilesystem, StorageFull};
    let folder = state_dir.display();
    match lock {
        Ok(lock) => Ok(Some(lock)),
        Err(TryLockError::WouldBlock) => {
            bail!("another weir keeps its flows in {folder}; give each its own --state-dir")
        }
        Err(TryLockError::Error(cause)) => match cause.kind() {
            StorageFull | QuotaExceeded | ReadOnlyFilesystem => Ok(None),
            _ => Err(cause).with_context(|| {
                format!("cannot keep flows in {folder}; --state-dir chooses another folder")
            }),
        },
    }
}

fn lock(folder: &Path) -> Result<File, TryLockError> {
    let file = state_dir::create(folder).and_then(|()| File::create(folder.join(LOCK)));
    let file = file.map_err(TryLockError::Error)?;
    file.try_lock()?;
    Ok(file)
}
