//! Whether the machine suits a run, and the command that fixes each fault. It changes nothing.

mod hugepages;
mod interfaces;
mod nics;
mod sockets;
mod sysfs;
#[cfg(test)]
mod tests;

use std::fmt;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::Serialize;

pub(crate) use self::hugepages::Hugepages;
use self::sysfs::Sysfs;
use crate::control::openflow::Address;
use crate::ports::{Kind, PortSpec};

/// What a run asks of the machine.
#[derive(Default)]
pub struct Plan {
    pub(crate) ports: Vec<PortSpec>,
    /// Where workers are pinned.
    pub(crate) cpus: Vec<usize>,
    pub(crate) mtu: Option<u16>,
    /// `None` if the operator has chosen DPDK's memory.
    pub(crate) hugepage_mib: Option<usize>,
    pub(crate) metrics: Option<SocketAddr>,
    pub(crate) openflow: Vec<Address>,
    pub(crate) state_dir: PathBuf,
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
    fn about(self, subject: impl ToString, text: impl ToString) -> Finding {
        Finding {
            level: self,
            subject: subject.to_string(),
            text: text.to_string(),
            remedy: None,
        }
    }
}

impl Finding {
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

/// Everything that can be checked.
pub fn examine(plan: &Plan) -> Vec<Finding> {
    let mut findings = hardware(plan, Path::new("/"));
    findings.extend(sockets::examine(plan));
    findings
}

/// Logs the warnings, and gives the failures. None stops a run, since a check may be mistaken.
///
/// Sockets are left out: a run is about to bind them, and says itself why it cannot.
pub(crate) fn before_start(plan: &Plan) -> Vec<Finding> {
    let mut findings = hardware(plan, Path::new("/"));
    for finding in &findings {
        match finding.level {
            Level::Advice => tracing::info!("{finding}"),
            Level::Warning => tracing::warn!("{finding}"),
            Level::Ok | Level::Failure => {}
        }
    }
    findings.retain(|finding| finding.level == Level::Failure);
    findings
}

pub(crate) fn with_help(error: anyhow::Error, failures: &[Finding]) -> anyhow::Error {
    let help = failures.iter().map(|failure| format!("\nhelp: {failure}"));
    anyhow::anyhow!("{error:#}{}", String::from_iter(help))
}

/// `root` holds `proc`, `sys` and `dev`.
fn hardware(plan: &Plan, root: &Path) -> Vec<Finding> {
    let (sysfs, mut findings) = (Sysfs(root), Vec::new());
    let has_nics = (plan.ports.iter()).any(|port| matches!(port.kind, Kind::Pci(_)));
    findings.extend((plan.hugepage_mib).map(|mib| Hugepages::read(root).finding(mib, has_nics)));
    findings.extend(plan.cpus.iter().map(|&cpu| cpu_finding(sysfs, cpu)));
    if has_nics || plan.ports.is_empty() {
        findings.push(nics::iommu(sysfs, has_nics));
    }
    for port in &plan.ports {
        if let Kind::Pci(devargs) = &port.kind {
            let address = devargs.split(',').next().unwrap_or_default();
            findings.extend(nics::examine(sysfs, address, plan));
        }
    }
    findings.extend(interfaces::examine(sysfs, plan));
    findings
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
