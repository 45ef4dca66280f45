//! Whether the machine suits a run, and the command that fixes each fault. It changes nothing.
//!
//! `weir doctor` shows these findings, and `weir run` acts on the same ones.

mod database;
mod files;
mod forwarding;
mod hugepages;
mod interfaces;
mod memory;
mod nics;
mod open_files;
mod owners;
mod service;
mod sockets;
mod state_dir;
mod sysfs;
#[cfg(test)]
mod tests;
mod tunnels;
mod vfio;
mod vswitchd;

use std::fmt;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::Serialize;

pub use self::database::examine as examine_database;
pub(crate) use self::forwarding::PathWatch;
pub(crate) use self::hugepages::Hugepages;
pub(crate) use self::memory::Meminfo;
pub(crate) use self::service::examine as examine_service;
use self::sysfs::Sysfs;
use crate::control::openflow::Address;
use crate::ports::{Kind, PortSpec};

/// What a run asks of the machine.
#[derive(Clone, Default)]
pub struct Plan {
    /// The switch's ports, and then that of a BBQ.
    pub(crate) ports: Vec<PortSpec>,
    pub(crate) has_bbq: bool,
    /// Whether some port sets its own pace, so that a run waits for no reader.
    pub(crate) is_live: bool,
    /// Whether rules are to block traffic.
    pub(crate) blocks: bool,
    /// From a file or from OpenFlow.
    pub(crate) has_flows: bool,
    /// Whether its ports come from a database. They are then many, and in bridges of which a plan knows nothing. So
    /// each is examined alone, and nothing is read whose length grows with their number.
    pub(crate) has_database: bool,
    /// Where workers are pinned.
    pub(crate) cpus: Vec<usize>,
    pub(crate) mtu: Option<u16>,
    pub(crate) mbufs: Option<u32>,
    /// `None` if the operator has chosen DPDK's memory.
    pub(crate) hugepage_mib: Option<usize>,
    /// What is touched before the first packet.
    pub(crate) resident_mib: usize,
    pub(crate) metrics: Option<SocketAddr>,
    /// Whether that address was asked for.
    pub(crate) needs_metrics: bool,
    pub(crate) openflow: Vec<Address>,
    pub(crate) state_dir: PathBuf,
    pub(crate) eve: Option<PathBuf>,
    pub(crate) metrics_file: Option<PathBuf>,
    pub(crate) pid_file: Option<PathBuf>,
}

impl Plan {
    fn switched(&self) -> &[PortSpec] {
        &self.ports[..self.ports.len() - usize::from(self.has_bbq)]
    }

    /// The same run, once the switch has these ports.
    pub(crate) fn with_ports(&self, switched: impl IntoIterator<Item = PortSpec>) -> Self {
        let dedicated = self.ports[self.switched().len()..].iter().cloned();
        Self {
            ports: switched.into_iter().chain(dedicated).collect(),
            ..self.clone()
        }
    }

    /// The same run with each bond as its members, for the checks of devices.
    fn with_members(&self) -> Self {
        self.with_ports(self.switched().iter().flat_map(PortSpec::parts).cloned())
    }

    /// Every port, with each bond as its members.
    fn parts(&self) -> impl Iterator<Item = &PortSpec> {
        self.ports.iter().flat_map(PortSpec::parts)
    }

    /// Whether a frame that arrives can leave again.
    pub(crate) fn may_forward(&self) -> bool {
        let ports = self.switched();
        !PortSpec::are_mirrors(ports) && (ports.len() > 1 || self.has_flows)
    }
}

/// How grave a finding is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    /// Nothing needs doing.
    Ok,
    /// weir could run faster.
    Advice,
    /// weir would run, and may do harm or lose packets.
    Warning,
    /// weir would not start.
    Failure,
}

/// The outcome of one check.
#[derive(Debug, Serialize)]
pub struct Finding {
    /// How grave it is.
    pub level: Level,
    /// What was checked, such as a port or a CPU.
    pub subject: String,
    /// What was found.
    pub text: String,
    /// The command or step that fixes it.
    pub remedy: Option<String>,
}

impl Level {
    pub(crate) fn about(self, subject: impl ToString, text: impl ToString) -> Finding {
        Finding {
            level: self,
            subject: subject.to_string(),
            text: text.to_string(),
            remedy: None,
        }
    }
}

impl Finding {
    /// For something that a run can do without.
    fn tolerated(mut self) -> Self {
        if self.level == Level::Failure {
            self.level = Level::Warning;
        }
        self
    }

    fn remedy(self, remedy: impl ToString) -> Self {
        Self {
            remedy: Some(remedy.to_string()),
            ..self
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.subject, self.text)?;
        (self.remedy.iter()).try_for_each(|remedy| write!(f, "; to mend it: {remedy}"))
    }
}

/// The one list of checks, by what a run makes of their findings.
struct Checks {
    /// A failure here may be mistaken, so a run goes on until the device itself refuses.
    devices: Vec<Finding>,
    forwarding: Vec<Finding>,
    /// Files, sockets and memory. A run logs its own warning as it meets each of these.
    resources: Vec<Finding>,
}

impl Checks {
    fn of(plan: &Plan) -> Self {
        let mut resources = files::examine(plan);
        resources.extend(sockets::examine(plan));
        resources.push(state_dir::examine(plan));
        resources.extend(memory::examine(plan.resident_mib));
        resources.extend(open_files::examine(plan));
        let (mut devices, forwarding) = (hardware(plan, Path::new("/")), forwarding::examine(plan));
        // An interface with a path around weir is not fit for use.
        devices.retain(|it| {
            it.level != Level::Ok || forwarding.iter().all(|fault| fault.subject != it.subject)
        });
        Self {
            devices,
            forwarding,
            resources,
        }
    }
}

/// Everything that can be checked without loading anything. [`dry_run`](crate::dry_run) does that too.
pub fn examine(plan: &Plan) -> Vec<Finding> {
    let (mut checks, owners) = (Checks::of(plan), owners::examine(&plan.with_members()));
    (checks.devices)
        .retain(|it| it.level != Level::Ok || owners.iter().all(|own| own.subject != it.subject));
    let all = [checks.devices, owners, checks.forwarding, checks.resources];
    all.into_iter().flatten().collect()
}

/// Why a run will not start.
#[derive(Default)]
pub(crate) struct Failures {
    certain: Vec<Finding>,
    likely: Vec<Finding>,
    /// These have been logged.
    pub warnings: Vec<String>,
}

impl Failures {
    /// Logs the warnings, too.
    pub fn before_start(plan: &Plan) -> Self {
        Self::of(Checks::of(plan))
    }

    /// The same for a port that is added to a run, and is the last that its `plan` switches. The others
    /// have been examined, unless this one is what makes them forward.
    pub fn before_adding(new: &PortSpec, plan: &Plan) -> Self {
        let starts_forwarding = plan.switched().len() == 2 && plan.may_forward() && !plan.has_flows;
        let forwarding = match starts_forwarding {
            true => forwarding::of_ports(plan.switched(), plan),
            false => forwarding::of_ports(std::slice::from_ref(new), plan),
        };
        let mut devices = Vec::new();
        for finding in of_devices(Sysfs(Path::new("/")), new.parts(), plan) {
            let is_about_it = new.parts().iter().any(|part| match &part.kind {
                Kind::Pci(devargs) => devargs.starts_with(&finding.subject),
                Kind::Tunnel(_) => part.text == finding.subject,
                _ => part.interface() == Some(&finding.subject),
            });
            devices.extend(is_about_it.then_some(finding));
        }
        Self::of(Checks {
            devices,
            forwarding,
            resources: Vec::from_iter(sockets::of_port(new, plan)),
        })
    }

    fn of(checks: Checks) -> Self {
        let mut warnings = Vec::new();
        for finding in checks.devices.iter().chain(&checks.forwarding) {
            match finding.level {
                Level::Advice => tracing::info!("{finding}"),
                Level::Warning => warnings.push(finding.to_string()),
                Level::Ok | Level::Failure => {}
            }
        }
        warnings.iter().for_each(|text| tracing::warn!("{text}"));
        let fails = |finding: &Finding| finding.level == Level::Failure;
        let certain = checks.forwarding.into_iter().chain(checks.resources);
        Self {
            certain: certain.filter(fails).collect(),
            likely: checks.devices.into_iter().filter(fails).collect(),
            warnings,
        }
    }

    /// Fails with the first certain one, which then leaves the list.
    pub fn refuse(&mut self) -> anyhow::Result<()> {
        anyhow::ensure!(self.certain.is_empty(), "{}", self.certain.remove(0));
        Ok(())
    }

    pub fn explain(&self, error: &anyhow::Error) -> anyhow::Error {
        let failures = self.certain.iter().chain(&self.likely);
        let help = failures.map(|failure| format!("\nhelp: {failure}"));
        anyhow::anyhow!("{error:#}{}", String::from_iter(help))
    }
}

/// `root` holds `proc`, `sys` and `dev`.
fn hardware(plan: &Plan, root: &Path) -> Vec<Finding> {
    let (sysfs, mut findings, plan) = (Sysfs(root), Vec::new(), &plan.with_members());
    let addresses = Vec::from_iter(pci_addresses(&plan.ports));
    let has_nics = !addresses.is_empty();
    let shortage = if (addresses.iter()).any(|it| nics::uses_physical_addresses(sysfs, it)) {
        Level::Failure
    } else if has_nics {
        Level::Warning
    } else {
        Level::Advice
    };
    findings.extend((plan.hugepage_mib).map(|mib| Hugepages::read(root).finding(mib, shortage)));
    findings.extend(plan.cpus.iter().map(|&cpu| cpu_finding(sysfs, cpu)));
    if has_nics || plan.ports.is_empty() && !plan.has_database {
        findings.push(nics::iommu(sysfs, has_nics));
    }
    findings.extend(of_devices(sysfs, &plan.ports, plan));
    findings
}

/// Of some `ports` of the `plan`, none of which is a bond.
fn of_devices(sysfs: Sysfs<'_>, ports: &[PortSpec], plan: &Plan) -> Vec<Finding> {
    let of_nics = pci_addresses(ports).flat_map(|address| nics::examine(sysfs, address, plan));
    (of_nics.chain(interfaces::examine(sysfs, ports, plan)))
        .chain(tunnels::examine(ports, plan))
        .collect()
}

fn pci_addresses(ports: &[PortSpec]) -> impl Iterator<Item = &str> {
    ports.iter().filter_map(|port| match &port.kind {
        Kind::Pci(devargs) => devargs.split(',').next(),
        _ => None,
    })
}

fn cpu_finding(sysfs: Sysfs<'_>, cpu: usize) -> Finding {
    let (folder, subject) = (format!("devices/system/cpu/cpu{cpu}"), format!("CPU {cpu}"));
    if !sysfs.has(&folder) {
        let online = sysfs.read("devices/system/cpu/online").unwrap_or_default();
        (Level::Failure.about(subject, "does not exist"))
            .remedy(format!("choose --cores from {online}"))
    } else if sysfs.read(&format!("{folder}/online")).as_deref() == Some("0") {
        (Level::Failure.about(subject, "is offline")).remedy(format!("chcpu --enable {cpu}"))
    } else {
        Level::Ok.about(subject, "is online")
    }
}
