//! DNS over UDP and TCP. Each message is a transaction of its own.
//!
//! Only the questions are read at once. The message is kept, and the rest is read if an event needs it.

mod message;
mod record;

use weir_stream::{Direction, Tuple};

use self::message::{HEADER_LEN, MAX_QUESTIONS, Reader};
use crate::cursor::Cursor;
use crate::descriptor::parser;
use crate::messages::{Datagrams, Message, Prefixed};
use crate::probe::ProbeResult;
use crate::registry::describe;
use crate::transaction::Half;
use crate::{AppProto, Buffer, Event, Limit, Log};

describe! {
    protocol Dns {
        name: "dns",
        tcp_probe: Some(probe_stream),
        probed_last: true,
        tcp_parser: Some(parser::<Prefixed<Dns, 2>>),
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Datagrams<Dns>>),
        always_parsed: true,
        log: Some(Log::Dns),
    }

    buffers {
        DnsQuery  "dns.query",  &[AppProto::Dns], REQUEST, Opened, Many;
        DnsOpcode "dns.opcode", &[AppProto::Dns], BOTH,    Opened, Value;
    }

    keywords {
        "dns_query",  DnsQuery,  Sticky;
        "dns.opcode", DnsOpcode, Number;
    }

    events Dns {
        DnsMalformed     "dns.malformed_data";
        DnsNotRequest    "dns.not_request";
        DnsNotResponse   "dns.not_response";
        DnsZFlagSet      "dns.z_flag_set";
        DnsInvalidOpcode "dns.invalid_opcode";
    }

    record Dns "Each DNS query and answer" {
        name: "dns",
        needs: &[],
        in_alert: record::in_alert,
        in_log: Some(record::in_log),
    }
}

const PORT: u16 = 53;
/// NetBIOS names, multicast DNS and LLMNR borrow the format, but rules about DNS do not mean them.
const LOOK_ALIKE_PORTS: [u16; 3] = [137, 5353, 5355];
const CLASS_IN: u16 = 1;
/// Nor are more read once a message and its names take this many times its size.
const MAX_GROWTH: usize = 4;
/// The fewest bytes of a question, or of a record that a sloppy server has cut short.
const MIN_ENTRY: usize = 5;

/// Judges a datagram. Away from the usual port, only a plain query is good enough.
fn probe(message: &[u8], tuple: &Tuple) -> ProbeResult {
    probe_start(message, message.len(), tuple)
}

/// Judges the start of a TCP stream.
fn probe_stream(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    let mut bytes = Cursor(bytes);
    match bytes.length(2) {
        Some(len) => probe_start(bytes.take(len).unwrap_or(bytes.0), len, tuple),
        None => ProbeResult::Short,
    }
}

/// Judges the `start` of a message of `len` bytes.
fn probe_start(start: &[u8], len: usize, tuple: &Tuple) -> ProbeResult {
    let ports = [tuple.src_port, tuple.dst_port];
    let usual_port = ports.contains(&PORT);
    let cut_short = if start.len() < len {
        ProbeResult::Short
    } else {
        ProbeResult::None
    };
    if !usual_port && (len > 512 || LOOK_ALIKE_PORTS.iter().any(|port| ports.contains(port))) {
        return ProbeResult::None;
    }
    let Some((header, mut reader)) = Reader::new(start) else {
        return cut_short;
    };
    let entries: usize = header.counts.iter().map(|&count| usize::from(count)).sum();
    let plausible = match usual_port {
        true => {
            header.opcode_is_known()
                && HEADER_LEN + MIN_ENTRY * entries <= len
                && (entries > 0 || len == HEADER_LEN)
        }
        false => header.is_plain_query(),
    };
    if !plausible {
        return ProbeResult::None;
    }
    for _ in 0..header.counts[0].min(MAX_QUESTIONS) {
        match reader.question(|_| ()) {
            Some((_, class)) if usual_port || class == CLASS_IN => {}
            Some(_) => return ProbeResult::None,
            None => return cut_short,
        }
    }
    if !usual_port && entries == 1 && reader.position() != len {
        return ProbeResult::None;
    }
    ProbeResult::Is(AppProto::Dns, Some(header.direction()))
}

#[derive(Debug, Default)]
struct Dns;

impl Message for Dns {
    fn read(half: &mut Half, direction: Direction, message: &[u8]) -> Option<()> {
        half.store(message);
        half.detail = message.len() as u64;
        let read = read_questions(half, direction, message);
        if read.is_none() {
            half.raise(Event::DnsMalformed);
        }
        read
    }
}

fn read_questions(half: &mut Half, direction: Direction, message: &[u8]) -> Option<()> {
    let (header, mut reader) = Reader::new(message)?;
    if header.direction() != direction {
        half.raise([Event::DnsNotRequest, Event::DnsNotResponse][direction.index()]);
    }
    if header.reserved_flag() {
        half.raise(Event::DnsZFlagSet);
    }
    if !header.opcode_is_known() {
        half.raise(Event::DnsInvalidOpcode);
    }
    half.put_number(Buffer::DnsOpcode, header.opcode().into());
    if [direction, header.direction()] == [Direction::ToServer; 2] {
        for nth in 0..header.counts[0] {
            let start = half.arena.len();
            if nth == MAX_QUESTIONS || start > MAX_GROWTH * message.len() {
                half.reach(Limit::Parts);
                break;
            }
            reader.question(|text| half.arena.extend_from_slice(text))?;
            if half.arena.len() > start {
                half.mark(Buffer::DnsQuery, start..half.arena.len());
            }
        }
    }
    Some(())
}
