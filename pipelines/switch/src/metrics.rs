//! The metrics that are also shown to people, in summaries and warnings.

pub use crate::cache::{LOOKUPS, MASKS, MEGAFLOWS};
