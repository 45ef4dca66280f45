//! All the bridges that one datapath serves, as a worker has them.
//!
//! Each is a [`Tables`] of its own, with its own ports, flows and learnt addresses. No two have a port with the
//! same id or name, so a frame's port tells its bridge, and one cache serves them all. They share the tracker and the
//! recirculation ids.

mod topology;

use std::iter;
use std::sync::Arc;

use self::topology::Topology;
use crate::tunnel::Receivers;
use crate::{Counters, Policy, PortError, PortId, PortSettings, Ports, Tables};

/// Names a bridge. No id is used twice, so a frame that outlives its bridge gets into no other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BridgeId(pub(crate) u32);

/// A snapshot of every bridge. A clone is cheap.
#[derive(Clone, Debug)]
pub struct Bridges {
    first: Arc<Tables>,
    /// In order of id.
    others: Arc<[Arc<Tables>]>,
    topology: Arc<Topology>,
}

impl From<Arc<Tables>> for Bridges {
    fn from(first: Arc<Tables>) -> Self {
        Self {
            topology: Arc::new(Topology::of(&[&first])),
            others: Arc::default(),
            first,
        }
    }
}

impl Bridges {
    /// The one that the others were [made from](Tables::another_bridge). It cannot be removed.
    #[inline]
    pub fn first(&self) -> &Arc<Tables> {
        &self.first
    }

    /// Whether there is no other.
    #[inline]
    pub fn is_single(&self) -> bool {
        self.others.is_empty()
    }

    /// All of them, the oldest first.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Tables>> + Clone {
        iter::once(&self.first).chain(&*self.others)
    }

    /// The one with this id.
    #[inline]
    pub fn get(&self, id: BridgeId) -> Option<&Arc<Tables>> {
        match self.first.bridge() == id {
            true => Some(&self.first),
            false => Some(&self.others[self.place_of(id).ok()?]),
        }
    }

    /// The same to change, which leaves other snapshots as they are. Its ports must stay.
    pub(crate) fn get_mut(&mut self, id: BridgeId) -> Option<&mut Tables> {
        let tables = match self.place_of(id) {
            Ok(place) => &mut Arc::make_mut(&mut self.others)[place],
            Err(_) => Some(&mut self.first).filter(|first| first.bridge() == id)?,
        };
        Some(Arc::make_mut(tables))
    }

    #[inline]
    fn place_of(&self, id: BridgeId) -> Result<usize, usize> {
        self.others.binary_search_by_key(&id, |it| it.bridge())
    }

    /// Adds a bridge, or puts a later state of one in its place.
    pub fn insert(&mut self, tables: Arc<Tables>) {
        let id = tables.bridge();
        let has_same_ports = (self.get(id)).is_some_and(|old| old.ports().are(tables.ports()));
        match self.place_of(id) {
            _ if id == self.first.bridge() => self.first = tables,
            Ok(place) => Arc::make_mut(&mut self.others)[place] = tables,
            Err(place) => {
                let mut others = self.others.to_vec();
                others.insert(place, tables);
                self.others = others.into();
            }
        }
        if !has_same_ports {
            self.follow_ports();
        }
    }

    /// A snapshot with `only` in the place of all these. It allocates nothing if that is a later state of
    /// a single bridge, with the same ports.
    #[must_use]
    pub fn replaced_by(&self, only: Arc<Tables>) -> Self {
        let is_later = self.is_single() && self.first.bridge() == only.bridge();
        match is_later && self.first.ports().are(only.ports()) {
            true => Self {
                first: only,
                ..self.clone()
            },
            false => only.into(),
        }
    }

    /// Removes any but the first.
    pub fn remove(&mut self, id: BridgeId) {
        let staying = self.others.iter().filter(|it| it.bridge() != id);
        self.others = staying.cloned().collect();
        self.follow_ports();
    }

    fn follow_ports(&mut self) {
        self.topology = Arc::new(Topology::of(&Vec::from_iter(self.iter().map(|it| &**it))));
    }

    /// The bridge that has a port, or else the first.
    #[inline]
    pub fn of_port(&self, port: PortId) -> &Tables {
        if self.is_single() {
            return &self.first;
        }
        let owner = self.topology.owner(port).and_then(|id| self.get(id));
        owner.unwrap_or(&self.first)
    }

    /// Its port table.
    #[inline]
    pub fn ports_of(&self, port: PortId) -> &Ports {
        self.of_port(port).ports()
    }

    /// Whether any bridge has this port.
    #[inline]
    pub fn contains(&self, port: PortId) -> bool {
        self.topology.owner(port).is_some()
    }

    /// Whether the last port with this id has been removed.
    pub(crate) fn is_vacant(&self, port: PortId) -> bool {
        !self.contains(port) && self.iter().any(|it| it.ports().is_vacant(port))
    }

    /// The port called `name`.
    pub fn find(&self, name: &str) -> Option<PortId> {
        self.iter().find_map(|it| it.ports().find(name))
    }

    /// The id for a new port of any bridge, unless it would clash with a port that one has.
    pub fn id_for(&self, name: &str, settings: &PortSettings) -> Result<PortId, PortError> {
        (self.iter()).try_for_each(|it| it.ports().check_new(name, settings))?;
        Ok(self.topology.lowest_vacant_id())
    }

    /// The other end of a patch port. Each of the two has to name the other.
    pub fn peer(&self, port: PortId) -> Option<PortId> {
        self.topology.peers.get(&port).copied()
    }

    /// What has crossed into a patch port's bridge and out of it, as far as flows' counters know.
    pub fn patch_traffic(&self, port: PortId) -> [Option<&Arc<Counters>>; 2] {
        [self.peer(port), Some(port)].map(|port| self.ports_of(port?).patch_counters(port?))
    }

    /// Whether any port is a [guest's](crate::GuestSettings::is_guest).
    #[inline]
    pub fn have_guests(&self) -> bool {
        self.topology.has_guests
    }

    /// Of the ports that have one.
    #[inline]
    pub fn strictest_policy(&self) -> Option<Policy> {
        self.topology.strictest_policy
    }

    /// Present if there is a tunnel port.
    #[inline]
    pub(crate) fn tunnel_receivers(&self) -> Option<&Receivers> {
        self.topology.receivers.as_ref()
    }

    /// Whether an upcall goes from bridge to bridge here as it does in `other`. The histories of the bridges
    /// then tell all that differs.
    pub(crate) fn are_joined_like(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.topology, &other.topology) || self.topology.is_like(&other.topology)
    }

    /// Whether [any](Tables::read_psh) reads PSH.
    #[inline]
    pub fn read_psh(&self) -> bool {
        self.iter().any(|it| it.read_psh())
    }
}
