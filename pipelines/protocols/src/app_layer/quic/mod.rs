//! QUIC. Each packet with a long header is a transaction, until its sender's hello has been read.
//!
//! Anyone can derive the keys of Initial packets, which carry the hellos. All else stays encrypted.

mod frames;
mod google;
mod hello;
mod packet;
mod parser;
mod protection;
mod version;

use weir_stream::Tuple;

use self::packet::{Packet, has_short_header};
use self::parser::Quic;
use crate::descriptor::parser;
use crate::messages;
use crate::probe::{ProbeResult, uses_any};
use crate::registry::describe;
use crate::{AppProto, Log};

describe! {
    protocol Quic {
        name: "quic",
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Quic>),
        surcharge: Some(surcharge),
        log: Some(Log::Quic),
    }

    buffers {
        QuicVersion   "quic.version",    &[AppProto::Quic], BOTH,    Opened, Token;
        QuicSni       "quic.sni",        &[AppProto::Quic], REQUEST, Opened, One;
        QuicUserAgent "quic.ua",         &[AppProto::Quic], REQUEST, Opened, One;
        QuicCyuHash   "quic.cyu.hash",   &[AppProto::Quic], REQUEST, Opened, Many;
        QuicCyuString "quic.cyu.string", &[AppProto::Quic], REQUEST, Opened, Many;
    }

    events Quic {
        QuicFailedDecrypt "quic.failed_decrypt",       needs QuicSni;
        QuicErrorOnData   "quic.error_on_data",        needs QuicSni;
        QuicCryptoTooLong "quic.crypto_frag_too_long", needs QuicSni;
    }

    record Quic "Each QUIC packet up to its sender's hello" {
        name: "quic",
        sender: messages::sender,
    }
}

const PORTS: [u16; 2] = [443, 80];
/// The most packets of a datagram that are read. A sender has use for four.
const MAX_COALESCED: usize = 8;
/// Rough cycles to derive a packet's keys and open it.
const DECRYPTION_COST: u64 = 12_000;

/// A version that is not known says too little, except on the usual ports and in the forms that QUIC
/// reserves for negotiation. A short header, which is all that follows a handshake, counts on port 443 only.
fn probe(datagram: &[u8], tuple: &Tuple) -> ProbeResult {
    let is_usual = uses_any(PORTS, tuple);
    match Packet::next(&mut { datagram }) {
        Some(packet) if packet.version.is_known() && (is_usual || packet.is_initial) => {
            ProbeResult::Is(AppProto::Quic, None)
        }
        Some(packet) if is_usual && packet.version.is_for_negotiation() => {
            ProbeResult::Is(AppProto::Quic, None)
        }
        None if [tuple.src_port, tuple.dst_port].contains(&PORTS[0])
            && has_short_header(datagram) =>
        {
            ProbeResult::Is(AppProto::Quic, None)
        }
        _ => ProbeResult::None,
    }
}

fn surcharge(mut datagram: &[u8]) -> u64 {
    let packets = std::iter::from_fn(|| Packet::next(&mut datagram)).take(MAX_COALESCED);
    DECRYPTION_COST * packets.filter(|packet| packet.is_initial).count() as u64
}
