//! RDP (MS-RDPBCGR), until it is encrypted. A transaction is one step of the connection sequence.

mod client;
mod negotiation;

use weir_stream::Direction::{self, ToClient};
use weir_stream::Tuple;

use crate::cursor::Cursor;
use crate::descriptor::parser;
use crate::framing::{Frame, Framed, Framing, Length};
use crate::json::Object;
use crate::parser::{Sink, Stop};
use crate::probe::{CLIENT, ProbeResult, on_port};
use crate::registry::describe;
use crate::text::hex;
use crate::{AppProto, Log, ber};

const PORT: u16 = 3389;
const TPKT: u8 = 3;
const CONNECTION_REQUEST: u8 = 0xe0;
const CONNECTION_CONFIRM: u8 = 0xd0;
const DATA: u8 = 0xf0;
const TLS_HANDSHAKE: u8 = 22;
const TLS_CERTIFICATE: u8 = 11;
/// How much of the server's TLS handshake is searched for its certificates.
const MAX_HANDSHAKE: usize = 64 << 10;

describe! {
    protocol Rdp {
        name: "rdp",
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Framed<Rdp>>),
        log: Some(Log::Rdp),
    }

    record Rdp "Each step of an RDP connection, until it is encrypted" {
        name: "rdp",
        sender: crate::messages::sender,
    }
}

/// Other protocols also run over X.224, so away from the usual port it takes RDP's cookie.
fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    if let [
        TPKT,
        0,
        _,
        _,
        _,
        CONNECTION_REQUEST,
        _,
        _,
        _,
        _,
        _,
        rest @ ..,
    ] = bytes
        && rest.starts_with(b"Cookie: msts")
    {
        return ProbeResult::Is(AppProto::Rdp, CLIENT);
    }
    on_port(AppProto::Rdp, PORT, tuple, || {
        Some(
            *bytes.first()? == TPKT
                && matches!(
                    *bytes.get(5)?,
                    CONNECTION_REQUEST | CONNECTION_CONFIRM | DATA
                ),
        )
    })
}

#[derive(Debug, Default)]
struct Rdp {
    /// The server's TLS handshake messages, from the first that is not whole.
    handshake: Vec<u8>,
}

fn log(direction: Direction, event_type: &'static str, fields: Object, sink: &mut Sink<'_>) {
    let transaction = sink.transactions.begin_one_way(direction);
    let id = transaction.id() + 1;
    let half = transaction.update(direction);
    *half.record() = Object::default()
        .with("tx_id", id)
        .with("event_type", event_type);
    half.record().extend(fields);
    half.complete();
}

/// The serial number of an X.509 certificate, without leading zeros.
fn serial(mut certificate: Cursor<'_>) -> Option<String> {
    const SEQUENCE: u8 = 0x30;
    const INTEGER: u8 = 2;
    let mut signed = ber::expect(&mut ber::expect(&mut certificate, SEQUENCE)?, SEQUENCE)?;
    let mut first_two = std::iter::from_fn(|| ber::next(&mut signed)).take(2);
    let digits = hex(first_two.find(|field| field.0 == INTEGER)?.1.0, None);
    Some(format!("{:0>1}", digits.trim_start_matches('0')))
}

impl Rdp {
    fn read_handshake(&mut self, fragment: &[u8], sink: &mut Sink<'_>) -> Result<(), Stop> {
        self.handshake.extend_from_slice(fragment);
        let (mut rest, mut read) = (Cursor(&self.handshake), 0);
        while let Some((kind, mut body)) = rest.u8().zip(rest.prefixed(3)) {
            if kind == TLS_CERTIFICATE {
                let mut chain = body.prefixed(3).ok_or(Stop::Lost)?;
                let serials =
                    Vec::from_iter(std::iter::from_fn(|| chain.prefixed(3)).filter_map(serial));
                log(
                    ToClient,
                    "tls_handshake",
                    Object::default().with("x509_serials", serials),
                    sink,
                );
                return Err(Stop::Opaque);
            }
            read = self.handshake.len() - rest.0.len();
        }
        self.handshake.drain(..read);
        if self.handshake.len() > MAX_HANDSHAKE {
            Err(Stop::Lost)
        } else {
            Ok(())
        }
    }
}

impl Framing for Rdp {
    fn length(&self, _: Direction, start: &[u8]) -> Length {
        match *start {
            [TPKT, _, 0, 0..7, ..] => Length::Invalid,
            [TPKT, _, high, low, ..] => Length::Is(u16::from_be_bytes([high, low]).into()),
            [TLS_HANDSHAKE, _, _, high, low, ..] => {
                Length::Is(5 + usize::from(u16::from_be_bytes([high, low])))
            }
            [TPKT | TLS_HANDSHAKE, ..] => Length::Short,
            _ => Length::Invalid,
        }
    }

    fn read(
        &mut self,
        direction: Direction,
        frame: Frame<'_>,
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        match frame.bytes {
            _ if !sink.is_recorded(Log::Rdp) => return Err(Stop::Opaque),
            _ if frame.missing > 0 => return Err(Stop::Lost),
            [TLS_HANDSHAKE, _, _, _, _, fragment @ ..] if direction == ToClient => {
                self.read_handshake(fragment, sink)?;
            }
            [
                TPKT,
                _,
                _,
                _,
                _,
                CONNECTION_REQUEST,
                _,
                _,
                _,
                _,
                _,
                rest @ ..,
            ] => {
                log(
                    direction,
                    "initial_request",
                    negotiation::request(rest),
                    sink,
                );
            }
            [
                TPKT,
                _,
                _,
                _,
                _,
                CONNECTION_CONFIRM,
                _,
                _,
                _,
                _,
                _,
                rest @ ..,
            ] => {
                log(
                    direction,
                    "initial_response",
                    negotiation::response(rest),
                    sink,
                );
            }
            // The tags of T.125's Connect-Initial and Connect-Response.
            [TPKT, _, _, _, _, DATA, _, 0x7f, 0x65, rest @ ..] => {
                log(direction, "connect_request", client::describe(rest), sink);
            }
            [TPKT, _, _, _, _, DATA, _, 0x7f, 0x66, ..] => {
                log(direction, "connect_response", Object::default(), sink);
                return Err(Stop::Opaque);
            }
            _ => {}
        }
        Ok(())
    }

    /// What is neither TPKT nor a TLS handshake comes after the connection sequence.
    fn reject(&mut self, _: Direction, _: &mut Sink<'_>) -> Stop {
        Stop::Opaque
    }

    fn heap_bytes(&self) -> usize {
        self.handshake.capacity()
    }
}
