//! These lay out the files that the kernel would show for a NIC.

use std::fs;
use std::os::unix::fs::symlink;

use tempfile::TempDir;
use weir_dpdk::kernel::Capabilities;

use super::*;

const NIC: &str = "sys/bus/pci/devices/0000:3b:00.0";

/// Two nodes with a CPU each, and a NIC on the second.
struct Server(TempDir);

impl Server {
    fn with_driver(driver: &str) -> Self {
        let server = Self(TempDir::new().unwrap());
        for (path, text) in [
            (
                "proc/meminfo",
                "HugePages_Total: 100\nHugePages_Free: 70\nHugePages_Rsvd: 6\nHugepagesize: 2048 kB",
            ),
            ("sys/kernel/iommu_groups/7/type", "DMA"),
            ("sys/devices/system/cpu/online", "0-1"),
            ("sys/devices/system/cpu/cpu0/uevent", ""),
            ("sys/devices/system/cpu/cpu1/online", "1"),
            ("sys/devices/system/node/online", "0-1"),
            ("sys/devices/system/node/node1/cpulist", "1"),
            ("sys/devices/system/node/node1/cpu1", ""),
            (&format!("{NIC}/numa_node"), "1\n"),
        ] {
            server.write(path, text);
        }
        let link = server.0.path().join(NIC).join("driver");
        symlink(format!("../../drivers/{driver}"), link).unwrap();
        let link = server.0.path().join(NIC).join("iommu_group");
        symlink("../../../../kernel/iommu_groups/7", link).unwrap();
        server
    }

    fn write(&self, path: &str, text: &str) {
        let path = self.0.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    /// The level and the remedy of all that is not well.
    fn faults(&self, cpu: usize, hugepage_mib: usize) -> Vec<String> {
        let plan = Plan {
            ports: vec!["pci:3b:00.0,safe-mode-support=1".parse().unwrap()],
            cpus: vec![cpu],
            hugepage_mib: Some(hugepage_mib),
            ..Plan::default()
        };
        let findings = hardware(&plan, self.0.path()).into_iter();
        Vec::from_iter(
            findings.filter_map(|found| Some(format!("{:?}: {}", found.level, found.remedy?))),
        )
    }
}

#[test]
fn a_server_that_is_set_up_has_no_fault() {
    for driver in ["vfio-pci", "mlx5_core"] {
        assert_eq!(Server::with_driver(driver).faults(1, 128), [""; 0]);
    }
}

#[test]
fn the_hugepages_to_reserve_include_those_of_others() {
    assert_eq!(
        Server::with_driver("vfio-pci").faults(1, 129),
        ["Warning: sysctl vm.nr_hugepages=101"]
    );
}

#[test]
fn a_cpu_that_is_far_offline_or_absent_is_named() {
    let server = Server::with_driver("vfio-pci");
    assert_eq!(server.faults(0, 1), ["Warning: choose --cores from 1"]);
    assert_eq!(server.faults(2, 1)[0], "Failure: choose --cores from 0-1");
    server.write("sys/devices/system/cpu/cpu1/online", "0");
    assert_eq!(server.faults(1, 1), ["Failure: chcpu --enable 1"]);
}

#[test]
fn a_nic_on_the_kernels_driver_needs_binding_and_an_iommu() {
    let server = Server::with_driver("ice");
    fs::remove_dir_all(server.0.path().join("sys/kernel/iommu_groups/7")).unwrap();
    let faults = server.faults(1, 1);
    assert!(faults[0].contains("intel_iommu=on"), "{faults:?}");
    assert_eq!(
        faults[1..],
        ["Failure: modprobe vfio-pci && dpdk-devbind.py --bind vfio-pci 0000:3b:00.0"]
    );
}

#[test]
fn a_nic_under_the_default_route_is_not_to_be_bound() {
    let server = Server::with_driver("ice");
    server.write(&format!("{NIC}/net/ens1/mtu"), "1500");
    server.write("sys/class/net/ens1/upper_bond0", "");
    server.write("sys/class/net/bond0/upper_bond0.5", "");
    server.write(
        "proc/net/route",
        "bond0.5 00000000 0100000A 0003 0 0 0 00000000 0 0 0",
    );
    assert_eq!(
        server.faults(1, 1),
        ["Failure: use another NIC, or --port iface:ens1, which leaves it to the host"]
    );
}

#[test]
fn a_nic_without_an_iommu_needs_hugepages_and_capabilities() {
    let server = Server::with_driver("vfio-pci");
    server.write("sys/kernel/iommu_groups/7/name", "vfio-noiommu");
    let faults = server.faults(1, 129);
    assert_eq!(faults[0], "Failure: sysctl vm.nr_hugepages=101");
    assert!(faults[1].contains("intel_iommu=on"), "{faults:?}");

    let remedies = |held| {
        let group = vfio::Group::of(Sysfs(server.0.path()), "0000:3b:00.0").unwrap();
        let faults = group.faults("0000:3b:00.0", held).into_iter();
        Vec::from_iter(faults.filter_map(|fault| fault.remedy))
    };
    let (raw_io, admin) = (Capabilities::SYS_RAWIO, Capabilities::SYS_ADMIN);
    assert_eq!(remedies(raw_io | admin), [""; 0]);
    assert_eq!(remedies(raw_io), ["run as root, or with those"]);
    server.write("usr/share/weir/no-iommu.conf", "");
    assert!(remedies(admin)[0].contains("weir.service.d /usr/share/weir/no-iommu.conf"));
}

#[test]
fn a_neighbour_in_the_iommu_group_must_leave_the_kernels_driver() {
    let server = Server::with_driver("vfio-pci");
    for (neighbour, driver) in [("0000:3a:00.0", "pcieport"), ("0000:3b:00.1", "ice")] {
        server.write(
            &format!("sys/kernel/iommu_groups/7/devices/{neighbour}"),
            "",
        );
        let device = format!("sys/bus/pci/devices/{neighbour}");
        server.write(&format!("{device}/uevent"), "");
        symlink(driver, server.0.path().join(device).join("driver")).unwrap();
    }
    assert_eq!(
        server.faults(1, 1),
        ["Failure: dpdk-devbind.py --unbind 0000:3b:00.1, or use another slot"]
    );
}

#[test]
fn a_start_must_fit_in_the_machines_memory() {
    assert!(memory::examine(1).is_none());
    assert_eq!(memory::examine(1 << 40).unwrap().level, Level::Failure);
}
