//! `iface:` ports: which way frames leave the kernel.

mod xdp;

use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, Result, bail};
use weir_dpdk::kernel::{Capabilities, Interface};

use self::xdp::XdpGuard;
use super::device::{self, Driver};
use super::guard::InterfaceGuard;
use super::opened::{Opened, PortEnv};
use super::spec::{PortSpec, Via};
use super::{socket, standby};
use crate::uplinks::Uplinks;

/// An AF_XDP frame is one buffer, which has no room for more than this.
pub const MAX_XDP_MTU: u32 = 1500;

pub fn open(name: &str, via: Option<Via>, spec: &PortSpec, env: &PortEnv) -> Result<Opened> {
    let interface = Interface::find(name)
        .with_context(|| format!("there is no interface {name}; `ip link` lists them"))?;
    if let Err(error) = xdp::clear_leftovers(&interface) {
        tracing::warn!("cannot remove what a killed weir left on {name}: {error}");
    }
    let xdp = match via {
        Some(Via::Xdp) => Some(open_xdp(&interface, spec, env)?),
        None if suits_xdp(&interface)? => open_xdp(&interface, spec, env)
            .inspect_err(|error| tracing::info!("{name} falls back to AF_PACKET: {error:#}"))
            .ok(),
        None | Some(Via::Packet) => None,
    };
    let opened = xdp.map_or_else(
        || {
            let guard = InterfaceGuard::take(name, spec, spec.mtu)?;
            socket::open(interface, spec.is_mirror, env)
                .map(|opened| opened.with_privileges(guard.privileges()).with_guard(guard))
        },
        Ok,
    );
    opened.map_err(|error| match error.downcast_ref::<std::io::Error>() {
        Some(cause) if cause.kind() == ErrorKind::PermissionDenied => {
            error.context("this needs root, or CAP_NET_RAW and CAP_NET_ADMIN")
        }
        _ => error,
    })
}

/// The AF_XDP queues that the port is likely to get. Opening it reports what is wrong with it.
pub fn xdp_queues(name: &str, via: Option<Via>) -> usize {
    let uses_xdp = |interface: &Interface| {
        via.map_or_else(
            || suits_xdp(interface).unwrap_or(false),
            |via| via == Via::Xdp,
        )
    };
    Interface::find(name)
        .ok()
        .filter(uses_xdp)
        .map_or(0, |interface| interface.rx_queues() as usize)
}

/// AF_XDP pays only on a real NIC, and it takes every frame from the host, so a NIC that the host
/// uses keeps to AF_PACKET.
fn suits_xdp(interface: &Interface) -> Result<bool> {
    let serves_the_host = || (Uplinks::read(Path::new("/")).use_of(interface.name())).is_some();
    let is_nic = interface.is_on_a_bus() && interface.mac()?.is_some();
    let fits = interface.mtu()? <= MAX_XDP_MTU && !interface.has_separate_rx_queues();
    Ok(is_nic && fits && !serves_the_host())
}

fn open_xdp(interface: &Interface, spec: &PortSpec, env: &PortEnv) -> Result<Opened> {
    let (name, queues) = (interface.name(), interface.rx_queues());
    if interface.mac()?.is_none() {
        bail!("AF_XDP needs Ethernet frames, and {name} has none; use via=packet");
    }
    if spec.mtu.map_or(interface.mtu()?, u32::from) > MAX_XDP_MTU {
        bail!("AF_XDP needs an MTU of at most {MAX_XDP_MTU}; use via=packet");
    }
    if interface.has_separate_rx_queues() {
        bail!(
            "AF_XDP needs combined channels or a single one, and {name} has rx channels; use via=packet"
        );
    }
    let guard = InterfaceGuard::take(name, spec, spec.mtu)?;
    let mut xdp_guard = XdpGuard::take(name)?;
    let devargs = format!(
        "net_af_xdp_{},iface={name},start_queue=0,queue_count={queues}{}",
        env.port.0,
        xdp::program_argument(env.eal, queues)
    );
    let driver = Driver::Xdp {
        queues: queues as u16,
    };
    let device = device::open(&devargs, driver, env)?;
    if let Err(error) = xdp_guard.note_changes() {
        tracing::warn!("if weir is killed, `ip link set {name} xdp off` will be needed: {error}");
    }
    let opened = standby::add_to(device, Interface::find(name)?, env)?;
    Ok((opened.with_privileges(Capabilities::NET_ADMIN)).with_guard((xdp_guard, guard)))
}
