//! Whether the machine has the memory that a run touches as it starts.

use std::fs;
use std::path::Path;

use super::{Finding, Level};

/// `/proc/meminfo`.
pub struct Meminfo(String);

impl Meminfo {
    /// `root` holds `proc`.
    pub fn read(root: &Path) -> Self {
        Self(fs::read_to_string(root.join("proc/meminfo")).unwrap_or_default())
    }

    /// In the file's own unit: KiB, or pages.
    pub fn get(&self, name: &str) -> Option<usize> {
        let rest = self.0.lines().find_map(|line| line.strip_prefix(name))?;
        rest.split_whitespace().next()?.parse().ok()
    }
}

/// The kernel would kill such a run, or another process in its place.
pub fn examine(needed_mib: usize) -> Option<Finding> {
    let info = Meminfo::read(Path::new("/"));
    let total_mib = (info.get("MemTotal:")? + info.get("SwapTotal:")?) >> 10;
    (needed_mib > total_mib).then(|| {
        let text = format!("a start takes {needed_mib} MiB, and the machine has {total_mib}");
        (Level::Failure.about("memory", text))
            .remedy("lower --inspection-memory, --queue-packets or --mbufs")
    })
}
