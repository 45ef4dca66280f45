//! Tells from a frame's ports whose it is, and how it is to be inspected.
//!
//! This is done on the pass that sends the frame, which knows both its sender and its receivers. Its scope
//! is the set of their networks, and so is the same for an answer. Each copy of it is due the stricter policy
//! of its two ends, and the frame is inspected once, by the strictest of those.

use std::sync::Arc;

use smallvec::SmallVec;
use weir_detect::{Guest, Mode, Scope};
use weir_switch::{Bridges, Carried, Egresses, Metadata, Policy, PortId, Switch};

use crate::frame::PacketBuffer;
use crate::next::Classified;
use crate::now::Now;

/// A flood may reach more networks, and has no answer to be one connection with.
const MAX_NETWORKS: usize = 4;

/// What has been worked out about one port.
#[derive(Clone, Default)]
struct Port {
    /// That of the tables in which it holds.
    generation: u64,
    /// Nothing unless it is a guest's.
    policy: Option<Policy>,
    /// Its name is this worker's own copy, so that no other writes to the count of references.
    guest: Option<Guest>,
}

pub(crate) struct Guests {
    /// That of a port which has none of its own.
    policy: Policy,
    tracks_tunnels: bool,
    is_needed: bool,
    generation: u64,
    /// By [`PortId::index`].
    ports: Vec<Port>,
    egresses: Egresses,
}

/// A set of networks, as one number.
#[derive(Default)]
struct Networks(SmallVec<[u64; MAX_NETWORKS]>);

impl Networks {
    fn of(networks: impl Iterator<Item = u64>) -> Self {
        let mut set = Self::default();
        for network in networks {
            if set.0.len() < MAX_NETWORKS && !set.0.contains(&network) {
                set.0.push(network);
            }
        }
        set
    }

    /// That of one network alone is the network's own.
    fn id(&self) -> u64 {
        self.0.iter().fold(0, |id, network| id ^ network)
    }
}

impl Guests {
    pub fn new(mode: Mode) -> Self {
        Self {
            policy: match mode {
                Mode::Ids => Policy::Ids,
                Mode::Ips => Policy::Ips,
            },
            tracks_tunnels: true,
            is_needed: false,
            generation: 0,
            ports: Vec::new(),
            egresses: Egresses::default(),
        }
    }

    pub fn track_tunnels(&mut self, tracks_tunnels: bool) {
        self.tracks_tunnels = tracks_tunnels;
    }

    pub fn follow(&mut self, bridges: &Bridges) {
        self.generation += 1;
        self.is_needed = bridges.have_guests()
            || !bridges.is_single()
            || bridges.tunnel_services().next().is_some();
    }

    /// If not, every frame has the default scope.
    #[inline]
    pub fn is_needed(&self) -> bool {
        self.is_needed
    }

    /// That of a packet, unless its decision now says that it needs no inspection.
    #[inline(never)]
    pub fn scope_of<F: PacketBuffer>(
        &mut self,
        Classified { frame, decision }: &mut Classified<F>,
        switch: &mut Switch,
        now: Now,
    ) -> Option<Scope> {
        let carried = switch.bridges().carried(frame);
        if carried == Some(Carried::Outbound) {
            *decision = decision.waived();
            return None;
        }
        switch.find_egresses(*decision, frame, now.time(), &mut self.egresses);
        let (bridges, ingress) = (switch.bridges(), frame.ingress_port());
        let mut scope = Scope {
            is_of_tunnel_end: carried.is_some(),
            ..Scope::default()
        };
        if bridges.have_guests() {
            self.look_up(ingress, bridges);
            for place in 0..self.egresses.ports.len() {
                self.look_up(self.egresses.ports[place], bridges);
            }
            let policy = self.policy_from(ingress, bridges);
            let has_had_turn = frame.metadata().is_some_and(Metadata::is_resumed)
                && policy <= self.policy_of(ingress).unwrap_or(self.policy);
            if has_had_turn || policy == Policy::Off {
                *decision = match has_had_turn {
                    true => decision.waived(),
                    false => decision.exempted(),
                };
                return None;
            }
            scope.mode = Some(if policy == Policy::Ips {
                Mode::Ips
            } else {
                Mode::Ids
            });
            self.name_guests(ingress, &mut scope);
        }
        if scope.guests.is_none() {
            self.place_without_guests(frame, bridges, &mut scope);
        }
        Some(scope)
    }

    /// Brings what is known of a port up to date.
    fn look_up(&mut self, id: PortId, bridges: &Bridges) {
        if self.port(id).is_some() || !bridges.contains(id) {
            return;
        }
        (self.ports).resize(self.ports.len().max(id.index() + 1), Port::default());
        let (port, tables) = (&mut self.ports[id.index()], bridges.of_port(id));
        let settings = &tables.ports().settings(id).guest;
        let name = settings.iface_id.as_deref();
        let kept = (port.guest.take().and_then(|it| it.iface_id)).filter(|it| Some(&**it) == name);
        *port = Port {
            generation: self.generation,
            policy: (settings.is_guest()).then_some(settings.policy.unwrap_or(self.policy)),
            guest: tables.network_of_guest(id).map(|network| Guest {
                network,
                iface_id: kept.or_else(|| name.map(Arc::from)),
            }),
        };
    }

    fn port(&self, id: PortId) -> Option<&Port> {
        (self.ports.get(id.index())).filter(|port| port.generation == self.generation)
    }

    fn policy_of(&self, id: PortId) -> Option<Policy> {
        self.port(id)?.policy
    }

    fn guest_at(&self, id: PortId) -> Option<&Guest> {
        self.port(id)?.guest.as_ref()
    }

    /// A receiver that is not known yet may be any.
    fn policy_from(&self, ingress: PortId, bridges: &Bridges) -> Policy {
        let sender = self.policy_of(ingress);
        let unknown =
            (self.egresses.has_unknown).then(|| bridges.strictest_policy().max(Some(self.policy)));
        let receivers = self.egresses.ports.iter().map(|&port| self.policy_of(port));
        let copies =
            (receivers.chain(unknown)).map(|receiver| sender.max(receiver).unwrap_or(self.policy));
        copies.max().or(sender).unwrap_or(self.policy)
    }

    fn name_guests(&self, ingress: PortId, scope: &mut Scope) {
        let sender = self.guest_at(ingress);
        let receivers = || (self.egresses.ports.iter()).filter_map(|&port| self.guest_at(port));
        let receiver = receivers().next();
        let Some(&Guest { network, .. }) = sender.or(receiver) else {
            return;
        };
        let elsewhere = Guest {
            network,
            iface_id: None,
        };
        let guests = [sender, receiver].map(|guest| guest.unwrap_or(&elsewhere).clone());
        let networks = Networks::of(sender.into_iter().chain(receivers()).map(|it| it.network));
        scope.id = networks.id();
        scope.earlier_ids = (networks.0.len() > 1).then(|| guests.each_ref().map(|it| it.network));
        scope.guests = Some(guests);
    }

    /// Only behind a gateway's NAT are its hosts known to be of one network.
    fn place_without_guests(
        &self,
        frame: &impl PacketBuffer,
        bridges: &Bridges,
        scope: &mut Scope,
    ) {
        let ingress = frame.ingress_port();
        let ends = || {
            [ingress]
                .into_iter()
                .chain(self.egresses.ports.iter().copied())
        };
        if let Some(zone) = frame.translation().map(|it| it.zone)
            && let Some(network) =
                ends().find_map(|it| bridges.of_port(it).network_of_gateway(it, zone))
        {
            let iface_id = None;
            let guest = Guest { network, iface_id };
            (scope.id, scope.guests) = (network, Some([guest.clone(), guest]));
            return;
        }
        let tables = bridges.of_port(ingress);
        let tunnels =
            (ends().filter(|_| self.tracks_tunnels)).filter_map(|it| tables.network_of_tunnel(it));
        scope.id = Networks::of(tables.network_of_bridge().into_iter().chain(tunnels)).id();
    }
}
