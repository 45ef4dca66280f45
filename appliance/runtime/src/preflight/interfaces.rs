//! Checks of `iface:` and `tap:` ports: privileges, the host's own use, MTUs and offloads.

use std::cell::LazyCell;
use std::fs::File;

use weir_dpdk::kernel::{Capabilities, Interface};

use super::{Finding, Level, Plan, Sysfs, nics};
use crate::netlink;
use crate::ports::{DESCRIPTORS, Kind, MAX_XDP_MTU, PortSpec, STANDARD_MTU, Via, xdp_queues};
use crate::uplinks::{Uplinks, Use};

/// With its Ethernet header, a tap's frame has at most 65,535 bytes.
const MAX_TAP_MTU: u16 = 65_521;

/// Of some `ports` of the `plan`, none of which is a bond.
pub fn examine(sysfs: Sysfs<'_>, ports: &[PortSpec], plan: &Plan) -> Vec<Finding> {
    let mut findings = Vec::from_iter(privileges(sysfs, ports, plan));
    findings.extend(xdp_privileges(ports));
    findings.extend(xdp_buffers(ports, plan));
    let addressed = LazyCell::new(|| Uplinks::without_routes(sysfs.0));
    let uplinks = LazyCell::new(|| Uplinks::read(sysfs.0));
    let ways_out = LazyCell::new(|| ways_out(plan));
    for port in ports {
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
            (*via == Some(Via::Xdp) || !plan.has_database && addressed.use_of(name).is_some())
                .then(|| takeover(&uplinks, name, *via, plan))
                .flatten(),
            xdp_mtu(&interface, *via),
            // Whoever chooses its MTU knows which ports its frames go to.
            (!port.persists && port.mtu.is_none())
                .then(|| mtu(&interface, &ways_out))
                .flatten(),
            offloads(&interface),
            link_layer(&interface, *via),
            channels(&interface, *via),
            port.is_mirror
                .then(|| host_traffic(&uplinks, &interface))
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
fn xdp_buffers(ports: &[PortSpec], plan: &Plan) -> Option<Finding> {
    let queues = ports.iter().map(|port| match &port.kind {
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

fn privileges(sysfs: Sysfs<'_>, ports: &[PortSpec], plan: &Plan) -> Option<Finding> {
    let is_down = |name: &str| {
        Interface::find(name)
            .and_then(|it| it.flags())
            .is_ok_and(|it| !it.up)
    };
    let held = Capabilities::held();
    let lacking = ports.iter().find(|port| {
        !held.contains(match &port.kind {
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

fn xdp_privileges(ports: &[PortSpec]) -> Option<Finding> {
    let is_xdp =
        |kind: &Kind| matches!(kind, Kind::Interface { via, .. } if *via == Some(Via::Xdp));
    let (port, held) = (
        ports.iter().find(|port| is_xdp(&port.kind))?,
        Capabilities::held(),
    );
    (!held.contains(Capabilities::BPF) && !held.contains(Capabilities::SYS_ADMIN)).then(|| {
        (Level::Failure.about(&port.text, "this user may not load an XDP program"))
            .remedy("run as root, or with CAP_BPF as weir.service does")
    })
}

fn takeover(uplinks: &Uplinks, name: &str, via: Option<Via>, plan: &Plan) -> Option<Finding> {
    let (harm, remedy) = match (via, uplinks.use_of(name)?) {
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

fn xdp_mtu(interface: &Interface, via: Option<Via>) -> Option<Finding> {
    let (name, mtu) = (interface.name(), interface.mtu().ok()?);
    (via == Some(Via::Xdp) && mtu > MAX_XDP_MTU).then(|| {
        let text = format!("has an MTU of {mtu}, which is beyond the buffers of AF_XDP");
        let remedy = format!("ip link set {name} mtu {MAX_XDP_MTU}, or use via=packet");
        Level::Failure.about(name, text).remedy(remedy)
    })
}

/// The ports whose MTU limits the frames of the others, each with it.
fn ways_out(plan: &Plan) -> Vec<(&PortSpec, u32)> {
    // An underlay is meant to have a larger MTU than the ports whose frames it carries.
    let holds_underlay = plan.ports.iter().any(|port| port.is_internal)
        && plan.ports.iter().any(|port| port.is_tunnel());
    if holds_underlay || !plan.may_forward() {
        return Vec::new();
    }
    let mtu = |port: &PortSpec| match (&port.kind, port.mtu) {
        (Kind::Interface { name, .. }, None) => Interface::find(name).ok()?.mtu().ok(),
        (Kind::Interface { .. } | Kind::Pci(_) | Kind::Tap(_), own) => {
            Some(own.or(plan.mtu).unwrap_or(STANDARD_MTU).into())
        }
        _ => None,
    };
    (plan.parts().filter_map(|port| Some((port, mtu(port)?)))).collect()
}

fn mtu(interface: &Interface, ways_out: &[(&PortSpec, u32)]) -> Option<Finding> {
    let (name, mtu) = (interface.name(), interface.mtu().ok()?);
    let (other, theirs) = ways_out.iter().find(|it| it.1 < mtu)?;
    let remedy = match &other.kind {
        _ if other.mtu.is_some() => format!("give that port mtu={mtu}"),
        Kind::Interface { name, .. } => format!("ip link set {name} mtu {mtu}"),
        _ => format!("add --mtu {mtu}"),
    };
    let text = format!(
        "has an MTU of {mtu}, and longer frames than {theirs} are dropped on their way to {}",
        other.text
    );
    Some(Level::Warning.about(name, text).remedy(remedy))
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
fn host_traffic(uplinks: &Uplinks, interface: &Interface) -> Option<Finding> {
    let name = interface.name();
    let is_unused = uplinks.use_of(name).is_none();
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
    let device = netlink::device(index).ok()?;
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
