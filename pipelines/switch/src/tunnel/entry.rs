//! How a frame comes back to the first table when a tunnel's headers have been put on it or taken off.
//!
//! Only the frame tells which port that is, so these recirculation ids are computed from the port's id, and
//! their states from the port table.

use crate::recirculation::{ActionList, Frozen, Recirculation, RecirculationId};
use crate::{Action, DropReason, Field, OfPort, PortId, Ports};

/// The port by which a frame counts as having come in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Entry {
    /// It has come out of this tunnel.
    Decapsulated(PortId),
    /// It is a tunnel's packet, as the host behind this internal port would have sent it.
    Encapsulated(PortId),
}

impl Entry {
    /// No other state has an id below this.
    pub const IDS: u32 = 1 << 16;

    pub fn port(self) -> PortId {
        let (Self::Decapsulated(port) | Self::Encapsulated(port)) = self;
        port
    }

    pub fn id(self) -> RecirculationId {
        RecirculationId(
            u32::from(self.port().0) << 1 | u32::from(matches!(self, Self::Encapsulated(_))),
        )
    }

    pub fn of(RecirculationId(id): RecirculationId) -> Option<Self> {
        let kind = [Self::Decapsulated, Self::Encapsulated][id as usize % 2];
        (id < Self::IDS).then(|| kind(PortId((id >> 1) as u16)))
    }

    /// Fails if the port is gone, or does not receive.
    pub fn recirculation(self, ports: &Ports) -> Result<Recirculation, DropReason> {
        let number = ports.number(self.port()).ok_or(DropReason::NoSuchPort)?;
        ports.config(self.port()).rx_refusal().map_or(Ok(()), Err)?;
        let start = ActionList {
            table: 0,
            cookie: u64::MAX,
            actions: vec![Action::Output(OfPort::TABLE)],
        };
        let mut state = Frozen {
            is_tunnelled: matches!(self, Self::Decapsulated(_)),
            is_encapsulated: matches!(self, Self::Encapsulated(_)),
            rest: vec![start],
            ..Frozen::default()
        };
        state.fields.set(Field::InPort, number.0.into(), u128::MAX);
        Ok(Recirculation {
            id: self.id(),
            state: state.into(),
        })
    }
}
