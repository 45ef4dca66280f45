//! Checks of tunnel ports: their sockets, the route to the far end, and the room for outer headers.

use std::io::{self, ErrorKind};

use nix::net::if_::if_indextoname;
use weir_dpdk::kernel::Interface;
use weir_packet::encap::Outer;
use weir_packet::header::Ethernet;
use weir_switch::TunnelPort;

use super::{Finding, Level, Plan};
use crate::netlink::routes;
use crate::ports::{Kind, Listener, PortSpec, tunnel_domains};

/// Of some `ports` of the `plan`.
pub fn examine(ports: &[PortSpec], plan: &Plan) -> Vec<Finding> {
    let of_port = |port: &PortSpec| match &port.kind {
        Kind::Tunnel(tunnel) => Some(
            (socket(&port.text, tunnel).or_else(|| route(&port.text, tunnel, plan)))
                .unwrap_or_else(|| Level::Ok.about(&port.text, "is fit for use")),
        ),
        _ => None,
    };
    ports.iter().filter_map(of_port).collect()
}

fn socket(subject: &str, tunnel: &TunnelPort) -> Option<Finding> {
    let fault = |domain| {
        Listener::shared(tunnel, domain)
            .err()
            .filter(|_| tunnel.dst_port != 0)
    };
    let error = tunnel_domains(tunnel).into_iter().find_map(fault)?;
    let remedy = match error.downcast_ref().map(io::Error::kind) {
        Some(ErrorKind::PermissionDenied) => "choose a dst_port from 1024 up",
        _ => {
            "stop what has that port, such as another weir or a kernel device in `ip -d link`, or choose another dst_port"
        }
    };
    Some(
        Level::Failure
            .about(subject, format!("{error:#}"))
            .remedy(remedy),
    )
}

fn route(subject: &str, tunnel: &TunnelPort, plan: &Plan) -> Option<Finding> {
    let remote = tunnel.remote.fixed()?;
    let warn =
        |text: String, remedy: String| Some(Level::Warning.about(subject, text).remedy(remedy));
    // An internal port gets its address once weir runs.
    if plan.has_database || plan.ports.iter().any(|port| port.is_internal) {
        return None;
    }
    let Some(route) = routes::route_to(remote).ok()? else {
        return warn(
            format!("the host has no route to {remote}"),
            "give the interface that leads there an address, or add a route".to_owned(),
        );
    };
    if route.is_local {
        return warn(
            format!("{remote} is an address of this host, so the tunnel leads back here"),
            "give the far end's address as remote, and this one as local".to_owned(),
        );
    }
    let underlay = if_indextoname(route.next_hop.interface.cast_unsigned())
        .ok()?
        .into_string()
        .ok()?;
    if plan.parts().any(|port| port.interface() == Some(&underlay)) {
        return warn(
            format!(
                "{remote} is reached through {underlay}, which is a port too, so the switch also gets the tunnel's packets whole"
            ),
            format!("leave {underlay} to the kernel, or move its address to an internal: port"),
        );
    }
    let mtu_of = |name: &str| Interface::find(name).and_then(|it| it.mtu()).ok();
    let mut outer = Outer::between(tunnel.protocol, route.source, remote);
    (outer.key, outer.has_checksum) = (
        tunnel.out_key.fixed().unwrap_or(1),
        tunnel.checksum == Some(true),
    );
    let room = (route.mtu.or(mtu_of(&underlay))?)
        .saturating_sub((outer.overhead() + Ethernet::LEN) as u32);
    let name = (plan.parts().filter_map(|port| port.interface()))
        .find(|name| mtu_of(name) > Some(room))?;
    warn(
        format!(
            "{underlay} has room for an MTU of {room} in the tunnel, and longer frames from {name} are dropped"
        ),
        format!(
            "set an MTU of {room} on {name} and on the hosts behind it, or raise that of {underlay}"
        ),
    )
}
