//! Finds what is odd about a packet, under the names that Suricata's decoder and stream events have.
//!
//! The decoder and the reassembly are built to be fast and to go on, and say little about why a packet
//! is at fault. This looks a second time, and only if a rule or the `anomaly` record asks. It decides
//! nothing about what is inspected.

mod ipv4;
mod ipv6;
mod link;
mod stream;
mod transport;
mod tunnel;

pub(crate) use self::link::decode;
pub(crate) use self::stream::{Segment, TcpWatch};

/// Adds an event to a set, if a condition holds or there is none. A wrong name does not compile.
macro_rules! raise {
    ($events:expr, $name:literal) => {
        $events.insert(const { weir_rules::PacketEvent::raised($name) })
    };
    ($events:expr, $name:literal, $condition:expr) => {
        $events.insert_if($condition, const { weir_rules::PacketEvent::raised($name) })
    };
}

pub(crate) use raise;
