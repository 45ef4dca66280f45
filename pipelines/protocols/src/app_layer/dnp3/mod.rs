//! DNP3 (IEEE 1815) over TCP. A transaction is one application fragment.

mod application;
mod link;
mod points;

use weir_stream::Direction::ToServer;
use weir_stream::Tuple;

use self::application::{CONFIRM, FUNCTIONS, INDICATORS};
use self::link::Dnp3;
use crate::descriptor::parser;
use crate::framing::Framed;
use crate::json::Object;
use crate::probe::{ProbeResult, on_port};
use crate::record::as_recorded;
use crate::registry::describe;
use crate::{AppProto, Buffer, Log, Transaction};

const PORT: u16 = 20000;

describe! {
    protocol Dnp3 {
        name: "dnp3",
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Framed<Dnp3>>),
        uppercase_events: true,
        log: Some(Log::Dnp3),
    }

    buffers {
        Dnp3Data       "dnp3.data", &[AppProto::Dnp3], BOTH,     Opened, One;
        Dnp3Function   "dnp3_func", &[AppProto::Dnp3], BOTH,     Opened, Value;
        Dnp3Indicators "dnp3_ind",  &[AppProto::Dnp3], RESPONSE, Opened, Value;
        Dnp3Object     "dnp3_obj",  &[AppProto::Dnp3], BOTH,     Opened, Values;
    }

    keywords {
        "dnp3_data", Dnp3Data,       Sticky;
        "dnp3_func", Dnp3Function,   Integer { bits: 8, names: FUNCTIONS };
        "dnp3_ind",  Dnp3Indicators, AnyBit(INDICATORS);
        "dnp3_obj",  Dnp3Object,     Encoded { usage: "GROUP,VARIATION", encode: object };
    }

    events Dnp3 {
        Dnp3Flooded         "dnp3.flooded";
        Dnp3ShortLength     "dnp3.len_too_small";
        Dnp3BadLinkCrc      "dnp3.bad_link_crc";
        Dnp3BadTransportCrc "dnp3.bad_transport_crc";
        Dnp3Malformed       "dnp3.malformed";
        Dnp3UnknownObject   "dnp3.unknown_object";
        Dnp3TooManyPoints   "dnp3.too_many_points";
        Dnp3TooManyObjects  "dnp3.too_many_objects";
        Dnp3LongReassembly  "dnp3.too_long_reassembly";
    }

    record Dnp3 "Each DNP3 request and response" {
        name: "dnp3",
        in_alert: under_its_role,
        in_log: Some(in_log),
    }
}

fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    on_port(AppProto::Dnp3, PORT, tuple, || {
        Some(*bytes.first_chunk::<2>()? == link::START)
    })
}

fn object(text: &str) -> Option<u64> {
    let (group, variation) = text.split_once(',')?;
    Some(u16::from_be_bytes([group.trim().parse().ok()?, variation.trim().parse().ok()?]).into())
}

fn under_its_role(transaction: &Transaction) -> Option<Object> {
    let role = if transaction.carries(ToServer) {
        "request"
    } else {
        "response"
    };
    Some(Object::default().with(role, as_recorded(transaction)?))
}

/// A master's confirmation says nothing of its own, and is not logged.
fn in_log(transaction: &Transaction) -> Vec<Object> {
    let function = transaction.half(ToServer).get(Buffer::Dnp3Function);
    Vec::from_iter(as_recorded(transaction).filter(|_| function != Some(&[CONFIRM])))
}
