//! What the kernel says of devices. Anything that cannot be read counts as absent.

use std::fs;
use std::path::{Path, PathBuf};

/// With the folder that holds `sys`. Paths are relative to that `sys`.
#[derive(Clone, Copy)]
pub struct Sysfs<'a>(pub &'a Path);

impl Sysfs<'_> {
    fn path(self, path: &str) -> PathBuf {
        self.0.join("sys").join(path)
    }

    pub fn has(self, path: &str) -> bool {
        self.path(path).exists()
    }

    pub fn read(self, path: &str) -> Option<String> {
        Some(fs::read_to_string(self.path(path)).ok()?.trim().to_owned())
    }

    /// The last part of the path that a link leads to.
    pub fn target(self, link: &str) -> Option<String> {
        let target = fs::read_link(self.path(link)).ok()?;
        Some(target.file_name()?.to_str()?.to_owned())
    }

    pub fn list(self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).into_iter().flatten();
        Vec::from_iter(entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok()))
    }
}
