//! What inspection has to tell.
//!
//! A worker only gathers the facts. Hashing, formatting and writing fall to whoever takes the event.

mod eve;
mod ids;
mod line;
mod listed;
mod rate_limit;
mod record;

pub use self::eve::Provenance;
pub use self::listed::Listed;
pub(crate) use self::rate_limit::RateLimit;
pub(crate) use self::record::{Body, Subject};
pub use self::record::{Event, EventSink};
