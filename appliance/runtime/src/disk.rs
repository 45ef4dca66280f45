//! What the state of a disk means for the files that weir writes.

mod access;

use std::fs::{DirBuilder, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

pub use self::access::{can_create_in, can_make_and_fill, can_write, may};

/// This passes, unlike a wrong path or a missing permission, and so keeps no run from starting.
pub fn is_full(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded
    )
}

/// Whether `file` could not be made for a full disk, which may have kept its folder from being made.
pub fn lacks_room(file: &Path, error: &io::Error) -> bool {
    let folder = Folder::of(file).path;
    let is_missing = error.kind() == ErrorKind::NotFound && !folder.exists();
    is_full(error) || is_missing && can_make_and_fill(&folder).is_err_and(|it| is_full(&it))
}

/// The same for every name of a file, for as long as it exists.
pub type Inode = (u64, u64);

pub fn inode(file: &std::fs::Metadata) -> Inode {
    (file.dev(), file.ino())
}

/// Whether `path` still leads to `file`.
pub fn is_at(file: &File, path: &Path) -> bool {
    matches!((file.metadata(), path.metadata()), (Ok(own), Ok(named)) if inode(&own) == inode(&named))
}

/// The folder of a file that weir keeps writing, which is made again if it is deleted.
pub struct Folder {
    pub path: PathBuf,
    mode: u32,
}

impl Folder {
    pub fn of(file: &Path) -> Self {
        let path = (file.parent().filter(|up| *up != Path::new(""))).unwrap_or(Path::new("."));
        Self {
            path: path.to_owned(),
            mode: path.metadata().map_or(0o700, |folder| folder.mode()),
        }
    }

    /// With the mode that it had, so that nobody gains access.
    pub fn restore(&self) -> io::Result<()> {
        DirBuilder::new()
            .recursive(true)
            .mode(self.mode)
            .create(&self.path)
    }
}
