//! The tracker's metrics. A refused commit is a drop, and is counted with the other drops.

use weir_measure::Metric;

pub static CONNECTIONS: Metric = Metric::gauge(
    "weir_conntrack_connections",
    "Connections in the tracker's table, by whether a new one may evict them.",
);
pub static LIMIT: Metric = Metric::gauge(
    "weir_conntrack_limit",
    "The most connections that the tracker's table holds.",
);
pub static COMMITTED: Metric = Metric::counter(
    "weir_conntrack_committed_total",
    "Connections added to the tracker's table.",
);
pub static REMOVED: Metric = Metric::counter(
    "weir_conntrack_removed_total",
    "Connections that left the tracker's table, by reason.",
);
pub static EXPECTATIONS: Metric = Metric::counter(
    "weir_conntrack_expectations_total",
    "Data connections that the FTP and TFTP helpers saw negotiated.",
);
pub static INVALID: Metric = Metric::counter(
    "weir_conntrack_invalid_total",
    "Packets that the tracker found invalid, by reason.",
);

/// Why a packet is `+inv`.
#[derive(Clone, Copy, Debug)]
pub enum Invalid {
    /// A bad length or checksum, port zero, or an ICMP type that is neither a query nor an error.
    Malformed,
    /// It has no connection, and cannot begin one.
    NoConnection,
    /// A TCP segment outside its connection's windows, or with flags that make no sense.
    OutOfWindow,
}

impl Invalid {
    pub const NAMES: [&str; 3] = ["malformed", "no_connection", "out_of_window"];
}
