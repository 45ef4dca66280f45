//! The metrics by which every frame is accounted for, and those of the scheduler.

use weir_measure::Metric;

/// By `reason`.
pub static DROPS: Metric = Metric::counter(
    "weir_drops_total",
    "Packets that were not sent, by the reason.",
);
/// With the packets received, this equals those sent, dropped and queued.
pub static CREATED: Metric = Metric::counter(
    "weir_created_packets_total",
    "Packets that weir added to those received: copies for further ports, resets and packets from controllers.",
);
pub(crate) static RECIRCULATIONS: Metric = Metric::counter(
    "weir_recirculations_total",
    "Further passes of packets through the flow tables.",
);
/// A copy that waits for inspection alone is not among them.
pub static QUEUED: Metric = Metric::gauge(
    "weir_queued_packets",
    "Packets that are neither sent nor dropped yet.",
);
/// By `cause`: `bypass`, `overload`, `packet_out` or `policy`.
pub static UNINSPECTED: Metric = Metric::counter(
    "weir_uninspected_packets_total",
    "Packets that were let through without inspection, by the cause.",
);
/// Upcalls and inspections alike.
pub static JOBS: Metric = Metric::counter(
    "weir_surge_jobs_total",
    "Packets that entered the surge queue.",
);
/// Whether or not the packet was forwarded all the same.
pub static SHED: Metric = Metric::counter(
    "weir_surge_shed_packets_total",
    "Packets whose job was given up.",
);
/// They are among [`SHED`].
pub static EXPIRED: Metric = Metric::counter(
    "weir_surge_expired_packets_total",
    "Packets whose job was given up because it had waited past the deadline.",
);
/// A packet that cannot be marked is dropped instead, for the reason `congestion`.
pub static MARKED: Metric = Metric::counter(
    "weir_ecn_marked_packets_total",
    "Packets that were marked to tell their sender to slow down.",
);
/// Copies that wait for inspection alone are among them.
pub static QUEUE_DEPTH: Metric =
    Metric::gauge("weir_surge_queue_packets", "Packets in the surge queue.");
pub(crate) static QUEUE_DELAY: Metric = Metric::histogram(
    "weir_surge_delay_seconds",
    "How long the packets that were served had waited.",
);
