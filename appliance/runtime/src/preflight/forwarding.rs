//! Whether traffic passes through weir, and only through weir.
//!
//! A packet socket takes a copy of each frame, and the kernel goes on with the frame itself. So
//! whatever the host does with an interface is a path around weir, on which nothing is blocked.

use std::collections::HashMap;
use std::fs;
use std::time::{Duration, Instant};

use weir_dpdk::kernel::Interface;

use super::{Finding, Level, Plan, vswitchd};
use crate::netlink::{self, Device};
use crate::ports::{Kind, PortSpec};
use crate::uplinks;

const UNBLOCKED: &str = "though weir logs it as blocked";
const WATCH_INTERVAL: Duration = Duration::from_secs(2);

pub fn examine(plan: &Plan) -> Vec<Finding> {
    let (mut findings, paths) = (of_each_port(plan), through_the_kernel(plan));
    findings.extend(lone_port(plan, !paths.is_empty()));
    findings.extend(paths);
    findings
}

/// The same, for a switch that may have more ports to come.
pub fn of_ports(plan: &Plan) -> Vec<Finding> {
    let mut findings = of_each_port(plan);
    findings.extend(through_the_kernel(plan));
    findings
}

fn of_each_port(plan: &Plan) -> Vec<Finding> {
    let (mut findings, mut names) = (Vec::new(), HashMap::new());
    let harm = harm(plan);
    for (interface, index) in interfaces(&plan.ports) {
        let name = interface.name();
        if let Some(other) = names.insert(index, name.to_owned()) {
            let text = match other == name {
                true => "is used by two ports".to_owned(),
                false => format!("is another name of {other}, so two ports use one interface"),
            };
            findings.push(Level::Failure.about(name, text).remedy("leave one out"));
        } else if plan.may_forward() {
            findings.extend(without_ethernet(&interface, plan));
            findings.extend(vswitchd::has_port(index).then(|| {
                let text = format!("is a port of Open vSwitch, which can forward a frame {harm}");
                (Level::Warning.about(name, text)).remedy(format!("ovs-vsctl del-port {name}"))
            }));
        }
    }
    findings.extend(plan.switched().iter().filter_map(idle_recording));
    findings
}

/// Warns of a path that opens while an IPS runs, as when a network manager takes up one of its ports.
pub struct PathWatch {
    plan: Plan,
    known: Vec<String>,
    next_check: Instant,
}

impl PathWatch {
    /// The paths that are there now have been warned of at the start.
    pub fn new(plan: Plan) -> Self {
        Self {
            known: Self::paths(&plan),
            next_check: Instant::now() + WATCH_INTERVAL,
            plan,
        }
    }

    /// Call this as often as is convenient, with the ports that the switch has now.
    pub fn poll(&mut self, ports: impl FnOnce() -> Vec<PortSpec>) {
        if self.plan.blocks && Instant::now() >= self.next_check {
            self.plan = self.plan.with_ports(ports());
            let paths = Self::paths(&self.plan);
            for path in paths.iter().filter(|path| !self.known.contains(path)) {
                tracing::warn!("{path}");
            }
            (self.known, self.next_check) = (paths, Instant::now() + WATCH_INTERVAL);
        }
    }

    fn paths(plan: &Plan) -> Vec<String> {
        through_the_kernel(plan)
            .iter()
            .map(Finding::to_string)
            .collect()
    }
}

/// Those of the `iface:` ports and bonds' members that exist, each with its index.
fn interfaces(ports: &[PortSpec]) -> impl Iterator<Item = (Interface, i32)> {
    ports.iter().flat_map(PortSpec::parts).filter_map(|port| {
        let Kind::Interface { name, .. } = &port.kind else {
            return None;
        };
        let interface = Interface::find(name).ok()?;
        interface.index().ok().map(|index| (interface, index))
    })
}

fn harm(plan: &Plan) -> &'static str {
    if plan.blocks {
        UNBLOCKED
    } else {
        "as well as weir"
    }
}

/// The traffic of an interface or a NIC has other ways on. That of a guest or a tap has none.
fn lone_port(plan: &Plan, has_path_around: bool) -> Option<Finding> {
    let receives =
        |port: &&PortSpec| port.is_live() || matches!(port.kind, Kind::Pcap { input: Some(_), .. });
    let mut inputs = plan.switched().iter().filter(receives);
    let (Some(port), None, true) = (inputs.next(), inputs.next(), plan.blocks) else {
        return None;
    };
    if !matches!(port.kind, Kind::Interface { .. } | Kind::Pci(_)) {
        return None;
    }
    let is_futile = !plan.has_flows && (plan.switched().len() == 1 || has_path_around);
    let (level, reach) = match is_futile {
        true => (Level::Failure, "can block nothing"),
        false => (Level::Warning, "blocks only what weir itself would pass on"),
    };
    let text = format!("is the only live port, so --mode ips {reach}");
    let remedy = "add the --port by which traffic leaves, or use --mode ids";
    Some(level.about(&port.text, text).remedy(remedy))
}

fn idle_recording(port: &PortSpec) -> Option<Finding> {
    (port.is_mirror && port.recording().is_some()).then(|| {
        let text = "will record nothing, since --passive sends on no port";
        Level::Warning
            .about(&port.text, text)
            .remedy("remove out= or --passive")
    })
}

fn without_ethernet(interface: &Interface, plan: &Plan) -> Option<Finding> {
    let is_needed = plan.blocks || plan.ports.iter().filter(|it| it.is_live()).count() > 1;
    (is_needed && interface.mac().ok()?.is_none()).then(|| {
        let text = "does not carry Ethernet frames, so weir can only listen on it";
        (Level::Failure.about(interface.name(), text)).remedy("use --passive, and --mode ids")
    })
}

fn through_the_kernel(plan: &Plan) -> Vec<Finding> {
    let indexes = Vec::from_iter(interfaces(plan.switched()).map(|(_, index)| index));
    if indexes.is_empty() || !plan.may_forward() {
        return Vec::new();
    }
    let devices = netlink::devices().unwrap_or_default();
    let ports = Vec::from_iter(devices.iter().filter(|it| indexes.contains(&it.index)));
    let mut findings = Vec::new();
    for port in &ports {
        if plan.blocks
            && let Some(failure) = shared_bridge(port, &ports, &devices)
        {
            findings.push(failure);
            continue;
        }
        let mut paths = Vec::from_iter(through_its_master(port, &devices, harm(plan)));
        if plan.blocks {
            paths.extend(into_the_host(port, &devices));
        }
        let warn = |(text, remedy)| Level::Warning.about(&port.name, text).remedy(remedy);
        findings.extend(paths.into_iter().map(warn));
    }
    findings
}

/// A bridge that joins two ports delivers every frame between them, so no "blocked" would be true.
fn shared_bridge(port: &Device, ports: &[&Device], devices: &[Device]) -> Option<Finding> {
    let (member, bridge) = port.bridge(devices)?;
    // Two links of one bond are one port of the bridge, which sends nothing back out of it.
    let is_across = |other: &Device| {
        (other.bridge(devices))
            .is_some_and(|(by, to)| to.index == bridge.index && by.index != member.index)
    };
    let other = ports.iter().find(|other| is_across(other))?;
    let text = format!(
        "is in the bridge {} with {}, so --mode ips can block nothing between them",
        bridge.name, other.name
    );
    let remedy = format!("ip link set {} nomaster", port.name);
    Some(Level::Failure.about(&port.name, text).remedy(remedy))
}

/// With its remedy.
fn through_its_master(port: &Device, devices: &[Device], harm: &str) -> Option<(String, String)> {
    let master = port.master(devices)?;
    let (holder, remedy) = match master.kind.as_str() {
        "openvswitch" => (
            "Open vSwitch datapath",
            format!("ovs-vsctl del-port {}", port.name),
        ),
        kind => (kind, format!("ip link set {} nomaster", port.name)),
    };
    let text = format!(
        "is in the {holder} {}, which can forward a frame {harm}",
        master.name
    );
    Some((text, remedy))
}

/// Each with its remedy.
fn into_the_host(port: &Device, devices: &[Device]) -> Vec<(String, String)> {
    let (name, mut paths) = (&port.name, Vec::new());
    for Device {
        name: other,
        kind,
        parent,
        master,
        ..
    } in devices
    {
        if *parent == Some(port.index) {
            let text =
                format!("has the {kind} {other} on it, which can receive a frame {UNBLOCKED}");
            paths.push((text, format!("ip link delete {other}")));
        } else if *master == Some(port.index) && port.kind == "bridge" {
            let text = format!("is a bridge, which can forward a frame from {other} {UNBLOCKED}");
            paths.push((
                text,
                format!("ip link set {other} nomaster, and make that a port"),
            ));
        }
    }
    let addressed = Vec::from_iter(uplinks::addressed());
    if addressed.contains(name) {
        let text = format!("has an address, at which the host receives a packet {UNBLOCKED}");
        paths.push((text, format!("ip address flush dev {name}")));
    }
    // A host without addresses has nowhere to route to.
    if addressed.iter().any(|it| it != "lo") {
        for setting in [format!("ipv4/conf/{name}"), "ipv6/conf/all".to_owned()] {
            let file = format!("/proc/sys/net/{setting}/forwarding");
            if fs::read_to_string(file).is_ok_and(|is_on| is_on.trim() != "0") {
                let text =
                    format!("has IP forwarding on, so the host can route a packet {UNBLOCKED}");
                paths.push((text, format!("sysctl net/{setting}/forwarding=0")));
            }
        }
    }
    paths
}
