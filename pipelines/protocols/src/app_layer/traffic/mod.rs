//! The records that belong to no one protocol. Inspection makes them.

use crate::registry::describe;

describe! {
    record Anomaly "Each oddity that a parser finds" {
        name: "anomaly",
    }
}
