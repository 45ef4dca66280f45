//! What inspection has to tell.
//!
//! A worker only gathers the facts. Hashing, formatting and writing fall to whoever takes the event.

mod alert;
mod app_frame;
mod details;
mod eve;
mod fast;
mod flow;
mod headers;
mod ids;
mod line;
mod listed;
mod options;
mod rate_limit;
mod record;
mod writer;

pub(crate) use self::app_frame::frame_fields;
pub(crate) use self::details::{Carrier, Details, EthernetFields, History, Payload};
pub use self::eve::Provenance;
pub(crate) use self::headers::{arp_fields, header_fields, link_type};
pub use self::listed::Listed;
pub use self::options::EveOptions;
pub(crate) use self::rate_limit::RateLimit;
pub(crate) use self::record::{Body, FlowEnd, Subject};
pub use self::record::{Event, EventSink};
