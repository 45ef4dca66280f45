//! What the state of a disk means for the files that weir writes.

use std::io::{self, ErrorKind};

/// This passes, unlike a wrong path or a missing permission, and so keeps no run from starting.
pub fn is_full(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded
    )
}
