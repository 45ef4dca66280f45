//! Recognises application protocols and parses them into transactions for inspection.
//!
//! A worker has one [`Parsers`], and each of its connections a [`Session`]. The caller feeds a session
//! the connection's bytes, inspects the [`Transaction`]s that have news, and calls
//! [`Session::release`]. How the bytes are cut into chunks does not change the buffers.

#![forbid(unsafe_code)]

mod ber;
mod bit_set;
mod buffer;
mod carry;
mod context;
mod cursor;
mod dcerpc;
mod dns;
mod event;
mod ftp;
mod http;
mod http1;
mod http2;
mod json;
mod kerberos;
mod messages;
mod parser;
mod parsers;
mod postgres;
mod protocol;
mod recent;
mod recognise;
mod session;
mod sip;
mod smb;
mod smtp;
mod snmp;
mod ssh;
mod text;
mod tls;
mod transaction;
mod transfers;

pub use ber::BerHeader;
pub use buffer::{Buffer, BufferSet, Progress};
pub use context::Context;
pub use event::{Event, EventSet};
pub use parsers::Parsers;
pub use protocol::{AppProto, ProtocolSet, Recognition};
pub use session::{Origin, Session};
pub use transaction::{BODY_LIMIT, Instance, Transaction};
