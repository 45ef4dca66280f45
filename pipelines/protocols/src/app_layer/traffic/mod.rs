//! The frame and the records that belong to no one protocol.

use crate::registry::describe;

describe! {
    frames [] {
        Stream "stream";
    }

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

    record Frame "Each frame that a parser marks, with its bytes" {
        name: "frame",
    }
}
