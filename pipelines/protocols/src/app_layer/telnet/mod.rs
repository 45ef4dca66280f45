//! Telnet, which is only recognised.

use weir_stream::Tuple;

use crate::AppProto;
use crate::probe::{ProbeResult, on_port};
use crate::registry::describe;

const PORT: u16 = 23;
/// "Interpret as command".
const IAC: u8 = 255;

describe! {
    protocol Telnet {
        name: "telnet",
        tcp_probe: Some(probe),
    }
}

/// One end opens by negotiating an option: WILL, WON'T, DO or DON'T.
fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    on_port(AppProto::Telnet, PORT, tuple, || {
        Some(*bytes.first()? == IAC && matches!(bytes.get(1)?, 251..=254))
    })
}
