//! `iface:` ports: which way frames leave the kernel, and the settings that weir borrows.

use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, Result, bail};
use weir_dpdk::kernel::{Capabilities, Flags, Interface};

use super::device::{self, Driver};
use super::opened::{Opened, PortEnv};
use super::spec::Via;
use super::{socket, standby};
use crate::uplinks::Uplinks;

/// An AF_XDP frame is one buffer, which has no room for more than this.
pub const MAX_XDP_MTU: u32 = 1500;

pub fn open(name: &str, via: Option<Via>, env: &PortEnv) -> Result<Opened> {
    let interface = Interface::find(name)
        .with_context(|| format!("there is no interface {name}; `ip link` lists them"))?;
    if interface.mac()?.is_none() {
        bail!("{name} does not carry Ethernet frames");
    }
    let xdp = match via {
        Some(Via::Xdp) => Some(open_xdp(&interface, env)?),
        None if suits_xdp(&interface)? => open_xdp(&interface, env)
            .inspect_err(|error| tracing::info!("{name} falls back to AF_PACKET: {error:#}"))
            .ok(),
        None | Some(Via::Packet) => None,
    };
    let opened = xdp.map_or_else(
        || {
            let guard = InterfaceGuard::take(name, false)?;
            socket::open(interface, env)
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
    let serves_the_host = Uplinks::read(Path::new("/"))
        .use_of(interface.name())
        .is_some();
    Ok(interface.is_on_a_bus() && interface.mtu()? <= MAX_XDP_MTU && !serves_the_host)
}

fn open_xdp(interface: &Interface, env: &PortEnv) -> Result<Opened> {
    let (name, queues) = (interface.name(), interface.rx_queues());
    if interface.mtu()? > MAX_XDP_MTU {
        bail!("AF_XDP needs an MTU of at most {MAX_XDP_MTU}; use via=packet");
    }
    let guard = InterfaceGuard::take(name, true)?;
    let devargs = format!(
        "net_af_xdp_{},iface={name},start_queue=0,queue_count={queues}",
        env.port.0
    );
    let driver = Driver::Xdp {
        queues: queues as u16,
    };
    let device = device::open(&devargs, driver, env)?;
    let opened = standby::add_to(device, Interface::find(name)?, env)?;
    Ok(opened.with_privileges(guard.privileges()).with_guard(guard))
}

/// Brings an interface up, and puts its settings back when dropped.
pub struct InterfaceGuard {
    interface: Interface,
    /// Another interface of the same name has nothing of weir's to undo.
    index: i32,
    /// The flags before, if weir or DPDK changes them.
    flags: Option<Flags>,
    mtu: Option<u16>,
    stripped_vlan: bool,
}

impl InterfaceGuard {
    pub fn take(name: &str, for_xdp: bool) -> Result<Self> {
        let interface = Interface::find(name)?;
        let flags = interface.flags()?;
        let mut guard = Self {
            index: interface.index()?,
            interface,
            flags: None,
            mtu: None,
            stripped_vlan: false,
        };
        if for_xdp || !flags.up {
            guard
                .interface
                .set_flags(Flags { up: true, ..flags })
                .with_context(|| format!("cannot bring {name} up"))?;
            guard.flags = Some(flags);
        }
        // A packet socket is told of a stripped tag. XDP is not.
        if for_xdp && guard.interface.strips_vlan()? {
            guard
                .interface
                .set_strips_vlan(false)
                .with_context(|| format!("cannot stop {name} from stripping VLAN tags"))?;
            guard.stripped_vlan = true;
        }
        Ok(guard)
    }

    /// What it takes to put the settings back.
    fn privileges(&self) -> Capabilities {
        match self.flags.is_some() || self.mtu.is_some() || self.stripped_vlan {
            true => Capabilities::NET_ADMIN,
            false => Capabilities::default(),
        }
    }

    pub fn set_mtu(&mut self, mtu: u16) -> Result<()> {
        let before = self.interface.mtu()?.try_into().ok();
        self.interface.set_mtu(mtu).context("cannot set the MTU")?;
        self.mtu = before;
        Ok(())
    }
}

impl Drop for InterfaceGuard {
    fn drop(&mut self) {
        if self.interface.index().ok() != Some(self.index) {
            return;
        }
        let vlan = if self.stripped_vlan {
            self.interface.set_strips_vlan(true)
        } else {
            Ok(())
        };
        let flags = self
            .flags
            .map_or(Ok(()), |flags| self.interface.set_flags(flags));
        let mtu = self.mtu.map_or(Ok(()), |mtu| self.interface.set_mtu(mtu));
        if let Err(error) = vlan.and(flags).and(mtu) {
            tracing::warn!(
                "cannot restore the settings of {}: {error}",
                self.interface.name()
            );
        }
    }
}
