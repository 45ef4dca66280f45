//! Telnet (RFC 854), which has frames and no transactions.

mod parser;

use weir_stream::Tuple;

use self::parser::{IAC, NEGOTIATIONS, Telnet};
use crate::AppProto;
use crate::descriptor::parser;
use crate::probe::{ProbeResult, on_port};
use crate::registry::describe;

const PORT: u16 = 23;

describe! {
    protocol Telnet {
        name: "telnet",
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Telnet>),
        line_based: true,
    }

    frames [Telnet] {
        TelnetPdu  "pdu";
        TelnetCtl  "ctl";
        TelnetData "data";
    }
}

/// One end opens by negotiating an option.
fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    on_port(AppProto::Telnet, PORT, tuple, || {
        Some(*bytes.first()? == IAC && NEGOTIATIONS.contains(bytes.get(1)?))
    })
}
