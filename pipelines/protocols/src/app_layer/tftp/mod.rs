//! TFTP, which is recognised and not parsed.

use weir_stream::Tuple;

use crate::AppProto;
use crate::probe::{CLIENT, ProbeResult};
use crate::registry::describe;

describe! {
    protocol Tftp {
        name: "tftp",
        udp_probe: Some(probe),
    }
}

const PORT: u16 = 69;

/// A request to read or write a file.
fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    match bytes {
        [0, 1 | 2, _, .., 0] if tuple.dst_port == PORT => ProbeResult::Is(AppProto::Tftp, CLIENT),
        _ => ProbeResult::None,
    }
}
