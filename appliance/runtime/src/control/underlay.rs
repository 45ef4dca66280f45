//! Tells the switch what the kernel knows of the tunnels' network: the addresses of the internal ports,
//! and the route and neighbour for each far end.
//!
//! Nothing waits for this. A packet for which the switch has no path goes through the kernel.

mod remotes;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::io;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use nix::ifaddrs::getifaddrs;
use weir_dpdk::kernel::Interface;
use weir_switch::{BridgeId, Endpoint, NextHop, Path, PortId, Underlay};

use self::remotes::Remotes;
use super::Control;
use crate::netlink::routes::{self, Neighbour, Notices, Resolution};
use crate::ports::Kind;

pub const INTERVAL: Duration = Duration::from_millis(20);
/// The kernel gives no notice of a path's MTU, so it is asked this often anyway.
const REFRESH: Duration = Duration::from_secs(2);
/// After asking the kernel, the thread rests for this many times as long as that took.
const REST: u32 = 4;

/// The ports that matter here.
#[derive(Default, PartialEq)]
struct Layout {
    /// Each is told the same.
    bridges: Vec<BridgeId>,
    /// Each with its interface.
    internal: Vec<(PortId, String)>,
    remotes: BTreeSet<IpAddr>,
}

impl Layout {
    fn of(control: &Control) -> Self {
        let (mut layout, bridges) = (Self::default(), control.snapshot());
        layout.bridges.extend(bridges.iter().map(|it| it.bridge()));
        for port in control.ports.snapshot() {
            match &port.spec.kind {
                _ if bridges.ports_of(port.id).names().get(port.id.index()) != Some(&port.name) => {
                }
                Kind::Tap(name) if port.spec.is_internal => {
                    layout.internal.push((port.id, name.clone()))
                }
                Kind::Tunnel(tunnel) => layout.remotes.extend(tunnel.remote.fixed()),
                _ => {}
            }
        }
        layout
    }
}

#[derive(Default)]
pub struct UnderlayWatch {
    notices: Option<Notices>,
    layout: Layout,
    remotes: Remotes,
    /// The next hops that the kernel has failed to resolve, and is trying again.
    unreachable: HashSet<Neighbour>,
    has_changed: bool,
    /// When the kernel may next be asked, and when it has to be.
    next: Option<[Instant; 2]>,
    has_warned: bool,
}

impl UnderlayWatch {
    pub fn poll(&mut self, control: &Control) {
        if !self.take_remotes(control) {
            *self = Self::default();
        } else if let Err(error) = self.refresh(control)
            && !std::mem::replace(&mut self.has_warned, true)
        {
            tracing::warn!(
                "cannot read the routes of the tunnels, so the kernel sends their packets: {error}"
            );
        }
    }

    /// Tells whether there is a tunnel.
    fn take_remotes(&mut self, control: &Control) -> bool {
        let mut ports = control.ports.snapshot();
        ports.retain(|port| port.spec.is_tunnel());
        for remote in
            (ports.iter().flat_map(|port| &port.link)).flat_map(|link| link.take_remotes())
        {
            self.has_changed |=
                !self.layout.remotes.contains(&remote) && self.remotes.add(remote, Instant::now());
        }
        !ports.is_empty()
    }

    fn refresh(&mut self, control: &Control) -> io::Result<()> {
        match &mut self.notices {
            Some(notices) => self.has_changed |= notices.take(),
            None => self.notices = Some(Notices::subscribe()?),
        }
        let layout = Layout::of(control);
        self.has_changed |= layout != self.layout;
        self.layout = layout;
        let start = Instant::now();
        if (self.next)
            .is_some_and(|[rested, due]| start < rested || start < due && !self.has_changed)
        {
            return Ok(());
        }
        let outcome = self.ask_kernel(control);
        self.has_changed = false;
        self.next = Some([Instant::now() + start.elapsed() * REST, start + REFRESH]);
        let underlay = outcome?;
        let is_within_reach =
            |remote: &_| (underlay.paths.get(remote)).is_some_and(|path| !path.is_unreachable);
        self.remotes.age(is_within_reach, start);
        for bridge in control.bridges() {
            let mut agent = bridge.agent.lock();
            // An id may have gone to another port meanwhile.
            if Layout::of(control) == self.layout {
                agent.set_underlay(underlay.clone(), control.clock.time());
            }
        }
        Ok(())
    }

    fn ask_kernel(&mut self, control: &Control) -> io::Result<Underlay> {
        let internal = Vec::from_iter(self.layout.internal.iter().filter_map(Internal::find));
        let way_to = |hop: Neighbour| internal.iter().find(|it| it.index == hop.interface);
        let (mut underlay, mut found) = (Underlay::default(), Vec::new());
        if !internal.is_empty() {
            underlay.endpoints = endpoints(&internal)?;
        }
        for &remote in self.layout.remotes.iter().chain(self.remotes.iter()) {
            found.extend(routes::route_to(remote)?.map(|route| (remote, route)));
        }
        let neighbours = HashMap::<_, _>::from_iter(routes::neighbours()?);
        let hops = HashSet::<_>::from_iter(found.iter().map(|it| it.1.next_hop));

        // The kernel sees no packet that goes through an internal port or is dropped, so none would make it ask.
        let needs_probe = |hop: &Neighbour| match neighbours.get(hop) {
            Some(Resolution::Failed) => true,
            Some(Resolution::Stale(_)) | None => way_to(*hop).is_some(),
            Some(Resolution::Known(_) | Resolution::Incomplete) => false,
        };
        let probed = probe(control, hops.iter().copied().filter(needs_probe).collect());
        let is_unreachable = |hop: &Neighbour| match neighbours.get(hop) {
            // Without the privilege to probe, only packets make the kernel try again.
            Some(Resolution::Failed) => probed.contains(hop),
            Some(Resolution::Incomplete) => self.unreachable.contains(hop),
            _ => false,
        };
        self.unreachable = hops.into_iter().filter(is_unreachable).collect();

        for (remote, route) in found {
            let next_hop = match (way_to(route.next_hop), neighbours.get(&route.next_hop)) {
                (Some(internal), Some(&(Resolution::Known(mac) | Resolution::Stale(mac)))) => {
                    Some(NextHop {
                        port: internal.port,
                        macs: [mac, internal.mac],
                        mtu: route.mtu.map_or(internal.mtu, |mtu| mtu.min(internal.mtu)) as usize,
                    })
                }
                _ => None,
            };
            let path = Path {
                source: route.source,
                next_hop,
                is_unreachable: self.unreachable.contains(&route.next_hop),
            };
            underlay.paths.insert(remote, path);
        }
        Ok(underlay)
    }
}

/// Gives those of the `neighbours` that the kernel has agreed to probe.
fn probe(control: &Control, mut neighbours: HashSet<Neighbour>) -> HashSet<Neighbour> {
    if neighbours.is_empty() {
        return neighbours;
    }
    let work = move || {
        neighbours.retain(|neighbour| neighbour.probe().is_ok());
        neighbours
    };
    control.ports.thread.run(work).unwrap_or_default()
}

/// The host's side of an internal port.
struct Internal<'a> {
    port: PortId,
    name: &'a str,
    index: i32,
    mac: [u8; 6],
    mtu: u32,
}

impl<'a> Internal<'a> {
    /// Nothing while it is down, or has been deleted or moved to another namespace.
    fn find((port, name): &'a (PortId, String)) -> Option<Self> {
        let interface = Interface::find(name).ok().filter(Interface::link_is_up)?;
        Some(Self {
            port: *port,
            name,
            index: interface.index().ok()?,
            mac: interface.mac().ok()??,
            mtu: interface.mtu().ok()?,
        })
    }
}

fn endpoints(internal: &[Internal<'_>]) -> io::Result<Vec<Endpoint>> {
    let endpoint = |entry: nix::ifaddrs::InterfaceAddress| {
        // An IPv4 address may have a label, as in `br0:1`.
        let name = entry.interface_name.split(':').next()?;
        let &Internal { port, mac, .. } = internal.iter().find(|it| it.name == name)?;
        let socket = entry.address?;
        let address = (socket.as_sockaddr_in().map(|it| it.ip().into()))
            .or_else(|| socket.as_sockaddr_in6().map(|it| it.ip().into()))?;
        Some(Endpoint { port, mac, address })
    };
    Ok(getifaddrs()?.filter_map(endpoint).collect())
}
