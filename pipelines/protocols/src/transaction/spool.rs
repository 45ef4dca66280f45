//! A file's bytes on their way to the store.
//!
//! A rule may ask for a file after its start has gone by, so that much is held until one does.

use weir_filestore::{FileStore, Upload};

/// How much is gathered for one write.
const BATCH: usize = 64 << 10;

#[derive(Debug, Default)]
pub(crate) enum Spool {
    #[default]
    Unwanted,
    /// All of the file so far.
    Held(Vec<u8>),
    /// Its start is no longer held.
    Missed,
    Storing(Upload, Vec<u8>),
    Stored,
}

impl Spool {
    pub(crate) fn is_storing(&self) -> bool {
        matches!(self, Self::Storing(..))
    }

    pub(crate) fn is_stored(&self) -> bool {
        matches!(self, Self::Stored)
    }

    pub(super) fn append(&mut self, bytes: &[u8]) {
        if let Self::Held(waiting) | Self::Storing(_, waiting) = self {
            waiting.extend_from_slice(bytes);
        }
    }

    /// Goes on holding it only if that takes no more than `room`, which it reduces.
    pub(super) fn hold(&mut self, room: &mut usize) {
        if let Self::Held(bytes) = self {
            match room.checked_sub(bytes.len()) {
                Some(left) => *room = left,
                None => *self = Self::Missed,
            }
        }
    }

    /// Hands what waits to `store`. A file that it refuses a part of is not stored at all.
    pub(super) fn flush(&mut self, store: &FileStore, has_ended: bool) {
        *self = match std::mem::take(self) {
            Self::Held(bytes) => Self::Storing(store.begin(), bytes),
            Self::Missed => {
                store.count_late();
                Self::Unwanted
            }
            other => other,
        };
        if let Self::Storing(upload, waiting) = self
            && (has_ended || waiting.len() >= BATCH)
            && !upload.write(std::mem::take(waiting))
        {
            *self = Self::Unwanted;
        }
        *self = match std::mem::take(self) {
            Self::Storing(upload, _) if has_ended => {
                upload.finish();
                Self::Stored
            }
            other => other,
        };
    }

    pub(super) fn heap_bytes(&self) -> usize {
        match self {
            Self::Held(waiting) | Self::Storing(_, waiting) => waiting.capacity(),
            _ => 0,
        }
    }
}
