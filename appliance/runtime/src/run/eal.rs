//! Works out DPDK's arguments, and starts it.

use std::path::Path;

use anyhow::{Context, Result};
use weir_dpdk::kernel::Capabilities;
use weir_dpdk::{Eal, Pool};

use crate::ports::{Kind, PortSpec, numa_node};
use crate::preflight::Hugepages;

/// What DPDK needs besides the packet buffers: rings, descriptors and its own tables.
const OVERHEAD_MIB: usize = 64;
/// DPDK lets no buffer cross the end of a page, so without hugepages each takes a page of its own.
const SMALL_PAGE_BYTES: usize = 4096;
/// Without hugepages, the room that is left for the buffers of added ports. It is only address space
/// until it is used, but DPDK's table of its pages takes about a hundredth of it.
const GROWTH_MIB: usize = 512;
/// No NIC has this address. To allow it has DPDK open none now, and lets it open any later.
const NO_NIC: &str = "0000:00:00.0";

/// Arguments of the operator's that settle something which weir would otherwise choose.
const CHOOSE_CORES: &[&str] = &["-l", "-c", "--lcores"];
const CHOOSE_PAGES: &[&str] = &[
    "--no-huge",
    "--in-memory",
    "--huge-dir",
    "--huge-unlink",
    "--legacy-mem",
];
const CHOOSE_AMOUNT: &[&str] = &["-m", "--socket-mem", "--numa-mem"];
const CHOOSE_DEVICES: &[&str] = &["--no-pci", "-a", "--allow", "-b", "--block"];

/// The arguments of `--eal`.
#[derive(Clone, Debug, Default)]
pub struct EalOverrides(Vec<String>);

impl std::str::FromStr for EalOverrides {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        shlex::split(text).map(Self).ok_or("a quote is not closed")
    }
}

impl EalOverrides {
    pub(super) fn choose_pages(&self) -> bool {
        self.has_any(CHOOSE_PAGES)
    }

    /// Whether DPDK would open devices as it starts.
    pub(super) fn name_devices(&self) -> bool {
        self.has_any(&["-a", "--allow", "-b", "--block", "--vdev"])
    }

    fn has_any(&self, options: &[&str]) -> bool {
        let is = |given: &str, option: &str| match given.strip_prefix(option) {
            Some(rest) => rest.is_empty() || rest.starts_with('=') || !option.starts_with("--"),
            None => false,
        };
        self.0
            .iter()
            .any(|given| options.iter().any(|option| is(given, option)))
    }
}

pub struct Needs<'a> {
    pub ports: &'a [PortSpec],
    pub buffers: u32,
    /// Whether ports may be added later.
    pub grows: bool,
    /// Where DPDK's own threads may run.
    pub control_cpus: &'a [usize],
    pub overrides: &'a EalOverrides,
}

impl Needs<'_> {
    pub fn start(&self) -> Result<(Eal, Pool)> {
        let needed = hugepage_mib(self.buffers);
        // Hugepages are reserved for services, so an ordinary user's run leaves them alone.
        let privileged =
            Capabilities::held().contains(Capabilities::IPC_LOCK) || self.nics().next().is_some();
        let huge = privileged && Hugepages::read(Path::new("/")).free_mib() >= needed;
        let arguments = self.arguments(huge);
        tracing::debug!("starting DPDK with {}", arguments.join(" "));
        let eal = Eal::start(&arguments).with_context(|| {
            format!(
                "with the arguments `{}`; --eal overrides them",
                arguments.join(" ")
            )
        })?;
        let near_a_nic = (self.ports.iter().find_map(numa_node))
            .and_then(|node| Pool::on_node(eal, "frames", self.buffers, Some(node)).ok());
        let pool = near_a_nic.map_or_else(|| Pool::new(eal, "frames", self.buffers), Ok);
        let pool = pool.with_context(|| {
            format!(
                "{} buffers need {needed} MiB of hugepages, or more without; --mbufs sets their number",
                self.buffers
            )
        })?;
        Ok((eal, pool))
    }

    fn nics(&self) -> impl Iterator<Item = &String> {
        self.ports.iter().filter_map(|port| {
            if let Kind::Pci(devargs) = &port.kind {
                Some(devargs)
            } else {
                None
            }
        })
    }

    fn arguments(&self, huge: bool) -> Vec<String> {
        let given = |options| self.overrides.has_any(options);
        let has_nics = self.nics().next().is_some();
        let mut own = vec!["--no-shconf".to_owned()];
        if !given(&["--telemetry"]) {
            own.push("--no-telemetry".to_owned());
        }
        if !given(CHOOSE_CORES) {
            let cpus: Vec<_> = self.control_cpus.iter().map(usize::to_string).collect();
            own.push(format!("--lcores=0@({})", cpus.join(",")));
        }
        if !given(CHOOSE_PAGES) {
            own.push(if huge { "--in-memory" } else { "--no-huge" }.to_owned());
        }
        // A virtio-user device shares at most eight files of memory with its peer, and passes nothing with more.
        let is_virtio_user = |port: &PortSpec| matches!(&port.kind, Kind::Virtual(devargs) if devargs.contains("virtio_user"));
        if huge && !given(CHOOSE_PAGES) && self.ports.iter().any(is_virtio_user) {
            own.push("--single-file-segments".to_owned());
        }
        // With hugepages DPDK takes memory as it needs it. Without, it must be told beforehand.
        if (given(&["--no-huge"]) || !huge && !given(CHOOSE_PAGES)) && !given(CHOOSE_AMOUNT) {
            // A NIC has all of it pinned.
            let growth = if self.grows && !has_nics {
                GROWTH_MIB
            } else {
                0
            };
            own.push(format!(
                "-m{}",
                mebibytes(self.buffers, SMALL_PAGE_BYTES) + growth
            ));
        }
        // Physical addresses of new hugepages take CAP_SYS_ADMIN, which is gone by then.
        if self.grows && huge && !has_nics && !given(CHOOSE_DEVICES) && !given(&["--iova-mode"]) {
            own.push("--iova-mode=va".to_owned());
        }
        if !given(CHOOSE_DEVICES) {
            own.extend(self.nics().map(|devargs| format!("--allow={devargs}")));
            match (has_nics, self.grows) {
                (true, _) => {}
                (false, true) => own.push(format!("--allow={NO_NIC}")),
                (false, false) => own.push("--no-pci".to_owned()),
            }
        }
        own.retain(|argument| !self.overrides.0.contains(argument));
        [own, self.overrides.0.clone()].concat()
    }
}

pub fn hugepage_mib(buffers: u32) -> usize {
    mebibytes(buffers, Pool::BUFFER_BYTES)
}

fn mebibytes(buffers: u32, bytes_each: usize) -> usize {
    ((buffers as usize * bytes_each) >> 20) + OVERHEAD_MIB
}

#[cfg(test)]
mod tests {
    use super::*;

    fn arguments(port: &str, overrides: &str, huge: bool) -> String {
        arguments_if(false, port, overrides, huge)
    }

    fn arguments_if(grows: bool, port: &str, overrides: &str, huge: bool) -> String {
        let (ports, overrides) = (&[port.parse().unwrap()], &overrides.parse().unwrap());
        Needs {
            ports,
            buffers: 16_384,
            grows,
            control_cpus: &[0, 2],
            overrides,
        }
        .arguments(huge)
        .join(" ")
    }

    #[test]
    fn a_virtio_user_device_gets_its_hugepages_in_one_file() {
        let has_one_file =
            |port, huge| arguments(port, "", huge).contains("--single-file-segments");
        let device = "dpdk:net_virtio_user0,path=/run/vm.sock";
        assert!(has_one_file(device, true));
        assert!(!has_one_file(device, false) && !has_one_file("null", true));
    }

    #[test]
    fn dpdk_is_given_only_the_memory_and_devices_that_the_ports_need() {
        let common = "--no-shconf --no-telemetry --lcores=0@(0,2)";
        assert_eq!(
            arguments("null", "", false),
            format!("{common} --no-huge -m128 --no-pci")
        );
        assert_eq!(
            arguments("pci:3b:00.0", "", true),
            format!("{common} --in-memory --allow=0000:3b:00.0")
        );
    }

    #[test]
    fn a_run_that_may_get_ports_can_find_memory_and_nics_for_them() {
        for (port, huge, expected) in [
            ("null", false, "--no-huge -m640 --allow=0000:00:00.0"),
            (
                "null",
                true,
                "--in-memory --iova-mode=va --allow=0000:00:00.0",
            ),
            ("pci:3b:00.0", false, "--no-huge -m128 --allow=0000:3b:00.0"),
        ] {
            let arguments = arguments_if(true, port, "", huge);
            assert!(arguments.ends_with(expected), "{arguments}");
        }
    }

    #[test]
    fn the_operators_arguments_win() {
        let given = "-l3 --no-huge --socket-mem=512 --no-telemetry -b 0000:01:00.0";
        assert_eq!(
            arguments("null", given, true),
            format!("--no-shconf {given}")
        );
        assert!(arguments("null", "--no-huge", true).contains("-m128"));
    }
}
