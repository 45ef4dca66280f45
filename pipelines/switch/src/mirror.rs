//! Mirrors, which copy the packets of some ports to another port or to a VLAN.
//!
//! A mirror names its ports, so they may come and go. Each mirror of any bridge has a bit of its own, and a frame
//! carries the bits of those that have had it from pass to pass. So a destination gets a packet once, however
//! many ports and mirrors select it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::{Counters, PortId, Ports, VlanSet};

/// A row of Open vSwitch's Mirror table.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mirror {
    /// No other of its bridge has the same.
    pub name: String,
    /// Whether it selects what comes and goes by every port.
    pub selects_all: bool,
    /// The ports whose arriving packets it selects.
    pub src_ports: BTreeSet<String>,
    /// And those whose departing packets it does.
    pub dst_ports: BTreeSet<String>,
    /// The VLANs that those packets have to be in, if not any.
    pub vlans: Option<VlanSet>,
    /// Where the copies go.
    pub output: MirrorOutput,
    /// They are cut to this many bytes.
    pub snaplen: Option<u16>,
}

/// Where a mirror's copies go.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MirrorOutput {
    /// To the port with this name, which `normal` then leaves out.
    Port(String),
    /// To every port that carries this VLAN.
    Vlan(u16),
}

impl Mirror {
    /// The most in all bridges together.
    pub const MAX: usize = u64::BITS as usize;

    /// One that selects nothing so far.
    pub fn new(name: String, output: MirrorOutput) -> Self {
        Self {
            name,
            selects_all: false,
            src_ports: BTreeSet::new(),
            dst_ports: BTreeSet::new(),
            vlans: None,
            output,
            snaplen: None,
        }
    }
}

/// A bridge's mirrors were not changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("there can be at most {} mirrors in all bridges together", Mirror::MAX)]
pub struct TooManyMirrors;

/// Which way a packet passes a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    In,
    Out,
}

/// What a mirror keeps through its changes. Its bit is free again when no snapshot has it.
#[derive(Debug)]
pub(crate) struct Identity {
    pub bit: u64,
    pub counters: Counters,
    taken_bits: Arc<AtomicU64>,
}

impl Identity {
    fn take(taken_bits: &Arc<AtomicU64>) -> Result<Arc<Self>, TooManyMirrors> {
        let lowest_free = |taken: u64| 1_u64.checked_shl(taken.trailing_ones());
        let taken = taken_bits.fetch_update(Relaxed, Relaxed, |it| Some(it | lowest_free(it)?));
        Ok(Arc::new(Self {
            bit: taken.ok().and_then(lowest_free).ok_or(TooManyMirrors)?,
            counters: Counters::default(),
            taken_bits: taken_bits.clone(),
        }))
    }
}

impl Drop for Identity {
    fn drop(&mut self) {
        self.taken_bits.fetch_and(!self.bit, Relaxed);
    }
}

/// A mirror in force.
#[derive(Clone, Debug)]
pub(crate) struct MirrorEntry {
    pub mirror: Arc<Mirror>,
    pub identity: Arc<Identity>,
    /// The bits of all that have its output, its own among them.
    pub twins: u64,
    /// That output, if it is a port that exists.
    pub port: Option<PortId>,
}

/// What the mirrors want of one port.
#[derive(Clone, Copy, Debug, Default)]
struct Role {
    /// The bits of those that select it, by [`Direction`].
    selected_by: [u64; 2],
    is_output: bool,
}

/// The mirrors of a bridge that has any.
#[derive(Clone, Debug)]
pub(crate) struct Mirrors {
    pub entries: Vec<MirrorEntry>,
    /// By port index.
    roles: Vec<Role>,
}

impl Mirrors {
    /// One that has the name of an `old` one takes over its counters.
    pub fn new(
        mirrors: Vec<Mirror>,
        old: Option<&Self>,
        taken_bits: &Arc<AtomicU64>,
    ) -> Result<Self, TooManyMirrors> {
        let mut entries = Vec::<MirrorEntry>::new();
        for mirror in mirrors {
            let same =
                (old.iter().flat_map(|it| &it.entries)).find(|it| it.mirror.name == mirror.name);
            let identity =
                same.map_or_else(|| Identity::take(taken_bits), |it| Ok(it.identity.clone()))?;
            let mut twins = identity.bit;
            for twin in (entries.iter_mut()).filter(|it| it.mirror.output == mirror.output) {
                twin.twins |= identity.bit;
                twins |= twin.identity.bit;
            }
            entries.push(MirrorEntry {
                mirror: Arc::new(mirror),
                identity,
                twins,
                port: None,
            });
        }
        let roles = Vec::new();
        Ok(Self { entries, roles })
    }

    /// Looks the names of its ports up afresh.
    pub fn follow(&mut self, ports: &Ports) {
        self.roles = vec![Role::default(); ports.names().len()];
        for entry in &mut self.entries {
            let mirror = &*entry.mirror;
            entry.port = None;
            for (id, _, name) in ports.iter() {
                let role = &mut self.roles[id.index()];
                for (bits, names) in role
                    .selected_by
                    .iter_mut()
                    .zip([&mirror.src_ports, &mirror.dst_ports])
                {
                    *bits |=
                        entry.identity.bit * u64::from(mirror.selects_all || names.contains(name));
                }
                if matches!(&mirror.output, MirrorOutput::Port(output) if output == name) {
                    (entry.port, role.is_output) = (Some(id), true);
                }
            }
        }
    }

    #[inline]
    fn role(&self, port: PortId) -> Role {
        self.roles.get(port.index()).copied().unwrap_or_default()
    }
}

impl Ports {
    /// The bits of the mirrors that select what passes a port this way.
    #[inline]
    pub(crate) fn mirrors_of(&self, port: PortId, direction: Direction) -> u64 {
        (self.mirror_table()).map_or(0, |it| it.role(port).selected_by[direction as usize])
    }

    #[inline]
    pub(crate) fn is_mirror_output(&self, port: PortId) -> bool {
        (self.mirror_table()).is_some_and(|it| it.role(port).is_output)
    }

    /// Each mirror of the bridge, with the packets that it has selected.
    pub fn mirrors(&self) -> impl Iterator<Item = (&Mirror, &Counters)> {
        let entries = self.mirror_table().into_iter().flat_map(|it| &it.entries);
        entries.map(|it| (&*it.mirror, &it.identity.counters))
    }
}
