//! SIP over UDP: the first line of each message.

use weir_stream::{Direction, Tuple};

use crate::descriptor::parser;
use crate::messages::{Datagrams, Message};
use crate::probe::ProbeResult;
use crate::registry::describe;
use crate::text::{chomp, split_once};
use crate::transaction::Half;
use crate::{AppProto, Buffer};

describe! {
    protocol Sip {
        name: "sip",
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Datagrams<Sip>>),
    }

    buffers {
        SipMethod       "sip.method",        &[AppProto::Sip], BOTH, Opened, One;
        SipUri          "sip.uri",           &[AppProto::Sip], BOTH, Opened, One;
        SipProtocol     "sip.protocol",      &[AppProto::Sip], BOTH, Opened, One;
        SipRequestLine  "sip.request_line",  &[AppProto::Sip], BOTH, Opened, One;
        SipResponseLine "sip.response_line", &[AppProto::Sip], BOTH, Opened, One;
        SipStatCode     "sip.stat_code",     &[AppProto::Sip], BOTH, Opened, One;
        SipStatMsg      "sip.stat_msg",      &[AppProto::Sip], BOTH, Opened, One;
    }
}

const VERSION: &[u8] = b"SIP/2.0";

/// The first line and its three parts.
fn first_line(message: &[u8]) -> Option<[&[u8]; 4]> {
    let line = chomp(split_once(message, b'\n')?.0);
    let (first, rest) = split_once(line, b' ')?;
    let (second, third) = split_once(rest, b' ')?;
    Some([line, first, second, third])
}

/// Either end sends requests, so a message says nothing of who opened the conversation.
fn probe(message: &[u8], _: &Tuple) -> ProbeResult {
    let textual = message.first().is_some_and(u8::is_ascii_uppercase);
    match textual.then(|| first_line(message)).flatten() {
        Some([_, _, _, VERSION] | [_, VERSION, ..]) => ProbeResult::Is(AppProto::Sip, None),
        _ => ProbeResult::None,
    }
}

#[derive(Debug, Default)]
struct Sip;

impl Message for Sip {
    fn read(half: &mut Half, _: Direction, message: &[u8]) -> Option<()> {
        let parts = first_line(message)?;
        let buffers = match parts[1] {
            VERSION => [
                Buffer::SipResponseLine,
                Buffer::SipProtocol,
                Buffer::SipStatCode,
                Buffer::SipStatMsg,
            ],
            _ => [
                Buffer::SipRequestLine,
                Buffer::SipMethod,
                Buffer::SipUri,
                Buffer::SipProtocol,
            ],
        };
        for (buffer, part) in buffers.into_iter().zip(parts) {
            half.put(buffer, part);
        }
        Some(())
    }
}
