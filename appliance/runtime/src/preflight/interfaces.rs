//! Checks of `iface:` and `tap:` ports: privileges, the host's own use, MTUs and offloads.

use std::fs::File;

use weir_dpdk::kernel::{Capabilities, Interface};

use super::{Finding, Level, Plan, Sysfs, nics};
use crate::netlink;
use crate::ports::{DESCRIPTORS, Kind, MAX_XDP_MTU, STANDARD_MTU, Via, xdp_queues};
use crate::uplinks::{Uplinks, Use};

/// With its Ethernet header, a tap's frame has at most 65,535 bytes.
const MAX_TAP_MTU: u16 = 65_521;

pub fn examine(sysfs: Sysfs<'_>, plan: &Plan) -> Vec<Finding> {
    let mut findings = Vec::from_iter(privileges(sysfs, plan));
    findings.extend(xdp_privileges(plan));
    findings.extend(xdp_buffers(plan));
    for port in &plan.ports {
        if let Kind::Tap(name) = &port.kind {
            findings.extend(tap(name, plan));
        }
        let Kind::Interface { name, via } = &port.kind else {
            continue;
        };
        let Ok(interface) = Interface::find(name) else {
            let missing = Level::Failure.about(name, "there is no such interface");
            findings.push(missing.remedy("choose one from `ip link`"));
            continue;
        };
        let faults = [
            takeover(sysfs, name, *via, plan),
            mtu(&interface, *via, plan),
            offloads(&interface),
            link_layer(&interface, *via),
            channels(&interface, *via),
            port.is_mirror
                .then(|| host_traffic(sysfs, &interface))
                .flatten(),
        ];
        if faults.iter().all(Option::is_none) {
            findings.push(Level::Ok.about(name, "is fit for use"));
        }
        findings.extend(faults.into_iter().flatten());
        let device = format!("class/net/{name}/device");
        findings.extend(nics::numa(sysfs, name, &device, &plan.cpus));
    }
    findings
}

/// Whether it exists, and is this user's or anybody's.
fn is_own_tap(sysfs: Sysfs<'_>, name: &str) -> bool {
    let owner = sysfs.read(&format!("class/net/{name}/owner"));
    let is_anothers =
        owner.is_some_and(|id| id != "-1" && id != nix::unistd::geteuid().to_string());
    Interface::find(name).is_ok() && !is_anothers
}

/// Each queue of AF_XDP takes a ring of buffers as it starts.
fn xdp_buffers(plan: &Plan) -> Option<Finding> {
    let queues = plan.ports.iter().map(|port| match &port.kind {
        Kind::Interface {
            name,
            via: via @ Some(Via::Xdp),
        } => xdp_queues(name, *via),
        _ => 0,
    });
    let needed = queues.sum::<usize>() * usize::from(DESCRIPTORS);
    (plan.mbufs? < needed as u32).then(|| {
        let text = format!("AF_XDP takes {needed} buffers before its first packet");
        Level::Failure
            .about("--mbufs", text)
            .remedy("leave --mbufs out")
    })
}

fn privileges(sysfs: Sysfs<'_>, plan: &Plan) -> Option<Finding> {
    let is_down = |name: &str| {
        Interface::find(name)
            .and_then(|it| it.flags())
            .is_ok_and(|it| !it.up)
    };
    let lacking = plan.ports.iter().find(|port| {
        !Capabilities::held().contains(match &port.kind {
            Kind::Interface { name, via } if *via == Some(Via::Xdp) || is_down(name) => {
                Capabilities::NET_RAW | Capabilities::NET_ADMIN
            }
            Kind::Interface { .. } | Kind::Tunnel(_) => Capabilities::NET_RAW,
            // Its owner may use a tap that persists.
            Kind::Tap(name) if !is_own_tap(sysfs, name) || is_down(name) || plan.mtu.is_some() => {
                Capabilities::NET_ADMIN
            }
            _ => Capabilities::default(),
        })
    })?;
    let finding = Level::Failure.about(&lacking.text, "this user may not open it");
    Some(finding.remedy("run as root, or with CAP_NET_RAW and CAP_NET_ADMIN as weir.service does"))
}

fn xdp_privileges(plan: &Plan) -> Option<Finding> {
    let is_xdp =
        |kind: &Kind| matches!(kind, Kind::Interface { via, .. } if *via == Some(Via::Xdp));
    let (port, held) = (
        plan.ports.iter().find(|port| is_xdp(&port.kind))?,
        Capabilities::held(),
    );
    (!held.contains(Capabilities::BPF) && !held.contains(Capabilities::SYS_ADMIN)).then(|| {
        (Level::Failure.about(&port.text, "this user may not load an XDP program"))
            .remedy("run as root, or with CAP_BPF as weir.service does")
    })
}

fn takeover(sysfs: Sysfs<'_>, name: &str, via: Option<Via>, plan: &Plan) -> Option<Finding> {
    let (harm, remedy) = match (via, Uplinks::read(sysfs.0).use_of(name)?) {
        (Some(Via::Xdp), Use::DefaultRoute) => (
            "carries the default route, and AF_XDP will cut the host off",
            "use via=packet",
        ),
        (Some(Via::Xdp), Use::Address) => (
            "serves an address of the host, which AF_XDP will cut off",
            "use via=packet",
        ),
        (_, Use::DefaultRoute) if plan.ports.len() > 1 && plan.may_forward() => (
            "carries the default route, and the switch will send the other ports' frames there",
            "use another interface, unless that is meant",
        ),
        _ => return None,
    };
    Some(Level::Warning.about(name, harm).remedy(remedy))
}

fn mtu(interface: &Interface, via: Option<Via>, plan: &Plan) -> Option<Finding> {
    let (name, mtu) = (interface.name(), interface.mtu().ok()?);
    if via == Some(Via::Xdp) && mtu > MAX_XDP_MTU {
        let text = format!("has an MTU of {mtu}, which is beyond the buffers of AF_XDP");
        let remedy = format!("ip link set {name} mtu {MAX_XDP_MTU}, or use via=packet");
        return Some(Level::Failure.about(name, text).remedy(remedy));
    }
    // An underlay is meant to have a larger MTU than the ports whose frames it carries.
    let holds_underlay = plan.ports.iter().any(|port| port.is_internal)
        && plan.ports.iter().any(|port| port.is_tunnel());
    let mut ways_out = (plan.ports.iter()).filter(|_| plan.may_forward() && !holds_underlay);
    ways_out.find_map(|other| {
        let (theirs, remedy) = match &other.kind {
            Kind::Interface { name, .. } => (
                Interface::find(name).ok()?.mtu().ok()?,
                format!("ip link set {name} mtu {mtu}"),
            ),
            Kind::Pci(_) | Kind::Tap(_) => (
                plan.mtu.unwrap_or(STANDARD_MTU).into(),
                format!("add --mtu {mtu}"),
            ),
            _ => return None,
        };
        let text = format!(
            "has an MTU of {mtu}, and longer frames than {theirs} are dropped on their way to {}",
            other.text
        );
        (theirs < mtu).then(|| Level::Warning.about(name, text).remedy(remedy))
    })
}

/// weir undoes the kernel's offloads. What a NIC has merged, nothing can cut up as it was.
fn offloads(interface: &Interface) -> Option<Finding> {
    let name = interface.name();
    interface.merges_segments().ok()?.then(|| {
        (Level::Warning.about(
            name,
            "has LRO on, so frames are not as they were on the wire",
        ))
        .remedy(format!("ethtool -K {name} lro off"))
    })
}

fn link_layer(interface: &Interface, via: Option<Via>) -> Option<Finding> {
    (via == Some(Via::Xdp) && interface.mac().ok()?.is_none()).then(|| {
        let text = "does not carry Ethernet frames, which AF_XDP needs";
        Level::Failure
            .about(interface.name(), text)
            .remedy("use via=packet")
    })
}

fn channels(interface: &Interface, via: Option<Via>) -> Option<Finding> {
    let name = interface.name();
    (via == Some(Via::Xdp) && interface.has_separate_rx_queues()).then(|| {
        let text = "has rx channels, and AF_XDP needs combined channels or a single one";
        (Level::Failure.about(name, text)).remedy(format!(
            "use via=packet, or change them with `ethtool -L {name}`"
        ))
    })
}

/// weir keeps the host quiet only on a mirror that it brings up itself.
fn host_traffic(sysfs: Sysfs<'_>, interface: &Interface) -> Option<Finding> {
    let name = interface.name();
    let is_unused = Uplinks::read(sysfs.0).use_of(name).is_none();
    (interface.flags().ok()?.up && is_unused && interface.mac().ok()?.is_some()).then(|| {
        let text = "is up already, so the host itself may send ARP and IPv6 solicitations on it";
        Level::Advice
            .about(name, text)
            .remedy(format!("ip link set {name} down, before weir starts"))
    })
}

fn tap(name: &str, plan: &Plan) -> Option<Finding> {
    let fail = |text: String, remedy: &str| Some(Level::Failure.about(name, text).remedy(remedy));
    if let Err(error) = File::options().read(true).write(true).open("/dev/net/tun") {
        return fail(
            format!("cannot open /dev/net/tun: {error}"),
            "modprobe tun, or give a container that device",
        );
    } else if plan.mtu.is_some_and(|mtu| mtu > MAX_TAP_MTU) {
        return fail(
            format!("a tap's MTU is at most {MAX_TAP_MTU}"),
            "lower --mtu",
        );
    }
    let interface = Interface::find(name).ok()?;
    let index = interface.index().ok()?;
    let device = (netlink::devices().ok()?.into_iter()).find(|device| device.index == index)?;
    if device.kind != "tun" || interface.mac().ok()?.is_none() {
        fail(
            "is there already, and is no tap".to_owned(),
            &format!("use iface:{name}, or another name"),
        )
    } else if interface.link_is_up() {
        fail(
            "is a tap that another process has open".to_owned(),
            "stop that, or choose another name",
        )
    } else {
        None
    }
}
