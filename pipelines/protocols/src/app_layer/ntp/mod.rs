//! NTP (RFC 5905). Each message that carries time is a transaction.

use weir_stream::{Direction, Tuple};

use crate::descriptor::parser;
use crate::json::Object;
use crate::messages::{self, Datagrams, Message};
use crate::probe::ProbeResult;
use crate::registry::describe;
use crate::text::hex;
use crate::transaction::Half;
use crate::{AppProto, Buffer, Event, Log, Transaction};

describe! {
    protocol Ntp {
        name: "ntp",
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Datagrams<Ntp>>),
        log: Some(Log::Ntp),
    }

    buffers {
        NtpVersion   "ntp.version",      &[AppProto::Ntp], BOTH, Opened, Value;
        NtpMode      "ntp.mode",         &[AppProto::Ntp], BOTH, Opened, Value;
        NtpStratum   "ntp.stratum",      &[AppProto::Ntp], BOTH, Opened, Value;
        NtpReference "ntp.reference_id", &[AppProto::Ntp], BOTH, Opened, One;
    }

    keywords {
        "ntp.version", NtpVersion, Integer { bits: 8, names: &[] };
        "ntp.mode",    NtpMode,    Integer { bits: 8, names: MODES };
        "ntp.stratum", NtpStratum, Integer { bits: 8, names: &[] };
    }

    events Ntp {
        NtpMalformed "ntp.malformed_data";
    }

    record Ntp "Each NTP message" {
        name: "ntp",
        in_alert: record,
        sender: messages::sender,
    }
}

const PORT: u16 = 123;
const HEADER_LEN: usize = 48;
const REFERENCE: std::ops::Range<usize> = 12..16;
const MODES: crate::names::Table = &[
    ("reserved", 0),
    ("symmetric_active", 1),
    ("symmetric_passive", 2),
    ("client", 3),
    ("server", 4),
    ("broadcast", 5),
    ("control", 6),
    ("private", 7),
];
/// This mode and the next have formats of their own.
const CONTROL: u8 = 6;

fn version_and_mode(message: &[u8]) -> Option<(u8, u8)> {
    let first = message.first()?;
    Some((first >> 3 & 7, first & 7))
}

fn probe(message: &[u8], tuple: &Tuple) -> ProbeResult {
    let is_usual = [tuple.src_port, tuple.dst_port].contains(&PORT);
    match version_and_mode(message) {
        Some((3 | 4, _)) if is_usual && message.len() >= HEADER_LEN => {
            ProbeResult::Is(AppProto::Ntp, None)
        }
        _ => ProbeResult::None,
    }
}

#[derive(Debug, Default)]
struct Ntp;

impl Message for Ntp {
    fn read(half: &mut Half, _: Direction, message: &[u8]) -> Option<()> {
        let (version, mode) = version_and_mode(message)?;
        half.put(Buffer::NtpVersion, &[version]);
        half.put(Buffer::NtpMode, &[mode]);
        match message.first_chunk::<HEADER_LEN>() {
            _ if mode >= CONTROL => {}
            Some(header) => {
                half.put(Buffer::NtpStratum, &header[1..2]);
                half.put(Buffer::NtpReference, &header[REFERENCE]);
            }
            None => half.raise(Event::NtpMalformed),
        }
        Some(())
    }
}

fn record(transaction: &Transaction) -> Option<Object> {
    let half = transaction.half(messages::sender(transaction));
    let mut ntp = Object::default();
    for (name, buffer) in [
        ("version", Buffer::NtpVersion),
        ("mode", Buffer::NtpMode),
        ("stratum", Buffer::NtpStratum),
    ] {
        ntp.put_some(name, half.get(buffer).map(|value| value[0]));
    }
    Some(ntp.with(
        "reference_id",
        hex(half.get(Buffer::NtpReference)?, Some(b':')),
    ))
}
