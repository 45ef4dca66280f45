//! Whether this thread could open a NIC that is bound to `vfio-pci`.

use nix::unistd::{AccessFlags, User, geteuid};
use weir_dpdk::kernel::Capabilities;

use super::{Finding, Level, Sysfs};
use crate::disk::may;

const DROP_IN: &str = "usr/share/weir/no-iommu.conf";
/// The drivers that do no DMA of the kernel's, and so may share a group with VFIO.
const HARMLESS_DRIVERS: [&str; 3] = ["vfio-pci", "pci-stub", "pcieport"];

/// The devices that the IOMMU cannot tell apart, which are opened together.
pub struct Group<'a> {
    sysfs: Sysfs<'a>,
    number: String,
}

impl<'a> Group<'a> {
    pub fn all(sysfs: Sysfs<'a>) -> impl Iterator<Item = Self> {
        let numbers = sysfs.list("kernel/iommu_groups").into_iter();
        numbers.map(move |number| Self { sysfs, number })
    }

    pub fn of(sysfs: Sysfs<'a>, address: &str) -> Option<Self> {
        let number = sysfs.target(&format!("bus/pci/devices/{address}/iommu_group"))?;
        Some(Self { sysfs, number })
    }

    /// Without an IOMMU, VFIO's unsafe mode makes up a group for each of its devices.
    pub fn has_iommu(&self) -> bool {
        let name = (self.sysfs).read(&format!("kernel/iommu_groups/{}/name", self.number));
        name.as_deref() != Some("vfio-noiommu")
    }

    pub fn faults(&self, address: &str, held: Capabilities) -> Vec<Finding> {
        let faults = [
            self.neighbour(address),
            self.access(address),
            self.capabilities(address, held),
        ];
        faults.into_iter().flatten().collect()
    }

    fn neighbour(&self, address: &str) -> Option<Finding> {
        let devices = format!("kernel/iommu_groups/{}/devices", self.number);
        self.sysfs.list(&devices).into_iter().find_map(|other| {
            let driver = (self.sysfs).target(&format!("bus/pci/devices/{other}/driver"))?;
            let text = format!("shares its IOMMU group with {other}, which is bound to {driver}");
            let remedy = format!("dpdk-devbind.py --unbind {other}, or use another slot");
            (!HARMLESS_DRIVERS.contains(&driver.as_str()))
                .then(|| Level::Failure.about(address, text).remedy(remedy))
        })
    }

    fn access(&self, address: &str) -> Option<Finding> {
        let prefix = if self.has_iommu() { "" } else { "noiommu-" };
        let file = format!("dev/vfio/{prefix}{}", self.number);
        let path = self.sysfs.0.join(&file);
        (path.exists() && may(&path, AccessFlags::R_OK | AccessFlags::W_OK).is_err()).then(|| {
            let user = user();
            (Level::Failure.about(address, format!("the user {user} may not use /{file}")))
                .remedy(format!("chown {user} /{file}"))
        })
    }

    /// The first opens the group, and the second reads physical addresses.
    fn capabilities(&self, address: &str, held: Capabilities) -> Option<Finding> {
        if self.has_iommu() || held.contains(Capabilities::SYS_RAWIO | Capabilities::SYS_ADMIN) {
            return None;
        }
        let text = "has no IOMMU, so using it takes CAP_SYS_RAWIO and CAP_SYS_ADMIN";
        let remedy = match self.sysfs.0.join(DROP_IN).exists() {
            true => format!(
                "install -D -m 644 -t /etc/systemd/system/weir.service.d /{DROP_IN} && systemctl daemon-reload"
            ),
            false => "run as root, or with those".to_owned(),
        };
        Some(Level::Failure.about(address, text).remedy(remedy))
    }
}

fn user() -> String {
    let known = User::from_uid(geteuid()).ok().flatten();
    known.map_or_else(|| geteuid().to_string(), |user| user.name)
}
