//! Tells the switch what the kernel knows of the tunnels' network: the addresses of the internal ports,
//! and the route and neighbour for each far end.
//!
//! Nothing waits for this. A packet for which the switch has no path goes through the kernel.

mod remotes;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::io;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use weir_switch::{BridgeId, Endpoint, NextHop, Path, PortId, Underlay};

use self::remotes::Remotes;
use super::Control;
use crate::netlink::notices::Notices;
use crate::netlink::routes::{self, Neighbour, Resolution};
use crate::ports::{self, Kind, Port};

pub const INTERVAL: Duration = Duration::from_millis(20);
/// The kernel gives no notice of a path's MTU, so it is asked this often anyway.
const REFRESH: Duration = Duration::from_secs(2);
/// After asking the kernel, the thread rests for this many times as long as that took.
const REST: u32 = 4;
/// And for this many if it has no notice, so that thousands of far ends cost little.
const IDLE_REST: u32 = 200;

/// The ports that matter here.
#[derive(Default, PartialEq)]
struct Layout {
    /// Each is told the same.
    bridges: Vec<BridgeId>,
    internal: Vec<Internal>,
    has_tunnel: bool,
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
                Kind::Tap(_) if port.spec.is_internal => {
                    layout.internal.extend(Internal::of(&port))
                }
                Kind::Tunnel(tunnel) => {
                    layout.has_tunnel = true;
                    layout.remotes.extend(tunnel.remote.fixed());
                }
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
    /// The count of changes to the ports when that was read.
    changes: u64,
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
        self.follow_layout(control);
        if !self.layout.has_tunnel {
            *self = Self {
                layout: std::mem::take(&mut self.layout),
                changes: self.changes,
                ..Self::default()
            };
        } else if let Err(error) = self.refresh(control)
            && !std::mem::replace(&mut self.has_warned, true)
        {
            tracing::warn!(
                "cannot read the routes of the tunnels, so the kernel sends their packets: {error}"
            );
        }
    }

    fn follow_layout(&mut self, control: &Control) {
        let (changes, bridges) = (control.ports.changes(), control.snapshot());
        let bridges = bridges.iter().map(|it| it.bridge());
        if changes != self.changes || !bridges.eq(self.layout.bridges.iter().copied()) {
            let layout = Layout::of(control);
            self.has_changed |= layout != self.layout;
            (self.layout, self.changes) = (layout, changes);
        }
    }

    fn refresh(&mut self, control: &Control) -> io::Result<()> {
        match &mut self.notices {
            Some(notices) => self.has_changed |= notices.take(),
            None => self.notices = Some(Notices::of_routing()?),
        }
        let start = Instant::now();
        for remote in ports::take_tunnel_remotes() {
            self.has_changed |=
                !self.layout.remotes.contains(&remote) && self.remotes.add(remote, start);
        }
        if (self.next)
            .is_some_and(|[rested, due]| start < rested || start < due && !self.has_changed)
        {
            return Ok(());
        }
        let outcome = self.ask_kernel(control);
        self.has_changed = false;
        let rests = [REST, IDLE_REST].map(|times| start.elapsed() * times);
        let due = start + rests[1].clamp(REFRESH, 10 * REFRESH);
        self.next = Some([Instant::now() + rests[0], due]);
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
        let internal = &self.layout.internal;
        let way_to = |hop: Neighbour| internal.iter().find(|it| it.index == hop.interface);
        let (mut underlay, mut found) = (Underlay::default(), Vec::new());
        if !internal.is_empty() {
            underlay.endpoints = endpoints(internal)?;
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
#[derive(PartialEq)]
struct Internal {
    port: PortId,
    index: i32,
    mac: [u8; 6],
    mtu: u32,
}

impl Internal {
    /// Nothing while it is down, or has been deleted or moved to another namespace.
    fn of(port: &Port) -> Option<Self> {
        let status = Some(port.status()).filter(|it| it.is_up)?;
        Some(Self {
            port: port.id,
            index: status.ifindex?,
            mac: status.mac?,
            mtu: status.mtu?,
        })
    }
}

fn endpoints(internal: &[Internal]) -> io::Result<Vec<Endpoint>> {
    let endpoint = |(index, address)| {
        let &Internal { port, mac, .. } = internal.iter().find(|it| it.index == index)?;
        Some(Endpoint { port, mac, address })
    };
    Ok(routes::addresses()?
        .into_iter()
        .filter_map(endpoint)
        .collect())
}
