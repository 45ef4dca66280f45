//! What `app-layer-protocol` asks, when that is more than whether a sender speaks one protocol.

use weir_protocols::{AppProto, Recognition};
use weir_stream::Direction;

/// Whose protocol is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ProtocolMode {
    /// The sender's.
    Sender,
    /// That of the end which sends in this direction.
    Only(Direction),
    /// That of either end.
    Either,
    /// The one that the connection is parsed as.
    Final,
    /// The one that the connection had before it changed.
    Original,
}

/// A list of protocols, among which one must be or must not be.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ProtocolTest {
    pub(crate) protocols: Vec<AppProto>,
    pub(crate) lists_failed: bool,
    pub(crate) lists_unknown: bool,
    pub(crate) negated: bool,
    pub(crate) mode: ProtocolMode,
}

impl ProtocolTest {
    /// Whose protocol it is about.
    pub fn mode(&self) -> ProtocolMode {
        self.mode
    }

    /// Whether it can hold while the protocol is unknown.
    pub fn lists_unknown(&self) -> bool {
        self.lists_unknown
    }

    /// Whether it holds for these ends. If it is negated, one must be known and none listed.
    pub fn holds(&self, ends: &[Recognition]) -> bool {
        let is_listed = ends.iter().any(|end| match end {
            Recognition::Pending => self.lists_unknown,
            Recognition::Failed => self.lists_failed,
            Recognition::Known(protocol) => self.protocols.contains(protocol),
        });
        match self.negated {
            true => !is_listed && ends.iter().any(|&end| end != Recognition::Pending),
            false => is_listed,
        }
    }
}
