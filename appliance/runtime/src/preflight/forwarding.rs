//! Whether traffic passes through weir, and only through weir.
//!
//! A packet socket takes a copy of each frame, and the kernel goes on with the frame itself. So
//! whatever the host does with an interface is a path around weir, on which nothing is blocked.

use std::collections::HashMap;
use std::fs;

use weir_dpdk::kernel::Interface;

use super::netlink::{self, Device};
use super::{Finding, Level, Plan};
use crate::ports::{Kind, claim};
use crate::uplinks;

const UNBLOCKED: &str = "though weir logs it as blocked";

pub fn examine(plan: &Plan) -> Vec<Finding> {
    let mut findings = Vec::from_iter(lone_port(plan));
    let (mut names, mut devices) = (HashMap::new(), None);
    for port in &plan.ports {
        let Kind::Interface { name, .. } = &port.kind else {
            continue;
        };
        let Ok(interface) = Interface::find(name) else {
            continue;
        };
        let index = interface.index().unwrap_or_default();
        if let Some(other) = names.insert(index, name) {
            let text = format!("is another name of {other}, so two ports use one interface");
            findings.push(Level::Failure.about(name, text).remedy("leave one out"));
        } else if !port.is_mirror && plan.may_forward() {
            let devices = devices.get_or_insert_with(|| netlink::devices().unwrap_or_default());
            findings.extend(without_ethernet(&interface, plan));
            let device = devices.iter().find(|device| device.index == index);
            findings.extend(
                device
                    .into_iter()
                    .flat_map(|it| paths_around(it, devices, plan)),
            );
        }
    }
    findings
}

/// The traffic of an interface or a NIC has other ways on. That of a guest or a tap has none.
fn lone_port(plan: &Plan) -> Option<Finding> {
    let mut live = plan.switched().iter().filter(|port| port.is_live());
    let (Some(port), None, true) = (live.next(), live.next(), plan.blocks) else {
        return None;
    };
    if !matches!(port.kind, Kind::Interface { .. } | Kind::Pci(_)) {
        return None;
    }
    let (level, text) = match (plan.switched().len(), plan.has_flows) {
        (1, false) => (
            Level::Failure,
            "is the only port, so weir only listens, and --mode ips can block nothing",
        ),
        _ => (
            Level::Warning,
            "is the only live port, so --mode ips blocks only what flows would send back out of it",
        ),
    };
    let remedy = "add the --port by which traffic leaves, or use --mode ids";
    Some(level.about(&port.text, text).remedy(remedy))
}

fn without_ethernet(interface: &Interface, plan: &Plan) -> Option<Finding> {
    let is_needed = plan.blocks || plan.ports.iter().filter(|it| it.is_live()).count() > 1;
    (is_needed && interface.mac().ok()?.is_none()).then(|| {
        let text = "does not carry Ethernet frames, so weir can only listen on it";
        (Level::Failure.about(interface.name(), text)).remedy("use --passive, and --mode ids")
    })
}

fn paths_around(port: &Device, devices: &[Device], plan: &Plan) -> Vec<Finding> {
    let (name, mut paths) = (&port.name, Vec::new());
    let harm = if plan.blocks {
        UNBLOCKED
    } else {
        "as well as weir"
    };
    if let Some(master) = devices.iter().find(|it| Some(it.index) == port.master) {
        let (holder, remedy) = match master.kind.as_str() {
            "openvswitch" => ("Open vSwitch", format!("ovs-vsctl del-port {name}")),
            kind => (kind, format!("ip link set {name} nomaster")),
        };
        let master = &master.name;
        paths.push((
            format!("is in the {holder} {master}, which can forward a frame {harm}"),
            remedy,
        ));
    }
    if claim::is_taken(port.index) {
        let text = format!("is a port of another weir, which can forward a frame {harm}");
        paths.push((text, "stop that one".to_owned()));
    }
    if plan.blocks {
        paths.extend(into_the_host(port, devices));
    }
    let warn = |(text, remedy)| Level::Warning.about(name, text).remedy(remedy);
    paths.into_iter().map(warn).collect()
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
