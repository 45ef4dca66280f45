//! Checks of `pci:` ports: the IOMMU, the driver and the NUMA node.

use nix::unistd::geteuid;
use weir_dpdk::Pool;
use weir_dpdk::kernel::Capabilities;

use super::vfio::Group;
use super::{Finding, Level, Plan, Sysfs};
use crate::uplinks::{Uplinks, Use};

/// An Ethernet header and two tags.
const LINK_HEADER_BYTES: usize = 22;
const UIO_DRIVERS: [&str; 2] = ["igb_uio", "uio_pci_generic"];

pub fn iommu(sysfs: Sysfs<'_>, is_needed: bool) -> Finding {
    if Group::all(sysfs).any(|group| group.has_iommu()) {
        return Level::Ok.about("IOMMU", "is on");
    }
    let level = if is_needed {
        Level::Warning
    } else {
        Level::Advice
    };
    (level.about(
        "IOMMU",
        "there is none, so vfio-pci works only with enable_unsafe_noiommu_mode, where a NIC can reach all of memory",
    ))
    .remedy("turn on VT-d or AMD-Vi in the firmware, and boot with intel_iommu=on iommu=pt")
}

pub fn examine(sysfs: Sysfs<'_>, address: &str, plan: &Plan) -> Vec<Finding> {
    let device = format!("bus/pci/devices/{address}");
    if !sysfs.has(&device) {
        let missing = Level::Failure.about(address, "there is no such device");
        return vec![missing.remedy("choose one from `dpdk-devbind.py --status-dev net`")];
    }
    let mut findings = vfio_faults(sysfs, address, &device);
    if findings.is_empty() {
        findings.push(driver(sysfs, address, &device));
    }
    findings.extend(numa(sysfs, address, &device, &plan.cpus));
    let largest = Pool::SEGMENT_BYTES - LINK_HEADER_BYTES;
    if plan.mtu.is_some_and(|mtu| usize::from(mtu) > largest) {
        let text = "--mtu is beyond one buffer, which works only if the driver can scatter frames";
        let remedy = format!("if the port does not start, use --mtu {largest}");
        findings.push(Level::Advice.about(address, text).remedy(remedy));
    }
    findings
}

fn driver(sysfs: Sysfs<'_>, address: &str, device: &str) -> Finding {
    let (driver, uplinks) = (
        sysfs.target(&format!("{device}/driver")),
        Uplinks::read(sysfs.0),
    );
    let carrier = (sysfs.list(&format!("{device}/net")).into_iter())
        .find(|name| uplinks.use_of(name) == Some(Use::DefaultRoute));
    // These share a NIC with DPDK.
    let is_shared = matches!(driver.as_deref(), Some("mlx4_core" | "mlx5_core"));
    if let Some(name) = carrier {
        let level = if is_shared {
            Level::Warning
        } else {
            Level::Failure
        };
        let text =
            format!("is {name}, which carries the default route; DPDK would cut the host off");
        return (level.about(address, text)).remedy(format!(
            "use another NIC, or --port iface:{name}, which leaves it to the host"
        ));
    }
    let text = format!("is bound to {}", driver.as_deref().unwrap_or("no driver"));
    match driver.as_deref() {
        Some("vfio-pci") => Level::Ok.about(address, text),
        Some(driver) if UIO_DRIVERS.contains(&driver) => {
            let level = match geteuid().is_root() {
                true => Level::Warning,
                false => Level::Failure,
            };
            (level.about(address, text + ", which needs root and no IOMMU guards"))
                .remedy(bind(address))
        }
        _ if is_shared => Level::Ok.about(address, text),
        _ => (Level::Failure.about(address, text + ", and not to vfio-pci")).remedy(bind(address)),
    }
}

fn bind(address: &str) -> String {
    format!("modprobe vfio-pci && dpdk-devbind.py --bind vfio-pci {address}")
}

fn vfio_faults(sysfs: Sysfs<'_>, address: &str, device: &str) -> Vec<Finding> {
    let is_bound = sysfs.target(&format!("{device}/driver")).as_deref() == Some("vfio-pci");
    let group = Group::of(sysfs, address).filter(|_| is_bound);
    group.map_or_else(Vec::new, |it| it.faults(address, Capabilities::held()))
}

/// Whether no IOMMU translates for the NIC, whose buffers must then be on hugepages.
pub fn uses_physical_addresses(sysfs: Sysfs<'_>, address: &str) -> bool {
    let driver = sysfs.target(&format!("bus/pci/devices/{address}/driver"));
    driver.is_some_and(|driver| UIO_DRIVERS.contains(&driver.as_str()))
        || Group::of(sysfs, address).is_some_and(|group| !group.has_iommu())
}

/// On a machine with several nodes, whether the workers are on that of `device`.
pub fn numa(sysfs: Sysfs<'_>, subject: &str, device: &str, cpus: &[usize]) -> Option<Finding> {
    let node: u32 = sysfs.read(&format!("{device}/numa_node"))?.parse().ok()?;
    let near = sysfs.read(&format!("devices/system/node/node{node}/cpulist"))?;
    let is_far = |cpu: &&usize| !sysfs.has(&format!("devices/system/node/node{node}/cpu{cpu}"));
    let text = format!("is on NUMA node {node}");
    let finding = match cpus.iter().find(is_far) {
        _ if sysfs.read("devices/system/node/online")? == node.to_string() => return None,
        Some(cpu) => Level::Warning.about(subject, format!("{text}, and CPU {cpu} is not")),
        None if cpus.is_empty() => {
            Level::Advice.about(subject, text + ", and the worker may run on any")
        }
        None => return Some(Level::Ok.about(subject, text + ", as the workers are")),
    };
    Some(finding.remedy(format!("choose --cores from {near}")))
}
