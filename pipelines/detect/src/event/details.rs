//! What an event says beyond the fields of weir's default format.
//!
//! Workers gather these only if an output will write them.

use std::ops::RangeInclusive;
use std::sync::Arc;

use weir_packet::header::ip_proto;
use weir_packet::{Decoder, Link};
use weir_protocols::AppProto;
use weir_protocols::json::Object;
use weir_stream::Tuple;

/// Of one event.
#[derive(Clone, Debug, Default)]
pub(crate) struct Details {
    /// The JSON objects of the entries that the rule found, each with its name.
    pub dataset_entries: Vec<(Arc<str>, Box<str>)>,
    /// Where its packet came from, as `pkt_src` says it.
    pub source: Option<&'static str>,
    pub ethernet: Option<EthernetFields>,
    pub tunnel: Option<Carrier>,
    pub flowbits: Vec<Arc<str>>,
    pub flowints: Vec<(Arc<str>, u32)>,
    pub history: History,
    pub packet: Option<(Vec<u8>, Link)>,
    pub payload: Option<Payload>,
    /// The `frame` that its rule has matched.
    pub app_frame: Option<Object>,
    /// How far its transaction has come, by direction.
    pub progress: Option<[&'static str; 2]>,
    pub is_transaction_guessed: bool,
    pub is_dropped: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct EthernetFields {
    pub src: [u8; 6],
    pub dst: [u8; 6],
    pub ether_type: u16,
}

/// The packet that carries another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Carrier {
    pub tuple: Tuple,
    /// How many tunnels that other is inside.
    pub depth: u8,
    /// The `pkt_src` of that other.
    pub source: &'static str,
}

impl Carrier {
    pub fn new(tuple: Tuple, depth: u8, decoder: &Decoder) -> Self {
        let is_among =
            |ports: &[RangeInclusive<u16>]| ports.iter().any(|it| it.contains(&tuple.dst_port));
        let source = match tuple.protocol {
            ip_proto::UDP if is_among(&decoder.ports.vxlan) => "vxlan encapsulation",
            ip_proto::UDP if is_among(&decoder.ports.geneve) => "geneve encapsulation",
            ip_proto::UDP => "teredo tunnel",
            ip_proto::GRE => "gre tunnel",
            _ if tuple.src.is_ipv4() => "ipv4 tunnel",
            _ => "ipv6 tunnel",
        };
        Self {
            tuple,
            depth,
            source,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Payload {
    pub bytes: Vec<u8>,
    pub is_stream: bool,
}

/// What has to be noted while a connection lasts, for its records.
#[derive(Clone, Debug, Default)]
pub(crate) struct History {
    /// By side.
    pub senders: [Sender; 2],
    /// The protocol from which it switched to the one that it has.
    pub original: Option<AppProto>,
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
        size_of::<Self>() + macs.sum::<usize>()
    }
}
