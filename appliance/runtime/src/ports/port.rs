//! An open port, as the control side holds it.

use std::any::Any;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::Result;
use parking_lot::Mutex;
use weir_dpdk::Mbuf;
use weir_dpdk::kernel::{Capabilities, Flags, Interface};
use weir_switch::{BridgeId, Bridges, OfPort, PortId};

use super::claim::Claim;
use super::link::PortLink;
use super::pools::Reservation;
use super::queue::{PortCount, Volume};
use super::spec::{Kind, PortSpec};
use super::status::{self, LinkStatus};
use crate::netlink::ingress;
use crate::spool::Spooler;

/// A port's three names, and its bridge.
#[derive(Clone)]
pub struct Identity {
    /// For frames and arrays. It is shown to nobody.
    pub id: PortId,
    pub bridge: BridgeId,
    /// For flows, and for people.
    pub number: OfPort,
    pub name: String,
}

/// Drop it after its queues, so that the device has closed when its interface is restored.
pub struct Port {
    pub id: PortId,
    pub bridge: BridgeId,
    pub number: OfPort,
    pub name: String,
    pub spec: PortSpec,
    pub link: Option<Box<dyn PortLink>>,
    /// What it still needs, now that it is open.
    pub privileges: Capabilities,
    /// Whether a controller has shut it.
    pub is_shut: AtomicBool,
    /// Whether it is to be down because its partner in a wire is.
    pub follows_partner: AtomicBool,
    /// Whether weir has taken its link down.
    pub(super) is_held_down: AtomicBool,
    pub(super) status: Mutex<LinkStatus>,
    pub(super) held: Mutex<Held>,
}

/// What is finished or given back when a port closes, in that order.
pub(super) struct Held {
    pub recorder: Option<Spooler<Mbuf>>,
    pub _guard: Option<Box<dyn Any + Send>>,
    pub _reservation: Reservation,
    pub claim: Option<Claim>,
}

impl Port {
    pub fn is_up(&self) -> bool {
        !self.is_shut.load(Relaxed)
            && match self.spec.interface() {
                Some(_) => self.status.lock().is_up,
                None => self.link.as_ref().is_none_or(|link| link.is_up()),
            }
    }

    /// As of the last [`refresh`](Self::refresh).
    pub fn status(&self) -> LinkStatus {
        self.status.lock().clone()
    }

    /// Reads the status again. Nobody who asks for it meanwhile waits for the kernel.
    pub fn refresh(&self) {
        let last = self.status();
        let next = last.next(self.link.as_deref());
        let mut status = self.status.lock();
        if next != last && *status == last {
            *status = next;
            status::note_change();
        }
    }

    /// Does as a controller says. That takes privileges.
    pub fn shut(&self, is_shut: bool) {
        self.is_shut.store(is_shut, Relaxed);
        if self.spec.persists {
            // Anyone may have changed its state since weir last did.
            self.is_held_down.store(!is_shut, Relaxed);
        }
        self.update_link();
    }

    /// Takes the link down so that the far end sees it, or lets it come back. That takes privileges.
    pub fn update_link(&self) {
        self.hold_down(self.is_shut.load(Relaxed) || self.follows_partner.load(Relaxed));
    }

    fn hold_down(&self, is_held: bool) {
        if self.is_held_down.swap(is_held, Relaxed) == is_held {
            return;
        }
        if let Err(error) = self.set_link(!is_held) {
            match is_held {
                true => tracing::warn!("cannot take the link of port {} down: {error}", self.name),
                false if error.kind() == io::ErrorKind::Unsupported => {}
                false => tracing::warn!("cannot bring port {} up again: {error}", self.name),
            }
        }
        self.refresh();
    }

    fn set_link(&self, up: bool) -> io::Result<()> {
        let Some(interface) = self.interface() else {
            return self.link.as_ref().map_or(Ok(()), |link| link.set_up(up));
        };
        interface.set_flags(Flags {
            up,
            ..interface.flags()?
        })
    }

    pub(super) fn interface(&self) -> Option<Interface> {
        self.link.as_ref()?.interface()
    }

    /// That of its link, or else one that follows from its number.
    pub fn mac(&self) -> [u8; 6] {
        let [high, low] = self.number.0.to_be_bytes();
        self.status().mac.unwrap_or([2, 0, 0, 0, high, low])
    }

    /// Its `count` as people and controllers have it: a tunnel's is of the frames inside, and a patch port's
    /// of those that have crossed it.
    pub fn frames(&self, count: PortCount, bridges: &Bridges) -> PortCount {
        if self.spec.is_patch() {
            let [rx, tx] = bridges.patch_traffic(self.id).map(|crossed| Volume {
                packets: crossed.map_or(0, |it| it.packets()),
                bytes: crossed.map_or(0, |it| it.bytes()),
            });
            PortCount { rx, tx, ..count }
        } else if self.spec.is_tunnel() {
            count.as_tunnel()
        } else {
            count
        }
    }

    /// Frames lost before a worker could see them.
    pub fn missed(&self) -> u64 {
        self.link.as_ref().map_or(0, |link| link.missed())
    }

    pub fn reattach(&self) {
        match self.link.as_ref().map(|link| link.reattach()) {
            Some(Ok(true)) => {
                self.is_held_down.store(false, Relaxed);
                self.filter_ingress();
                tracing::info!("port {} has its interface again", self.name);
            }
            Some(Err(error)) => tracing::debug!("port {} has no interface: {error}", self.name),
            _ => {}
        }
    }

    pub fn has_claim(&self) -> bool {
        self.held.lock().claim.is_some()
    }

    /// For a port that was the only one, and so has listened as a tap does.
    pub fn start_forwarding(&self, claim: Option<Claim>) {
        if claim.is_some() {
            self.held.lock().claim = claim;
        }
        if let Some(Err(error)) = self.link.as_ref().map(|link| link.ignore_outgoing()) {
            tracing::warn!(
                "port {} still receives what the host sends: {error}",
                self.name
            );
        }
    }

    /// The index of its `iface:`, if what weir does to that outlasts the run.
    fn persistent_interface(&self) -> Option<i32> {
        let is_such = self.spec.persists && matches!(self.spec.kind, Kind::Interface { .. });
        self.interface().filter(|_| is_such)?.index().ok()
    }

    /// Keeps the host's stack off an exclusive interface, and lets it back on one that no longer is.
    pub(super) fn filter_ingress(&self) {
        let Some(index) = self.persistent_interface() else {
            return;
        };
        if !self.spec.is_exclusive {
            ingress::remove_filter(index);
        } else if let Err(error) = ingress::add_filter(index) {
            tracing::warn!(
                "the host also receives the frames of port {}, since it cannot be given a tc filter: {error}",
                self.name
            );
        }
    }

    /// Has its tap go when it closes, even if that persists, and gives an interface back to the host.
    pub fn end_persistence(&self) {
        let members = self.link.as_ref().and_then(|link| link.bond());
        let ports = members.into_iter().flat_map(|bond| &bond.members);
        (ports.chain([self]).filter_map(Self::persistent_interface))
            .for_each(ingress::remove_filter);
        if let Some(Err(error)) = self.link.as_ref().map(|link| link.end_persistence()) {
            tracing::warn!("the tap of port {} stays: {error}", self.name);
        }
    }

    /// Tells whether its recording, if any, was written whole.
    pub fn close(mut self) -> Result<()> {
        (self.held.get_mut().recorder.take()).map_or(Ok(()), Spooler::close)
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        if !self.spec.persists {
            self.hold_down(false);
        }
    }
}
