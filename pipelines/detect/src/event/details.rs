//! What an event says beyond the fields of weir's default format.
//!
//! Workers gather these only if an output will write them.

use std::ops::Range;
use std::sync::Arc;

use weir_protocols::json::Object;
use weir_protocols::{ProtocolChange, Recognition};
use weir_stream::Traffic;

use super::http_message::HttpMessage;
use super::packet::LoggedPacket;
use super::tunnel::Carrier;
use crate::variables::Variables;

/// Of one event.
#[derive(Clone, Debug, Default)]
pub(crate) struct Details {
    /// The JSON of the entries that the rule found in sets and of the groups that it captured, by name.
    pub alert_context: Vec<(Arc<str>, Box<str>)>,
    /// Where its packet came from, as `pkt_src` says it.
    pub source: Option<&'static str>,
    pub ethernet: Option<EthernetFields>,
    pub tunnel: Option<Carrier>,
    pub flowbits: Vec<Arc<str>>,
    pub flowints: Vec<(Arc<str>, u32)>,
    pub variables: Variables,
    pub history: History,
    /// What each side was recognised as.
    pub protocols: [Recognition; 2],
    pub packet: Option<LoggedPacket>,
    pub payload: Option<Payload>,
    /// The `frame` that its rule has matched.
    pub app_frame: Option<Object>,
    /// How far its transaction has come, by direction.
    pub progress: Option<[&'static str; 2]>,
    pub is_transaction_guessed: bool,
    pub is_dropped: bool,
    pub reject: Option<Reject>,
    /// The request and the response of its transaction, or nothing.
    pub http: Vec<HttpMessage>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct EthernetFields {
    pub src: [u8; 6],
    pub dst: [u8; 6],
    pub ether_type: u16,
}

/// What a `reject` has sent.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reject {
    pub target: &'static str,
    pub notice: &'static str,
}

#[derive(Clone, Debug)]
pub(crate) struct Payload {
    pub bytes: Vec<u8>,
    pub is_stream: bool,
    /// The size of the gap right before them.
    pub missing: u64,
}

/// What has to be noted while a connection lasts, for its records.
#[derive(Clone, Debug, Default)]
pub(crate) struct History {
    /// By side.
    pub senders: [Sender; 2],
    /// Its VLAN ids, unless those of its tuple are all.
    pub vlans: Vec<u16>,
    /// That of ESP.
    pub spi: Option<u32>,
    pub has_parser_failed: bool,
    /// Its latest change of protocol.
    pub change: Option<ProtocolChange>,
}

/// What one end's packets have had.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sender {
    /// The type and code of the first.
    pub icmp: Option<(u8, u8)>,
    /// The least and the greatest.
    pub ttl: Option<(u8, u8)>,
    /// This end's, whether it sent or received.
    pub macs: Vec<[u8; 6]>,
    /// The errors that have answered the other end's packets.
    pub icmp_errors: Traffic,
    /// The latest gap in its stream.
    pub gap: Range<u64>,
}

impl Sender {
    const MAX_MACS: usize = 10;

    pub fn note_ttl(&mut self, ttl: u8) {
        let (least, most) = self.ttl.unwrap_or((ttl, ttl));
        self.ttl = Some((least.min(ttl), most.max(ttl)));
    }

    pub fn note_mac(&mut self, mac: [u8; 6]) {
        if self.macs.len() < Self::MAX_MACS && !self.macs.contains(&mac) {
            self.macs.push(mac);
        }
    }
}

impl History {
    pub fn heap_bytes(&self) -> usize {
        let macs = self.senders.iter().map(|it| size_of_val(&it.macs[..]));
        size_of::<Self>() + size_of_val(&self.vlans[..]) + macs.sum::<usize>()
    }
}
