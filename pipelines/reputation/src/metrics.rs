//! The metrics that are also shown to people, in summaries and warnings.

pub use crate::blocklist::UNCHECKED;
pub use crate::counts::REQUESTS;
