//! What the caller knows of a packet besides its flow.

use std::sync::Arc;

/// The terms on which one packet is checked.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Terms {
    /// Whether it waits and can be refused.
    pub is_inline: bool,
    /// Keeps its connection from others with the same addresses.
    pub scope: u64,
    /// The logical port for its alert to name.
    pub iface_id: Option<Arc<str>>,
}
