//! How a frame comes back to the tables when a tunnel's headers have been put on it or taken off, or when `normal`
//! has sent it to a patch port.
//!
//! Only the frame tells which port that is, so these recirculation ids are computed from the port's id, and
//! their states from the port table.

use crate::recirculation::{ActionList, Frozen, Recirculation, RecirculationId};
use crate::{Action, Bridges, DropReason, Field, OfPort, PortId, PortKind};

/// The port at which a frame starts again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Entry {
    /// It has come out of this tunnel.
    Decapsulated(PortId),
    /// It is a tunnel's packet, as the host behind this internal port would have sent it.
    Encapsulated(PortId),
    /// It is to cross this patch port.
    Patch(PortId),
    /// The same for a tunnel's packet that the switch has made.
    EncapsulatedPatch(PortId),
}

impl Entry {
    /// No other state has an id below this.
    pub const IDS: u32 = 1 << 17;
    const KIND_BITS: u32 = 2;

    pub fn id(self) -> RecirculationId {
        let (port, kind) = match self {
            Self::Decapsulated(port) => (port, 0),
            Self::Encapsulated(port) => (port, 1),
            Self::Patch(port) => (port, 2),
            Self::EncapsulatedPatch(port) => (port, 3),
        };
        RecirculationId(u32::from(port.0) << Self::KIND_BITS | kind)
    }

    pub fn of(RecirculationId(id): RecirculationId) -> Option<Self> {
        let kinds = [
            Self::Decapsulated,
            Self::Encapsulated,
            Self::Patch,
            Self::EncapsulatedPatch,
        ];
        let kind = kinds[id as usize % kinds.len()];
        (id < Self::IDS).then(|| kind(PortId((id >> Self::KIND_BITS) as u16)))
    }

    /// Fails if the port is gone, or does not receive.
    pub fn recirculation(self, bridges: &Bridges) -> Result<Recirculation, DropReason> {
        let (Self::Decapsulated(port)
        | Self::Encapsulated(port)
        | Self::Patch(port)
        | Self::EncapsulatedPatch(port)) = self;
        let tables = bridges.of_port(port);
        let ports = tables.ports();
        let number = ports.number(port).ok_or(DropReason::NoSuchPort)?;
        // Another bridge's paths may still name an id that has gone to a port of another kind.
        let (way, refusal) = match (self, &ports.settings(port).kind) {
            (Self::Patch(_) | Self::EncapsulatedPatch(_), PortKind::Patch { .. }) => {
                (OfPort::IN_PORT, None)
            }
            (Self::Decapsulated(_), PortKind::Tunnel(_))
            | (Self::Encapsulated(_), PortKind::Internal) => {
                (OfPort::TABLE, ports.config(port).rx_refusal())
            }
            _ => return Err(DropReason::NoSuchPort),
        };
        refusal.map_or(Ok(()), Err)?;
        let start = ActionList {
            table: 0,
            cookie: u64::MAX,
            actions: vec![Action::Output(way)],
        };
        let mut state = Frozen {
            bridge: Some(tables.bridge()),
            is_arriving: way == OfPort::TABLE,
            is_tunnelled: matches!(self, Self::Decapsulated(_)),
            is_encapsulated: matches!(self, Self::Encapsulated(_) | Self::EncapsulatedPatch(_)),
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
