//! Each protocol's buffers, from conversations that go through real packets and a real table.
//!
//! Every conversation given to `talk::read` is also cut at random, which must change nothing, and
//! damaged at random, which must not panic.

mod datagrams;
mod dcerpc;
mod descriptors;
mod directories;
mod dns;
mod files;
mod frames;
mod http1;
mod http2;
mod http_records;
mod ike;
mod industrial;
mod loggers;
mod mail_and_files;
mod nfs;
mod quic;
mod secure;
mod service_frames;
mod sessions;
mod sip;
mod smb;
mod streams;
mod talk;
mod web_frames;
mod websocket;
