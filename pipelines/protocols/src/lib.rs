//! Recognises application protocols and parses them into transactions for inspection.
//!
//! A worker has one [`Parsers`], and each of its connections a [`Session`]. The caller feeds a session
//! the connection's bytes, inspects the [`Transaction`]s that have news, and calls
//! [`Session::release`]. How the bytes are cut into chunks does not change the buffers.

#![forbid(unsafe_code)]
// `register!` goes two deep for each folder.
#![recursion_limit = "512"]

/// A folder for each protocol.
mod app_layer {
    pub(crate) mod bittorrent_dht;
    pub(crate) mod dcerpc;
    pub(crate) mod dhcp;
    pub(crate) mod dnp3;
    pub(crate) mod dns;
    pub(crate) mod doh;
    pub(crate) mod enip;
    pub(crate) mod file;
    pub(crate) mod ftp;
    pub(crate) mod http;
    pub(crate) mod ike;
    pub(crate) mod imap;
    pub(crate) mod kerberos;
    pub(crate) mod ldap;
    pub(crate) mod mdns;
    pub(crate) mod modbus;
    pub(crate) mod mqtt;
    pub(crate) mod nfs;
    pub(crate) mod ntp;
    pub(crate) mod pop3;
    pub(crate) mod postgres;
    pub(crate) mod quic;
    pub(crate) mod rdp;
    pub(crate) mod rfb;
    pub(crate) mod sip;
    pub(crate) mod smb;
    pub(crate) mod smtp;
    pub(crate) mod snmp;
    pub(crate) mod ssh;
    pub(crate) mod telnet;
    pub(crate) mod tftp;
    pub(crate) mod tls;
    pub(crate) mod traffic;
    pub(crate) mod websocket;
}
mod ber;
mod bit_set;
mod buffer;
mod carry;
mod config;
mod cursor;
mod descriptor;
mod draft;
mod event;
mod frames;
mod framing;
pub mod json;
mod keyword;
mod limit;
mod lines;
mod log_set;
mod messages;
mod names;
mod parser;
mod parsers;
mod probe;
mod protocol;
mod recent;
mod recognise;
mod record;
mod registry;
mod scratch;
mod session;
mod text;
mod transaction;
mod transfers;

pub use app_layer::file::FileSettings;
pub use app_layer::smb::{SmbLimits, SmbSettings, SmbType};
pub use app_layer::smtp::EmailFields;
pub use app_layer::tls::TlsFields;
pub use ber::BerHeader;
pub use buffer::{BufferSet, Progress};
pub use config::{Config, Enabled, EveFormat};
pub use event::EventSet;
pub use frames::{AppFrame, FrameSet};
pub use keyword::{FieldTest, Keyword, Names, NumberTest, Syntax};
pub use limit::Limit;
pub use log_set::LogSet;
pub use parsers::Parsers;
pub use protocol::{ProtocolSet, Recognition};
pub use record::Context;
pub use session::{Detection, DetectionEvent, ProtocolChange, RECOGNITION_PATIENCE};
pub use session::{Origin, Position, Session};
pub use transaction::{BODY_LIMIT, Instance, Transaction, Window};

// Probes are tried in this order. A new protocol goes last, so that the others keep their numbers.
registry::register! {
    http,
    file,
    dns,
    tls,
    ssh,
    smtp,
    ftp,
    smb,
    dcerpc,
    kerberos,
    sip,
    snmp,
    tftp,
    postgres,
    traffic,
    pop3,
    websocket,
    mqtt,
    modbus,
    enip,
    rdp,
    rfb,
    bittorrent_dht,
    dnp3,
    telnet,
    imap,
    mdns,
    dhcp,
    ntp,
    ike,
    ldap,
    quic,
    nfs,
    doh,
}
