//! Why a set could not be read, written or changed.

use std::io;
use std::path::{Path, PathBuf};

/// Why a set could not be read, written or changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The system refused.
    #[error("{path}: {1}", path = .0.display())]
    Io(PathBuf, io::Error),
    /// A file could not be read.
    #[error(transparent)]
    Read(#[from] weir_text::ReadError),
    /// An entry of a file is wrong.
    #[error("{path}:{1}: {2}", path = .0.display())]
    Entry(PathBuf, usize, String),
    /// A path leads out of the folders that rules may use.
    #[error("`{}` leads out of the folders that datasets are kept in", .0.display())]
    Outside(PathBuf),
    /// No folder has the file.
    #[error("`{}` is neither beside the rule's file nor in `datasets` under the state folder", .0.display())]
    Missing(PathBuf),
}

impl Error {
    pub(crate) fn at(path: &Path) -> impl Fn(io::Error) -> Self {
        |cause| Self::Io(path.to_owned(), cause)
    }
}
