//! DNS over UDP and TCP. Each message is a transaction of its own.
//!
//! Only the questions are always read. The message is kept, and the rest is read if a rule or an event
//! needs it.

mod message;
mod names;
mod resource;
mod sections;
mod version2;
mod version3;

use weir_stream::{Direction, Tuple};

use self::message::{HEADER_LEN, MAX_QUESTIONS};
pub(crate) use self::message::{Header, Reader};
pub(crate) use self::names::{FLAGS, TYPES};
pub(crate) use self::resource::{Contents, Data, Resource};
pub(crate) use self::sections::Dialect;
pub(crate) use self::version3::{MAX_RECORDS, describe as describe_message};
use crate::cursor::Cursor;
use crate::descriptor::parser;
use crate::json::Object;
use crate::messages::{self, Datagrams, MessageParser, Prefixed};
use crate::parser::Sink;
use crate::probe::ProbeResult;
use crate::registry::describe;
use crate::transaction::Half;
use crate::{AppProto, Buffer, BufferSet, EveFormat, Event, FrameType, Limit, Log, Transaction};

/// The protocols whose transactions hold DNS messages.
const CARRIERS: &[AppProto] = &[AppProto::Dns, AppProto::Doh2];

describe! {
    protocol Dns {
        name: "dns",
        rule_names: &[("dns", CARRIERS)],
        tcp_probe: Some(probe_stream),
        probed_last: true,
        tcp_parser: Some(parser::<Prefixed<Dns, 2>>),
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Datagrams<Dns>>),
        always_parsed: true,
        log: Some(Log::Dns),
    }

    buffers {
        DnsQuery          "dns.query",              CARRIERS, REQUEST,  Complete, Many;
        DnsOpcode         "dns.opcode",             CARRIERS, BOTH,     Complete, Value;
        DnsResponseCode   "dns.rcode",              CARRIERS, BOTH,     Complete, Value;
        DnsType           "dns.rrtype",             CARRIERS, BOTH,     Complete, Values;
        DnsQueryName      "dns.queries.rrname",     CARRIERS, BOTH,     Complete, Many;
        DnsAnswerName     "dns.answers.rrname",     CARRIERS, BOTH,     Complete, Many;
        DnsAuthorityName  "dns.authorities.rrname", CARRIERS, BOTH,     Complete, Many;
        DnsAdditionalName "dns.additionals.rrname", CARRIERS, BOTH,     Complete, Many;
        DnsResponseName   "dns.response.rrname",    CARRIERS, RESPONSE, Complete, Many;
    }

    keywords {
        "dns_query",       DnsQuery,        Sticky;
        "dns.query.name",  DnsQueryName,    Sticky;
        "dns.answer.name", DnsAnswerName,   Sticky;
        "dns.opcode",      DnsOpcode,       Number;
        "dns.rcode",       DnsResponseCode, Integer { bits: 16, names: names::RESPONSE_CODES };
        "dns.rrtype",      DnsType,         Integer { bits: 16, names: TYPES };
    }

    events Dns {
        DnsMalformed          "dns.malformed_data";
        DnsNotRequest         "dns.not_request";
        DnsNotResponse        "dns.not_response";
        DnsZFlagSet           "dns.z_flag_set";
        DnsInvalidOpcode      "dns.invalid_opcode";
        DnsNameTooLong        "dns.name_too_long";
        DnsInfiniteLoop       "dns.infinite_loop";
        DnsTooManyLabels      "dns.too_many_labels";
        DnsInvalidAuthorities "dns.invalid_authorities";
        DnsInvalidAdditionals "dns.invalid_additionals";
    }

    frames [Dns] {
        DnsPdu "pdu";
    }

    record Dns "Each DNS query and answer" {
        name: "dns",
        in_alert: in_alert,
        in_log: Some(in_log),
        sender: sender,
        exchange: |transaction| Cursor(kept_message(transaction)).u16(),
    }
}

const DIALECT: Dialect = Dialect {
    owners: [
        Buffer::DnsQueryName,
        Buffer::DnsAnswerName,
        Buffer::DnsAuthorityName,
        Buffer::DnsAdditionalName,
    ],
    response: Buffer::DnsResponseName,
    types: Some(Buffer::DnsType),
    malformed: [
        Event::DnsMalformed,
        Event::DnsMalformed,
        Event::DnsInvalidAuthorities,
        Event::DnsInvalidAdditionals,
    ],
    name_too_long: Event::DnsNameTooLong,
    infinite_loop: Event::DnsInfiniteLoop,
    too_many_labels: Event::DnsTooManyLabels,
};

const PORT: u16 = 53;
/// NetBIOS names, multicast DNS and LLMNR borrow the format, but rules about DNS do not mean them.
const LOOK_ALIKE_PORTS: [u16; 3] = [137, 5353, 5355];
const CLASS_IN: u16 = 1;
/// Nor are more read once the names take this many times the message's size.
const MAX_GROWTH: usize = 3;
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

impl MessageParser for Dns {
    fn message(&mut self, direction: Direction, message: &[u8], sink: &mut Sink<'_>) {
        sink.frames.mark(FrameType::DnsPdu, message, ..);
        let mut wanted = sink.wanted;
        if sink.is_watched() {
            wanted.insert(Buffer::DnsAnswerName);
        }
        messages::transact(direction, sink, |half| {
            half.store(message);
            half.detail = message.len() as u64;
            inspect(half, direction, message, wanted);
        });
    }
}

/// Fills the buffers of one message, and raises its events.
pub(crate) fn inspect(half: &mut Half, direction: Direction, message: &[u8], wanted: BufferSet) {
    if read_questions(half, direction, message).is_none() {
        half.raise(Event::DnsMalformed);
    }
    let Some((header, reader)) = Reader::new(message) else {
        return;
    };
    if wanted.contains(Buffer::DnsResponseCode) {
        half.put_number(Buffer::DnsResponseCode, header.response_code().into());
    }
    if DIALECT.is_wanted(wanted) {
        DIALECT.read(half, header, reader);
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
        let limit = half.arena.len() + MAX_GROWTH * message.len();
        for nth in 0..header.counts[0] {
            let start = half.arena.len();
            if nth == MAX_QUESTIONS || start > limit {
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

fn kept_message(transaction: &Transaction) -> &[u8] {
    let half = transaction.half(messages::sender(transaction));
    &half.arena[..half.detail as usize]
}

fn in_alert(transaction: &Transaction) -> Option<Object> {
    match transaction.format() {
        EveFormat::V7 => version2::in_alert(kept_message(transaction), transaction.id()),
        EveFormat::V8 => describe_message(kept_message(transaction), transaction.id()),
    }
}

fn in_log(transaction: &Transaction) -> Vec<Object> {
    match transaction.format() {
        EveFormat::V7 => {
            version2::in_log(kept_message(transaction), transaction.id()).unwrap_or_default()
        }
        EveFormat::V8 => Vec::from_iter(in_alert(transaction)),
    }
}

fn sender(transaction: &Transaction) -> Direction {
    match transaction.format() {
        EveFormat::V7 => Direction::ToServer,
        EveFormat::V8 => messages::sender(transaction),
    }
}
