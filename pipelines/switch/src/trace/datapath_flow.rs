//! A megaflow as `ovs-appctl dpctl/dump-flows` shows it.

use std::fmt::{self, Display, Formatter};

use super::Megaflow;
use crate::decision::Route;
use crate::entry::Entry;
use crate::extract::ether;
use crate::program::Op;
use crate::recirculation::RecirculationId;
use crate::syntax::{DatapathPorts, write_actions, write_key};
use crate::upcall::origin_of;
use crate::{BridgeId, Field, OfPort, Pattern, PortId};

impl Megaflow {
    /// The bridge that its frames are in. The rest of a program has none.
    pub fn bridge(&self) -> Option<BridgeId> {
        Some(self.start()?.0)
    }

    /// The port by which they have come into it, unless flows have set `in_port` to a number that no port has.
    pub fn in_port(&self) -> Option<PortId> {
        self.start()?.1
    }

    fn start(&self) -> Option<(BridgeId, Option<PortId>)> {
        let Some(id) = self.recirculation_id() else {
            let port = PortId(Field::InPort.get(&self.key) as u16);
            return Some((self.bridges.of_port(port).bridge(), Some(port)));
        };
        let state = origin_of(RecirculationId(id), &self.bridges).ok()?.state;
        let tables = self.bridges.get(state.bridge?)?;
        let number = OfPort(state.fields.get(Field::InPort).0 as u16);
        Some((tables.bridge(), tables.ports().id(number)))
    }

    /// Whether `filter` matches its frames, as they are with zeros in the bits that it leaves open.
    pub fn is_within(&self, filter: &Pattern) -> bool {
        filter.matches(&self.pattern().value())
    }

    /// One line in Open vSwitch's syntax for datapath flows, with the names of ports or their ids.
    pub fn as_datapath_flow(&self, by_name: bool) -> impl Display {
        let bridges = &self.bridges;
        DatapathFlow(self, DatapathPorts { bridges, by_name })
    }

    /// What it does, even if that takes no program.
    pub(super) fn steps(&self) -> Vec<Op> {
        let has_effect = |op: &Op| {
            !op.changes_frame() && !matches!(op, Op::ClearConntrack | Op::Fork | Op::Join)
        };
        match self.outcome.route() {
            Route::Output(port) => vec![Op::Output(port)],
            Route::Program(_) if self.program.iter().any(has_effect) => self.program.clone(),
            Route::Drop(_) | Route::Program(_) => Vec::new(),
        }
    }

    pub(super) fn is_ipv6(&self) -> bool {
        Field::EthType.get(&self.key) == ether::IPV6.into()
    }
}

struct DatapathFlow<'a>(&'a Megaflow, DatapathPorts<'a>);

impl Display for DatapathFlow<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(megaflow, ports) = *self;
        // To Open vSwitch, a frame that has come out of a tunnel starts afresh.
        let is_fresh =
            |&id: &u32| matches!(Entry::of(RecirculationId(id)), Some(Entry::Decapsulated(_)));
        match megaflow.recirculation_id().filter(|id| !is_fresh(id)) {
            Some(id) => write!(f, "recirc_id({id:#x}),")?,
            None => f.write_str("recirc_id(0),")?,
        }
        let in_port = megaflow.in_port();
        in_port.map_or(Ok(()), |port| write!(f, "in_port({}),", ports.show(port)))?;
        let options = in_port.map(|port| ports.bridges.of_port(port).tlv_map());
        let key = write_key(&megaflow.pattern(), &options.unwrap_or_default());
        write!(
            f,
            "{key}, packets:{}, bytes:{}, ",
            megaflow.packets, megaflow.bytes
        )?;
        match megaflow.packets {
            0 => f.write_str("used:never")?,
            _ => write!(f, "used:{:.3}s", megaflow.idle.as_secs_f64())?,
        }
        let actions = write_actions(&megaflow.steps(), megaflow.is_ipv6(), ports, |_| None);
        write!(f, ", actions:{actions}")
    }
}
