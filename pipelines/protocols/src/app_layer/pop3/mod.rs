//! POP3 (RFC 1939): each command with its response is a transaction, and so is the greeting.

mod parser;

use weir_stream::Tuple;

use self::parser::Pop3;
use crate::descriptor::parser;
use crate::probe::{ProbeResult, SERVER, opens_with};
use crate::registry::describe;
use crate::{AppProto, Log};

describe! {
    protocol Pop3 {
        name: "pop3",
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Pop3>),
        always_parsed: true,
        line_based: true,
        log: Some(Log::Pop3),
    }

    events Pop3 {
        Pop3UnknownCommand      "pop3.unknown_command";
        Pop3WrongArgumentCount  "pop3.incorrect_argument_count";
        Pop3RequestTooLong      "pop3.request_too_long";
        Pop3ResponseTooLong     "pop3.response_too_long";
        Pop3TooManyTransactions "pop3.too_many_transactions";
    }

    record Pop3 "Each POP3 command with its response" {
        name: "pop3",
    }
}

pub(super) const PORT: u16 = 110;

/// Redis says a bare `+OK` too, so away from the port a text has to follow.
fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    match tuple.src_port {
        PORT => opens_with(bytes, AppProto::Pop3, &[(b"+OK", SERVER)]),
        _ => opens_with(bytes, AppProto::Pop3, &[(b"+OK ", SERVER)]),
    }
}
