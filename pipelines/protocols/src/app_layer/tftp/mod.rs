//! TFTP (RFC 1350): each request is a transaction. The file itself travels between other ports.

use weir_stream::{Direction, Tuple};

use crate::descriptor::parser;
use crate::parser::{Parser, Sink, Stop};
use crate::probe::{CLIENT, ProbeResult};
use crate::registry::describe;
use crate::text::split_once;
use crate::{AppProto, Log};

describe! {
    protocol Tftp {
        name: "tftp",
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Tftp>),
        log: Some(Log::Tftp),
    }

    record Tftp "Each TFTP request" {
        name: "tftp",
    }
}

const PORT: u16 = 69;
const READ: u8 = 1;
const WRITE: u8 = 2;

/// A request to read or write a file.
fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    match bytes {
        [0, READ | WRITE, _, .., 0] if tuple.dst_port == PORT => {
            ProbeResult::Is(AppProto::Tftp, CLIENT)
        }
        _ => ProbeResult::None,
    }
}

#[derive(Debug, Default)]
struct Tftp;

impl Parser for Tftp {
    fn read(
        &mut self,
        direction: Direction,
        input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        if let [0, opcode @ (READ | WRITE), fields @ ..] = input
            && let Some((file, rest)) = split_once(fields, 0)
            && let Some((mode, _options)) = split_once(rest, 0)
        {
            let half = sink.transactions.begin_one_way(direction).update(direction);
            let record = half.record();
            record.put("packet", if *opcode == READ { "read" } else { "write" });
            record.put("file", file);
            record.put("mode", &mode.to_ascii_lowercase()[..]);
            half.complete();
        }
        Ok(())
    }

    fn is_replaceable(&self) -> bool {
        true
    }

    fn heap_bytes(&self) -> usize {
        0
    }
}
