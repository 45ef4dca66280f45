//! The machine's hugepages of the default size.

use std::path::Path;

use super::{Finding, Level, Meminfo};

pub struct Hugepages {
    total: usize,
    free: usize,
    kib_each: usize,
}

impl Hugepages {
    /// `root` holds `proc`.
    pub fn read(root: &Path) -> Self {
        let info = Meminfo::read(root);
        let pages = |name| info.get(name).unwrap_or(0);
        Self {
            total: pages("HugePages_Total:"),
            free: pages("HugePages_Free:").saturating_sub(pages("HugePages_Rsvd:")),
            kib_each: info.get("Hugepagesize:").unwrap_or(2048),
        }
    }

    pub fn free_mib(&self) -> usize {
        (self.free * self.kib_each) >> 10
    }

    /// `level` is that of too few.
    pub(super) fn finding(&self, needed_mib: usize, level: Level) -> Finding {
        let amounts = format!(
            "{} MiB are free and {needed_mib} are needed",
            self.free_mib()
        );
        if self.free_mib() >= needed_mib {
            return Level::Ok.about("hugepages", amounts);
        }
        let outcome = match level {
            Level::Failure => ", since no IOMMU translates a NIC's addresses",
            _ => ", so weir runs without, which is slower",
        };
        let pages =
            self.total.saturating_sub(self.free) + (needed_mib << 10).div_ceil(self.kib_each);
        (level.about("hugepages", amounts + outcome))
            .remedy(format!("sysctl vm.nr_hugepages={pages}"))
    }
}
