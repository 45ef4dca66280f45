//! The names that handles were given for, since reads and writes have only the handle.
//!
//! There are two generations. When the newer is full, the older is forgotten.

use ahash::HashMap;

use super::arguments::Target;

/// The memory of one generation.
const MAX_BYTES: usize = 256 << 10;
const ENTRY_BYTES: usize = 2 * size_of::<Target>();

#[derive(Debug, Default)]
struct Generation {
    names: HashMap<Vec<u8>, Vec<u8>>,
    bytes: usize,
}

#[derive(Debug, Default)]
pub(super) struct FileNames {
    newer: Generation,
    older: Generation,
}

impl FileNames {
    pub(super) fn insert(&mut self, file: Target) {
        if file.handle.is_empty() || self.newer.names.get(&file.handle) == Some(&file.name) {
            return;
        }
        if self.newer.bytes >= MAX_BYTES {
            self.older = std::mem::take(&mut self.newer);
        }
        self.newer.bytes += ENTRY_BYTES + file.heap_bytes();
        self.newer.names.insert(file.handle, file.name);
    }

    /// The name that `target` gives, or else that of its handle. It is empty if there is none.
    pub(super) fn of<'a>(&'a self, target: &'a Target) -> &'a [u8] {
        let known = |generation: &'a Generation| generation.names.get(&target.handle);
        match target.name.is_empty() {
            true => (known(&self.newer).or_else(|| known(&self.older))).unwrap_or(&target.name),
            false => &target.name,
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.newer.bytes + self.older.bytes
    }
}
