//! What the agent asks of the workers and the ports.

use std::sync::Arc;

use weir_switch::{Action, PacketOut, PortId, Tables};

/// The part of the switch that forwards.
pub trait Datapath {
    /// Puts tables in force for every packet that arrives from now on.
    fn publish(&mut self, tables: Arc<Tables>);

    /// Returns when the flows' counters include every packet so far.
    fn settle(&mut self);

    /// Applies actions to a frame, as if it had come in by `in_port`.
    fn inject(&mut self, in_port: PortId, actions: Vec<Action>, frame: &[u8]);

    /// The same for a frame that has more fields than its port, or that resumes a paused pipeline.
    /// Returns whether the datapath can do that.
    fn inject_with(&mut self, _in_port: PortId, _request: PacketOut, _frame: &[u8]) -> bool {
        false
    }

    /// Each port's state, at its [index](PortId::index). That of a vacant id is not read.
    fn ports(&mut self) -> Vec<PortState>;

    /// Each port's traffic in and out, likewise.
    fn traffic(&mut self) -> Vec<[Traffic; 2]>;

    /// Takes down the link of a port that has been shut, or lets it come back. The tables already
    /// keep frames off it.
    fn shut(&mut self, _port: PortId, _is_shut: bool) {}
}

/// What controllers are told of a port, and told again when it changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortState {
    /// Its address.
    pub mac: [u8; 6],
    /// Whether it has a link.
    pub is_up: bool,
}

/// What has passed a port in one direction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// Packets that passed.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
    /// Packets for which there was no room.
    pub dropped: u64,
}
