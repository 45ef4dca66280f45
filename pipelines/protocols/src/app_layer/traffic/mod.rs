//! The records that belong to no one protocol. Inspection makes them.

use crate::registry::describe;

describe! {
    record Anomaly "Each oddity that a parser finds" {
        name: "anomaly",
    }

    record Netflow "Each direction of a connection, when that ends" {
        name: "netflow",
    }

    record Arp "Each ARP packet" {
        name: "arp",
    }

    record Drop "Each connection that a rule blocks, with the packet's headers" {
        name: "drop",
    }

    record Stats "The main counters, every few seconds and at the end" {
        name: "stats",
    }
}
