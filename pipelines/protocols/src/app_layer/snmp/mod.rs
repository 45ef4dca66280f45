//! SNMP, versions 1, 2c and 3. Each message is a transaction.

mod message;

use weir_stream::{Direction, Tuple};

use self::message::open;
use crate::descriptor::parser;
use crate::messages::{self, Datagrams, MessageParser};
use crate::parser::Sink;
use crate::probe::ProbeResult;
use crate::registry::describe;
use crate::{AppProto, Event, Log};

describe! {
    protocol Snmp {
        name: "snmp",
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Datagrams<Snmp>>),
        log: Some(Log::Snmp),
    }

    buffers {
        SnmpCommunity "snmp.community", &[AppProto::Snmp], BOTH, Opened, One;
        SnmpUser      "snmp.usm",       &[AppProto::Snmp], BOTH, Opened, One;
        SnmpVersion   "snmp.version",   &[AppProto::Snmp], BOTH, Opened, Value;
        SnmpPduType   "snmp.pdu_type",  &[AppProto::Snmp], BOTH, Opened, Value;
        SnmpTrapType  "snmp.trap_type", &[AppProto::Snmp], BOTH, Opened, Value;
    }

    keywords {
        "snmp.version",   SnmpVersion,  Number;
        "snmp.pdu_type",  SnmpPduType,  Number;
        "snmp.trap_type", SnmpTrapType, Integer { bits: 8, names: message::TRAPS };
    }

    events Snmp {
        SnmpMalformed            "snmp.malformed_data";
        SnmpUnknownSecurityModel "snmp.unknown_security_model";
        SnmpVersionMismatch      "snmp.version_mismatch";
    }

    record Snmp "Each SNMP message" {
        name: "snmp",
        sender: messages::sender,
    }
}

const PORTS: [u16; 2] = [161, 162];

fn probe(message: &[u8], tuple: &Tuple) -> ProbeResult {
    let direction = match [tuple.dst_port, tuple.src_port].map(|port| PORTS.contains(&port)) {
        [true, _] => Direction::ToServer,
        [_, true] => Direction::ToClient,
        _ => return ProbeResult::None,
    };
    open(message).map_or(ProbeResult::None, |_| {
        ProbeResult::Is(AppProto::Snmp, Some(direction))
    })
}

#[derive(Debug, Default)]
struct Snmp {
    /// The version of the request that awaits an answer.
    asked_in: Option<u32>,
}

impl MessageParser for Snmp {
    fn message(&mut self, direction: Direction, message: &[u8], sink: &mut Sink<'_>) {
        let is_recorded = sink.is_recorded(Log::Snmp);
        messages::transact(direction, sink, |half| {
            let Some((version, members)) = open(message) else {
                return half.raise(Event::SnmpMalformed);
            };
            if self.asked_in.is_some_and(|asked_in| asked_in != version) {
                half.raise(Event::SnmpVersionMismatch);
            }
            self.asked_in = (direction == Direction::ToServer).then_some(version);
            match message::read(half, version, members) {
                Ok(pdu) if is_recorded => *half.record() = message::describe(half, version, pdu),
                Ok(_) => {}
                Err(fault) => half.raise(fault),
            }
        });
    }

    fn is_replaceable(&self) -> bool {
        self.asked_in.is_none()
    }
}
