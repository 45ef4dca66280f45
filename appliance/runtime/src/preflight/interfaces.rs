//! Checks of `iface:` and `tap:` ports: privileges, the host's own use, MTUs and offloads.

use weir_dpdk::kernel::{Capabilities, Interface};

use super::{Finding, Level, Plan, Sysfs, nics};
use crate::ports::{Kind, MAX_XDP_MTU, STANDARD_MTU, Via};
use crate::uplinks::{Uplinks, Use};

pub fn examine(sysfs: Sysfs<'_>, plan: &Plan) -> Vec<Finding> {
    let mut findings = Vec::from_iter(privileges(plan));
    for port in &plan.ports {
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

fn privileges(plan: &Plan) -> Option<Finding> {
    let lacking = plan.ports.iter().find(|port| {
        !Capabilities::held().contains(match &port.kind {
            Kind::Interface { .. } => Capabilities::NET_RAW,
            // Its owner may use a tap that persists.
            Kind::Tap(name) if Interface::find(name).is_err() => Capabilities::NET_ADMIN,
            _ => Capabilities::default(),
        })
    })?;
    let finding = Level::Failure.about(&lacking.text, "this user may not open it");
    Some(finding.remedy("run as root, or with CAP_NET_RAW and CAP_NET_ADMIN as weir.service does"))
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
        (_, Use::DefaultRoute) if plan.ports.len() > 1 => (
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
    plan.ports.iter().find_map(|other| {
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
