//! RFB, the protocol of VNC (RFC 6143). Its one transaction is the handshake.

mod parser;

use weir_stream::Tuple;

use self::parser::Rfb;
use crate::descriptor::parser;
use crate::framing::Framed;
use crate::probe::{ProbeResult, SERVER, opens_with};
use crate::registry::describe;
use crate::{AppProto, Log};

const RESULTS: &[(&str, u64)] = &[("ok", 0), ("fail", 1), ("toomany", 2), ("unknown", 3)];

describe! {
    protocol Rfb {
        name: "rfb",
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Framed<Rfb>>),
        log: Some(Log::Rfb),
    }

    buffers {
        RfbName           "rfb.name",      &[AppProto::Rfb], RESPONSE, Complete, One;
        RfbSecurityType   "rfb.sectype",   &[AppProto::Rfb], BOTH,     Complete, Value;
        RfbSecurityResult "rfb.secresult", &[AppProto::Rfb], RESPONSE, Complete, Value;
    }

    keywords {
        "rfb.sectype",   RfbSecurityType,   Integer { bits: 32, names: &[] };
        "rfb.secresult", RfbSecurityResult, Integer { bits: 32, names: RESULTS };
    }

    events Rfb {
        RfbMalformed             "rfb.malformed_message";
        RfbUnimplementedSecurity "rfb.unimplemented_security_type";
        RfbUnknownResult         "rfb.unknown_security_result";
        RfbConfused              "rfb.confused_state";
        RfbLongString            "rfb.too_long_string";
    }

    frames [Rfb] {
        RfbPdu "pdu";
    }

    record Rfb "The handshake of each VNC connection" {
        name: "rfb",
    }
}

fn probe(bytes: &[u8], _: &Tuple) -> ProbeResult {
    opens_with(bytes, AppProto::Rfb, &[(b"RFB 00", SERVER)])
}
