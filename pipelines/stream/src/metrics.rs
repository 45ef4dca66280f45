//! The counts of the connection table.

use weir_measure::{Metric, Stats};

use crate::tcp::Doubt;
use crate::{Ending, Placement};

static OPEN: Metric = Metric::gauge("weir_connections", "Connections being tracked.");
static OPENED: Metric = Metric::counter("weir_connections_total", "Connections seen.");
static ENDED: Metric = Metric::counter(
    "weir_connections_ended_total",
    "Connections that left the table.",
);
static UNTRACKED: Metric = Metric::counter(
    "weir_untracked_packets_total",
    "Packets whose connection found no room in the table.",
);
static MEMORY: Metric = Metric::gauge(
    "weir_connection_memory_bytes",
    "Memory held for reassembly, protocol parsing and inspection state.",
);
static SEGMENTS: Metric = Metric::counter(
    "weir_tcp_segments_total",
    "TCP segments with data, by what became of it.",
);
static DOUBTS: Metric = Metric::counter(
    "weir_tcp_doubtful_segments_total",
    "TCP segments whose data their receiver may discard, by the cause.",
);
static DELIVERED: Metric = Metric::counter(
    "weir_tcp_reassembled_bytes_total",
    "Stream bytes delivered in order.",
);
static GAPS: Metric = Metric::counter(
    "weir_tcp_gaps_total",
    "Holes in TCP streams that were given up as lost.",
);

const PLACEMENTS: [(Placement, &str); 7] = [
    (Placement::InOrder, "in_order"),
    (Placement::Held, "held"),
    (Placement::Repeated, "repeated"),
    (Placement::Conflict, "conflict"),
    (Placement::Unassembled, "unassembled"),
    (Placement::Refused, "refused"),
    (Placement::Invalid, "invalid"),
];

#[derive(Debug, Default)]
pub(crate) struct Counts {
    pub(crate) opened: u64,
    pub(crate) ended: [u64; Ending::ALL.len()],
    pub(crate) untracked: u64,
    pub(crate) placements: [u64; PLACEMENTS.len() + 1],
    pub(crate) doubts: [u64; Doubt::ALL.len()],
    pub(crate) delivered_bytes: u64,
    pub(crate) gaps: u64,
}

impl Counts {
    pub(crate) fn report(&self, open: usize, memory: usize, stats: &mut Stats) {
        stats.add(&OPEN, &[], open as u64);
        stats.add(&MEMORY, &[], memory as u64);
        stats.add(&OPENED, &[], self.opened);
        stats.add(&UNTRACKED, &[], self.untracked);
        stats.add(&DELIVERED, &[], self.delivered_bytes);
        stats.add(&GAPS, &[], self.gaps);
        for ending in Ending::ALL {
            let count = self.ended[ending as usize];
            stats.add(&ENDED, &[("reason", ending.name())], count);
        }
        for (doubt, cause) in Doubt::ALL {
            stats.add(&DOUBTS, &[("cause", cause)], self.doubts[doubt as usize]);
        }
        for (placement, name) in PLACEMENTS {
            let count = self.placements[placement as usize];
            stats.add(&SEGMENTS, &[("placement", name)], count);
        }
    }
}
