//! What the switch knows of the two ends of a connection, from the ports that they are behind.

use std::sync::Arc;

/// One end. If it is not on this switch it has no name, and counts as being in its peer's network.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Guest {
    /// Where its address has its meaning. It is the same on every run, and 0 if it is not known.
    pub network: u64,
    /// The name of its logical port.
    pub iface_id: Option<Arc<str>>,
}

impl Guest {
    /// The name of the first of these ends, or failing that of the second.
    pub fn iface_id_of([first, second]: [&Self; 2]) -> Option<&Arc<str>> {
        first.iface_id.as_ref().or(second.iface_id.as_ref())
    }
}
