//! PostgreSQL, as far as the point where it turns to TLS or does not.

use weir_stream::{Direction, Tuple};

use crate::AppProto;
use crate::descriptor::parser;
use crate::parser::{Parser, Sink, Stop};
use crate::probe::ProbeResult;
use crate::registry::describe;

describe! {
    protocol Postgres {
        name: "pgsql",
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Postgres>),
        always_parsed: true,
    }
}

/// A client opens by asking for TLS or GSS encryption, or with the start-up message of version 3.
fn probe(bytes: &[u8], _: &Tuple) -> ProbeResult {
    match bytes {
        [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f | 0x30, ..]
        | [0, 0, 0..=3, _, 0, 3, 0, 0..=2, b'a'..=b'z', ..] => {
            ProbeResult::Is(AppProto::Postgres, Some(Direction::ToServer))
        }
        [0, 0, ..] if bytes.len() < 9 => ProbeResult::Short,
        _ => ProbeResult::None,
    }
}

#[derive(Debug, Default)]
struct Postgres;

impl Parser for Postgres {
    fn read(&mut self, direction: Direction, input: &[u8], _: &mut Sink<'_>) -> Result<(), Stop> {
        match (direction, input) {
            // After a refusal the client may ask for the other kind of encryption.
            (Direction::ToServer, _) | (_, b"N") => Ok(()),
            (_, [b'S', rest @ ..]) => Err(Stop::upgrade(rest)),
            _ => Err(Stop::Opaque),
        }
    }

    fn gap(&mut self, _: Direction, _: u64, _: &mut Sink<'_>) -> Result<(), Stop> {
        Err(Stop::Opaque)
    }

    fn heap_bytes(&self) -> usize {
        0
    }
}
