//! The journal on its disk. Nothing that weir has not read or written itself is ever overwritten.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use tracing::warn;

#[derive(Debug)]
pub(super) struct JournalFile {
    path: PathBuf,
    /// The file as weir last read or wrote it, with its length. Holding it open keeps its inode's
    /// number from going to another.
    known: Option<(File, u64)>,
    needs_backup: bool,
    is_synced: bool,
}

impl JournalFile {
    /// The file at `path`, and what it holds if it exists.
    pub fn read(path: &Path) -> io::Result<(Self, Option<Vec<u8>>)> {
        let (known, bytes) = match fs::metadata(path) {
            // A link that leads nowhere may lead to a disk that is not mounted.
            Err(cause) if cause.kind() == io::ErrorKind::NotFound && !path.is_symlink() => {
                (None, None)
            }
            Err(cause) => return Err(cause),
            Ok(found) if !found.is_file() => return Err(io::Error::other("it is not a file")),
            Ok(_) => {
                let (mut file, mut bytes) = (File::open(path)?, Vec::new());
                let length = file.read_to_end(&mut bytes)? as u64;
                (Some((file, length)), Some(bytes))
            }
        };
        let journal = Self {
            path: path.to_owned(),
            known,
            needs_backup: false,
            is_synced: true,
        };
        Ok((journal, bytes))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Has the present file kept under another name when it is replaced.
    pub fn back_up_before_replacing(&mut self) {
        self.needs_backup = true;
    }

    /// Whether the path still leads to the file that weir knows, with nothing added or cut off.
    pub fn is_as_written(&self) -> bool {
        let inode = |file: &Metadata| (file.dev(), file.ino());
        let (Some((file, length)), Ok(found)) = (&self.known, fs::metadata(&self.path)) else {
            return false;
        };
        found.len() == *length
            && file
                .metadata()
                .is_ok_and(|own| inode(&own) == inode(&found))
    }

    /// Adds to the file that [`replace`](Self::replace) has made.
    pub fn append(&mut self, text: &str) -> io::Result<()> {
        let (file, length) = self.known.as_mut().ok_or(io::ErrorKind::NotFound)?;
        self.is_synced = false;
        let written = file.write_all(text.as_bytes());
        match written {
            Ok(()) => *length += text.len() as u64,
            Err(_) => file.set_len(*length)?,
        }
        written
    }

    pub fn sync(&mut self) -> io::Result<()> {
        match (std::mem::replace(&mut self.is_synced, true), &self.known) {
            (false, Some((file, _))) => file.sync_data(),
            _ => Ok(()),
        }
    }

    /// Puts a file with this text in place of the present one, or leaves that as it is.
    pub fn replace(&mut self, text: &str) -> io::Result<()> {
        let temporary = self.path.with_extension("new");
        let file = self.install(&temporary, text).inspect_err(|_| {
            // The disk may be full, and half a file is no use to anybody.
            fs::remove_file(&temporary).ok();
        })?;
        (self.known, self.is_synced) = (Some((file, text.len() as u64)), true);
        let folder = self.path.parent();
        folder.map_or(Ok(()), |folder| File::open(folder.join("."))?.sync_all())
    }

    fn install(&mut self, temporary: &Path, text: &str) -> io::Result<File> {
        let mut options = OpenOptions::new();
        options.write(true).create(true).truncate(true).mode(0o600);
        let mut file = options.open(temporary)?;
        file.write_all(text.as_bytes())?;
        file.sync_data()?;
        if self.path.is_file() && (self.needs_backup || !self.is_as_written()) {
            self.back_up()?;
        }
        self.needs_backup = false;
        fs::rename(temporary, &self.path)?;
        Ok(file)
    }

    fn back_up(&self) -> io::Result<()> {
        let mut names = (1..).map(|number: u64| self.path.with_extension(format!("old{number}")));
        let backup = (names.find(|name| name.symlink_metadata().is_err())).unwrap_or_default();
        fs::hard_link(&self.path, &backup).or_else(|_| fs::copy(&self.path, &backup).map(drop))?;
        let (path, backup) = (self.path.display(), backup.display());
        warn!("{path} is written afresh, and what it held is kept as {backup}");
        Ok(())
    }
}
