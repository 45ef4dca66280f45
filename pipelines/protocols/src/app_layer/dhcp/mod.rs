//! DHCP for IPv4 (RFC 2131 and RFC 2132). Each message is a transaction.

mod record;

use weir_stream::{Direction, Tuple};

use crate::cursor::Cursor;
use crate::descriptor::parser;
use crate::messages::{self, Datagrams, MessageParser};
use crate::parser::Sink;
use crate::probe::{ProbeResult, uses_any};
use crate::registry::describe;
use crate::transaction::Half;
use crate::{AppProto, Buffer, Event, Log};

describe! {
    protocol Dhcp {
        name: "dhcp",
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Datagrams<Dhcp>>),
        log: Some(Log::Dhcp),
    }

    buffers {
        DhcpLeaseTime     "dhcp.leasetime",      &[AppProto::Dhcp], BOTH, Opened, Value;
        DhcpRenewalTime   "dhcp.renewal_time",   &[AppProto::Dhcp], BOTH, Opened, Value;
        DhcpRebindingTime "dhcp.rebinding_time", &[AppProto::Dhcp], BOTH, Opened, Value;
    }

    keywords {
        "dhcp.leasetime",      DhcpLeaseTime,     Integer { bits: 64, names: &[] };
        "dhcp.renewal_time",   DhcpRenewalTime,   Integer { bits: 64, names: &[] };
        "dhcp.rebinding_time", DhcpRebindingTime, Integer { bits: 64, names: &[] };
    }

    events Dhcp {
        DhcpMalformedOptions "dhcp.malformed_options";
        DhcpTruncatedOptions "dhcp.truncated_options";
    }

    record Dhcp "Each DHCP message" {
        name: "dhcp",
        sender: messages::sender,
    }
}

const PORTS: [u16; 2] = [67, 68];
/// The fields that BOOTP defines, after which the cookie announces options.
const HEADER_LEN: usize = 236;
const COOKIE: &[u8] = &[99, 130, 83, 99];

const PAD: u8 = 0;
const LEASE_TIME: u8 = 51;
const RENEWAL_TIME: u8 = 58;
const REBINDING_TIME: u8 = 59;
const END: u8 = 255;

/// A message's header, and its options as they are sent.
fn split(message: &[u8]) -> Option<(&[u8; HEADER_LEN], &[u8])> {
    let (header, rest) = message.split_first_chunk()?;
    Some((header, rest.strip_prefix(COOKIE)?))
}

/// Replies are often broadcast, and relays use one port both ways, so a message gives no roles.
fn probe(message: &[u8], tuple: &Tuple) -> ProbeResult {
    let is_usual = uses_any(PORTS, tuple);
    match is_usual.then(|| split(message)).flatten() {
        Some(([1 | 2, ..], _)) => ProbeResult::Is(AppProto::Dhcp, None),
        _ => ProbeResult::None,
    }
}

#[derive(Debug, Default)]
struct Dhcp;

impl MessageParser for Dhcp {
    fn message(&mut self, direction: Direction, message: &[u8], sink: &mut Sink<'_>) {
        let (is_recorded, is_brief) = (sink.is_recorded(Log::Dhcp), sink.config.brief_dhcp);
        messages::transact(direction, sink, |half| {
            let Some((header, options)) = split(message) else {
                return half.raise(Event::DhcpMalformedOptions);
            };
            let options = read_options(half, Cursor(options));
            if is_recorded {
                *half.record() = record::describe(header, &options, is_brief);
            }
        });
    }
}

/// Fills the buffers, and gives the code and value of each option.
fn read_options<'m>(half: &mut Half, mut rest: Cursor<'m>) -> Vec<(u8, &'m [u8])> {
    let mut options = Vec::new();
    loop {
        let option = match rest.u8() {
            Some(END) => return options,
            Some(PAD) => continue,
            code => code.zip(rest.prefixed(1)),
        };
        let Some((code, Cursor(value))) = option else {
            half.raise(Event::DhcpTruncatedOptions);
            return options;
        };
        let time = match code {
            LEASE_TIME => Some(Buffer::DhcpLeaseTime),
            RENEWAL_TIME => Some(Buffer::DhcpRenewalTime),
            REBINDING_TIME => Some(Buffer::DhcpRebindingTime),
            _ => None,
        };
        match time {
            Some(_) if value.len() != 4 => half.raise(Event::DhcpMalformedOptions),
            Some(buffer) if !half.present().contains(buffer) => half.put(buffer, value),
            _ => {}
        }
        options.push((code, value));
    }
}
