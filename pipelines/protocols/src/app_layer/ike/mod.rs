//! IKE, versions 1 (RFC 2408 and RFC 2409) and 2 (RFC 7296). Each message is a transaction.

mod message;
mod names;
mod v1;
mod v2;

use weir_stream::{Direction, Tuple};

use self::message::Header;
use crate::descriptor::parser;
use crate::json::Object;
use crate::messages::{self, Datagrams, MessageParser};
use crate::parser::Sink;
use crate::probe::ProbeResult;
use crate::registry::describe;
use crate::text::hex;
use crate::transaction::Half;
use crate::{AppProto, Buffer, Event, Log};

const IKE: &[AppProto] = &[AppProto::Ike];

describe! {
    protocol Ike {
        name: "ike",
        rule_names: &[("ikev2", IKE)],
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Datagrams<Ike>>),
        log: Some(Log::Ike),
    }

    buffers {
        IkeInitiatorSpi      "ike.init_spi",                    IKE, REQUEST,  Opened, One;
        IkeResponderSpi      "ike.resp_spi",                    IKE, RESPONSE, Opened, One;
        IkeVendor            "ike.vendor",                      IKE, REQUEST,  Opened, Many;
        IkeKeyExchange       "ike.key_exchange_payload",        IKE, BOTH,     Opened, Many;
        IkeNonce             "ike.nonce_payload",               IKE, BOTH,     Opened, Many;
        IkeExchangeType      "ike.exchtype",                    IKE, BOTH,     Opened, Value;
        IkeKeyExchangeLength "ike.key_exchange_payload_length", IKE, BOTH,     Opened, Values;
        IkeNonceLength       "ike.nonce_payload_length",        IKE, BOTH,     Opened, Values;
        IkeChosenAttribute   "ike.chosen_sa_attribute",         IKE, RESPONSE, Opened, Values;
    }

    keywords {
        "ike.exchtype",                    IkeExchangeType,      Integer { bits: 8, names: &[] };
        "ike.key_exchange_payload_length", IkeKeyExchangeLength, Integer { bits: 32, names: &[] };
        "ike.nonce_payload_length",        IkeNonceLength,       Integer { bits: 32, names: &[] };
        "ike.chosen_sa_attribute",         IkeChosenAttribute,   Attribute(names::ATTRIBUTES);
    }

    events Ike {
        IkeMalformed              "ike.malformed_data";
        IkeWeakEncryption         "ike.weak_crypto_enc";
        IkeWeakPrf                "ike.weak_crypto_prf";
        IkeWeakIntegrity          "ike.weak_crypto_auth";
        IkeWeakGroup              "ike.weak_crypto_dh";
        IkeNoGroup                "ike.weak_crypto_no_dh";
        IkeNoIntegrity            "ike.weak_crypto_no_auth";
        IkeNoEncryption           "ike.no_encryption";
        IkeInvalidProposal        "ike.invalid_proposal";
        IkeUnknownProposal        "ike.unknown_proposal";
        IkeMultipleServerProposal "ike.multiple_server_proposal";
    }

    record Ike "Each IKE message" {
        name: "ike",
        sender: messages::sender,
    }
}

const PORT: u16 = 500;
/// Behind a NAT, IKE shares this port with ESP, and its messages follow four zeros (RFC 3948).
const NAT_PORT: u16 = 4500;

/// The message in a datagram, unless that holds ESP or keeps a NAT's mapping alive.
fn unwrap<'d>(datagram: &'d [u8], tuple: &Tuple) -> Option<&'d [u8]> {
    let ports = [tuple.src_port, tuple.dst_port];
    match ports.contains(&PORT) {
        true => Some(datagram),
        false => datagram
            .strip_prefix(&[0; 4])
            .filter(|_| ports.contains(&NAT_PORT)),
    }
}

fn probe(datagram: &[u8], tuple: &Tuple) -> ProbeResult {
    match unwrap(datagram, tuple).and_then(Header::parse) {
        Some((header, _)) => ProbeResult::Is(AppProto::Ike, header.sender()),
        None => ProbeResult::None,
    }
}

/// What later records repeat from earlier messages. It is kept only while records are made.
#[derive(Debug, Default)]
struct Ike {
    /// The algorithms that the responder has chosen.
    chosen: Object,
    first_version: v1::Negotiation,
}

impl MessageParser for Ike {
    fn message(&mut self, direction: Direction, datagram: &[u8], sink: &mut Sink<'_>) {
        let is_recorded = sink.is_recorded(Log::Ike);
        if let Some(message) = sink.tuple.and_then(|tuple| unwrap(datagram, &tuple)) {
            messages::transact(direction, sink, |half| {
                self.read(half, direction, message, is_recorded)
            });
        }
    }

    fn is_replaceable(&self) -> bool {
        self.chosen.is_empty() && self.first_version.is_empty()
    }

    fn heap_bytes(&self) -> usize {
        self.chosen.heap_bytes() + self.first_version.heap_bytes()
    }
}

impl Ike {
    fn read(&mut self, half: &mut Half, direction: Direction, message: &[u8], is_recorded: bool) {
        let Some((header, body)) = Header::parse(message) else {
            return half.raise(Event::IkeMalformed);
        };
        let spis = header.spis.map(|spi| hex(spi, None));
        let own = [Buffer::IkeInitiatorSpi, Buffer::IkeResponderSpi][direction.index()];
        half.put(own, spis[direction.index()].as_bytes());
        half.put_number(Buffer::IkeExchangeType, header.exchange.into());
        let payloads = header.payloads(half, body);
        let is_first = header.major == 1;
        match is_first {
            true => v1::put(half, direction, &payloads),
            false => v2::put(half, direction, &payloads),
        }
        if !is_recorded {
            return;
        }
        let details = match is_first {
            true => self
                .first_version
                .describe(&header, direction, &payloads, &mut self.chosen),
            false => v2::describe(&header, &payloads, &mut self.chosen),
        };
        let ([initiator, responder], ike) = (spis, half.record());
        ike.put("version_major", header.major);
        ike.put("version_minor", header.minor);
        ike.put("init_spi", initiator);
        ike.put("resp_spi", responder);
        ike.put("message_id", header.id);
        ike.put("exchange_type", header.exchange);
        if is_first || !header.is_from_initiator() {
            ike.extend(self.chosen.clone());
        }
        ike.extend(details);
    }
}
