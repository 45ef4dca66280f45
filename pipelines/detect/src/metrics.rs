//! The metrics that are also shown to people, in summaries and warnings.

pub use crate::counts::{
    ALERTS, BLOCKED_CONNECTIONS, BYTES, CHECKSUMS, MALFORMED, PACKETS, UNOPENED, limits_reached,
};
