//! Whether traffic passes through weir, and only through weir.
//!
//! A packet socket takes a copy of each frame, and the kernel goes on with the frame itself. So
//! whatever the host does with an interface is a path around weir, on which nothing is blocked.

use std::cell::LazyCell;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::fs;
use std::time::{Duration, Instant};

use weir_dpdk::kernel::Interface;

use super::{Finding, Level, Plan, vswitchd};
use crate::netlink::{self, Device};
use crate::ports::{Kind, PortSpec};
use crate::uplinks;

const UNBLOCKED: &str = "though weir logs it as blocked";
const WATCH_INTERVAL: Duration = Duration::from_secs(2);
/// After a check, the watch rests for at least this many times as long as that took.
const WATCH_REST: u32 = 500;

pub fn examine(plan: &Plan) -> Vec<Finding> {
    let (mut findings, paths) = (
        of_each_port(&plan.ports, plan),
        through_the_kernel(plan.switched(), plan),
    );
    findings.extend(lone_port(plan, !paths.is_empty()));
    findings.extend(paths);
    findings
}

/// The same for some `ports` of a switch that may have more to come.
pub fn of_ports(ports: &[PortSpec], plan: &Plan) -> Vec<Finding> {
    let mut findings = of_each_port(ports, plan);
    findings.extend(through_the_kernel(ports, plan));
    findings
}

fn of_each_port(ports: &[PortSpec], plan: &Plan) -> Vec<Finding> {
    let (mut findings, mut names) = (Vec::new(), HashMap::new());
    let (harm, may_forward) = (harm(plan), plan.may_forward());
    let of_vswitchd = LazyCell::new(|| vswitchd::ports_among(&indexes(ports)));
    for (interface, index) in interfaces(ports) {
        let name = interface.name();
        if let Some(other) = names.insert(index, name.to_owned()) {
            let text = match other == name {
                true => "is used by two ports".to_owned(),
                false => format!("is another name of {other}, so two ports use one interface"),
            };
            findings.push(Level::Failure.about(name, text).remedy("leave one out"));
        } else if may_forward {
            findings.extend(without_ethernet(&interface, plan));
            findings.extend(
                (!plan.has_database && of_vswitchd.contains(&index)).then(|| {
                    let text =
                        format!("is a port of Open vSwitch, which can forward a frame {harm}");
                    (Level::Warning.about(name, text)).remedy(format!("ovs-vsctl del-port {name}"))
                }),
            );
        }
    }
    findings.extend(ports.iter().filter_map(idle_recording));
    findings
}

/// Warns of a path that opens while an IPS runs, as when a network manager takes up one of its ports.
pub struct PathWatch {
    plan: Plan,
    known: BTreeSet<String>,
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
            let start = Instant::now();
            self.plan = self.plan.with_ports(ports());
            let paths = Self::paths(&self.plan);
            for path in paths.difference(&self.known) {
                tracing::warn!("{path}");
            }
            let rest = (start.elapsed() * WATCH_REST).clamp(WATCH_INTERVAL, 15 * WATCH_INTERVAL);
            (self.known, self.next_check) = (paths, Instant::now() + rest);
        }
    }

    fn paths(plan: &Plan) -> BTreeSet<String> {
        through_the_kernel(plan.switched(), plan)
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

fn indexes(ports: &[PortSpec]) -> HashSet<i32> {
    interfaces(ports).map(|(_, index)| index).collect()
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
    let is_needed = || plan.blocks || plan.ports.iter().filter(|it| it.is_live()).count() > 1;
    (interface.mac().ok()?.is_none() && is_needed()).then(|| {
        let text = "does not carry Ethernet frames, so weir can only listen on it";
        (Level::Failure.about(interface.name(), text)).remedy("use --passive, and --mode ids")
    })
}

/// The paths that start at the `examined` ports.
fn through_the_kernel(examined: &[PortSpec], plan: &Plan) -> Vec<Finding> {
    let examined = indexes(examined);
    // To list the interfaces takes long if there are many. What a database's ports miss here, the watch finds.
    let is_held = |&index: &i32| netlink::device(index).is_ok_and(|it| it.master.is_some());
    let wants_all = plan.blocks && !plan.has_database;
    if !plan.may_forward() || !examined.iter().any(|it| wants_all || is_held(it)) {
        return Vec::new();
    }
    let devices = netlink::devices().unwrap_or_default();
    let held_ports = LazyCell::new(|| {
        let all = indexes(plan.switched());
        Vec::from_iter((devices.iter()).filter(|it| it.master.is_some() && all.contains(&it.index)))
    });
    let addressed = LazyCell::new(|| Vec::from_iter(uplinks::addressed()));
    let mut findings = Vec::new();
    for port in devices.iter().filter(|it| examined.contains(&it.index)) {
        if plan.blocks
            && port.master.is_some()
            && let Some(failure) = shared_bridge(port, &held_ports, &devices)
        {
            findings.push(failure);
            continue;
        }
        let mut paths = Vec::from_iter(through_its_master(port, &devices, harm(plan)));
        if plan.blocks {
            paths.extend(into_the_host(port, &devices, &addressed));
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
fn into_the_host(port: &Device, devices: &[Device], addressed: &[String]) -> Vec<(String, String)> {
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
