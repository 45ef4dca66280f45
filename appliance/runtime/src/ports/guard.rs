//! The settings of a kernel interface that weir borrows for a run.

use std::io;
use std::path::Path;

use anyhow::{Context, Result};
use weir_dpdk::kernel::{Capabilities, Flags, Interface};

use super::spec::PortSpec;
use crate::uplinks::Uplinks;

/// Brings an interface up, and puts its settings back when dropped. For a port that persists, it does neither.
pub struct InterfaceGuard {
    interface: Interface,
    /// Another interface of the same name has nothing of weir's to undo.
    index: i32,
    /// The flags before, if weir changes them.
    flags: Option<Flags>,
    mtu: Option<u16>,
    /// Whether these were on, and weir has turned them off.
    had_arp: bool,
    had_ipv6: bool,
}

impl InterfaceGuard {
    pub fn take(name: &str, spec: &PortSpec, mtu: Option<u16>) -> Result<Self> {
        let interface = Interface::find(name)?;
        let flags = interface.flags()?;
        let mut guard = Self {
            index: interface.index()?,
            interface,
            flags: None,
            mtu: None,
            had_arp: false,
            had_ipv6: false,
        };
        if let Some(mtu) = mtu {
            let before = guard.interface.mtu()?.try_into().ok();
            guard.interface.set_mtu(mtu).context("cannot set the MTU")?;
            guard.mtu = before.filter(|_| !spec.persists);
        }
        if spec.persists {
            return Ok(guard);
        }
        if spec.is_mirror
            && !flags.up
            && let Err(error) = guard.silence()
        {
            tracing::warn!("cannot keep the host itself from sending on {name}: {error}");
        }
        if !flags.up {
            guard
                .interface
                .set_flags(Flags { up: true, ..flags })
                .with_context(|| format!("cannot bring {name} up"))?;
            guard.flags = Some(flags);
        }
        Ok(guard)
    }

    /// The kernel greets each link that comes up with IPv6 solicitations and reports, and answers
    /// the ARP requests that it sees there.
    fn silence(&mut self) -> io::Result<()> {
        self.had_arp = self.interface.set_arp(false)?;
        // To turn IPv6 off would delete the addresses of a host that means to use the link.
        if Uplinks::read(Path::new("/"))
            .use_of(self.interface.name())
            .is_none()
        {
            self.had_ipv6 = self.interface.set_ipv6(false)?;
        }
        Ok(())
    }

    /// What it takes to put the settings back.
    pub fn privileges(&self) -> Capabilities {
        match self.flags.is_some() || self.mtu.is_some() {
            true => Capabilities::NET_ADMIN,
            false => Capabilities::default(),
        }
    }
}

impl Drop for InterfaceGuard {
    fn drop(&mut self) {
        if self.interface.index().ok() != Some(self.index) {
            return;
        }
        let flags = self
            .flags
            .map_or(Ok(()), |flags| self.interface.set_flags(flags));
        let mtu = self.mtu.map_or(Ok(()), |mtu| self.interface.set_mtu(mtu));
        let arp = self.had_arp.then(|| self.interface.set_arp(true));
        let ipv6 = self.had_ipv6.then(|| self.interface.set_ipv6(true));
        let protocols = arp.transpose().and(ipv6.transpose());
        if let Err(error) = flags.and(mtu).and(protocols) {
            tracing::warn!(
                "cannot restore the settings of {}: {error}",
                self.interface.name()
            );
        }
    }
}
