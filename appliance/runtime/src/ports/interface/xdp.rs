//! What AF_XDP changes on an interface, and how that is undone even after `kill -9`.
//!
//! Promiscuous mode is held by a socket, so the kernel ends it. An XDP program and VLAN stripping
//! outlast the process, so they are noted in an alternative name of the interface. That lasts
//! exactly as long as they do, and the next weir finds it whatever its state folder is.

use std::os::fd::OwnedFd;
use std::{fmt, io};

use anyhow::{Context, Result, ensure};
use weir_dpdk::Eal;
use weir_dpdk::kernel::{Flags, Interface};

use crate::netlink;
use crate::ports::claim::{Claim, Resource};

/// The size of the map of sockets in libxdp's program.
const PROGRAM_QUEUES: u32 = 64;

/// Has DPDK attach libxdp's program itself. If libxdp does that, it needs `CAP_SYS_ADMIN`, and for
/// a second queue a writable `/sys/fs/bpf`, which a service, a container and `ip netns exec` lack.
pub fn program_argument(eal: Eal, queues: u32) -> String {
    let program = eal.af_xdp_program().filter(|_| queues <= PROGRAM_QUEUES);
    program.map_or_else(String::new, |path| format!(",xdp_prog={}", path.display()))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Changes {
    /// Of the interface. No two may have one name.
    index: i32,
    /// The kernel's id for it, which is never 0.
    program: u32,
    stopped_stripping_vlan: bool,
}

impl Changes {
    const PREFIX: &str = "weir-xdp-v1.";

    fn parse(name: &str) -> Option<Self> {
        let mut parts = name.strip_prefix(Self::PREFIX)?.split('.');
        Some(Self {
            index: parts.next()?.parse().ok()?,
            program: parts.next()?.parse().ok()?,
            stopped_stripping_vlan: parts.next() == Some("rxvlan"),
        })
    }

    /// `name` is the note of them.
    fn undo(self, interface: &Interface, name: &str) -> io::Result<()> {
        let device = netlink::device(interface.index()?)?;
        if device.xdp_program == Some(self.program) {
            netlink::detach_xdp_program(device.index)?;
        }
        if self.stopped_stripping_vlan {
            interface.set_strips_vlan(true)?;
        }
        match device.alt_names.iter().any(|noted| noted == name) {
            true => netlink::remove_alt_name(device.index, name),
            false => Ok(()),
        }
    }
}

impl fmt::Display for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}.{}", Self::PREFIX, self.index, self.program)?;
        match self.stopped_stripping_vlan {
            true => f.write_str(".rxvlan"),
            false => Ok(()),
        }
    }
}

/// Undoes what a weir that was killed has left on `interface`.
pub fn clear_leftovers(interface: &Interface) -> io::Result<()> {
    for name in netlink::device(interface.index()?)?.alt_names {
        if let Some(changes) = Changes::parse(&name)
            && Resource::xdp(interface.name()).owner().is_none()
        {
            changes.undo(interface, &name)?;
            tracing::info!("removed what a killed weir left on {}", interface.name());
        }
    }
    Ok(())
}

/// Readies an interface for DPDK's driver, and puts it back when dropped.
pub struct XdpGuard {
    interface: Interface,
    flags: Flags,
    changes: Changes,
    _promiscuous: OwnedFd,
    _claim: Claim,
}

impl XdpGuard {
    /// The interface must be up.
    pub fn take(name: &str) -> Result<Self> {
        let interface = Interface::find(name)?;
        let index = interface.index()?;
        let claim = Resource::xdp(name).claim(name)?;
        // DPDK removes whatever program it finds when it closes the device.
        ensure!(
            netlink::device(index)?.xdp_program.is_none(),
            "{name} has an XDP program already; use via=packet, or `ip link set {name} xdp off`"
        );
        let (flags, promiscuous) = (interface.flags()?, interface.hold_promiscuous()?);
        // A packet socket is told of a stripped tag. XDP is not.
        let strips_vlan = interface.strips_vlan()?;
        if strips_vlan {
            (interface.set_strips_vlan(false))
                .with_context(|| format!("cannot stop {name} from stripping VLAN tags"))?;
        }
        Ok(Self {
            interface,
            flags,
            changes: Changes {
                index,
                program: 0,
                stopped_stripping_vlan: strips_vlan,
            },
            _promiscuous: promiscuous,
            _claim: claim,
        })
    }

    /// To be called once the driver has started, which sets the promiscuous flag and attaches the program.
    pub fn note_changes(&mut self) -> io::Result<()> {
        self.interface.set_flags(self.flags)?;
        let index = self.changes.index;
        self.changes.program = netlink::device(index)?.xdp_program.unwrap_or(0);
        netlink::add_alt_name(index, &self.changes.to_string())
    }
}

impl Drop for XdpGuard {
    fn drop(&mut self) {
        // Another interface of the same name has nothing of weir's to undo.
        if self.interface.index().ok() != Some(self.changes.index) {
            return;
        }
        let flags = self.interface.flags().and_then(|now| {
            self.interface.set_flags(Flags {
                up: now.up,
                ..self.flags
            })
        });
        let rest = (self.changes).undo(&self.interface, &self.changes.to_string());
        if let Err(error) = flags.and(rest) {
            let name = self.interface.name();
            tracing::warn!("cannot restore the settings of {name}: {error}");
        }
    }
}
