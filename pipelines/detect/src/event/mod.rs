//! What inspection has to tell.
//!
//! A worker only gathers the facts. Hashing, formatting and writing fall to whoever takes the event.

mod alert;
mod app_frame;
mod details;
mod eve;
mod evidence;
mod fast;
mod filter;
mod flow;
mod headers;
mod http;
mod http_message;
mod ids;
mod line;
mod listed;
mod options;
mod packet;
mod protocol_name;
mod rate_limit;
mod record;
mod spelling;
mod tunnel;
mod variables;
mod writer;
mod xff;

pub(crate) use self::app_frame::frame_fields;
pub(crate) use self::details::{Details, EthernetFields, History, Payload, Reject};
pub use self::eve::Provenance;
pub(crate) use self::headers::{arp_fields, header_fields};
pub(crate) use self::http_message::HttpMessage;
pub use self::listed::Listed;
pub use self::options::{EveOptions, HttpOptions};
pub(crate) use self::packet::LoggedPacket;
pub(crate) use self::rate_limit::RateLimit;
pub(crate) use self::record::{Body, FlowEnd, Subject};
pub use self::record::{Event, EventSink};
pub(crate) use self::tunnel::Carrier;
pub use self::xff::Xff;
