//! SNMP: a message's version, its community or user, and the type of its operation.

use weir_stream::{Direction, Tuple};

use crate::ber::{self, OCTETS, SEQUENCE};
use crate::cursor::Cursor;
use crate::descriptor::parser;
use crate::messages::{Datagrams, Message};
use crate::probe::ProbeResult;
use crate::registry::describe;
use crate::transaction::Half;
use crate::{AppProto, Buffer};

describe! {
    protocol Snmp {
        name: "snmp",
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Datagrams<Snmp>>),
    }

    buffers {
        SnmpCommunity "snmp.community", &[AppProto::Snmp], BOTH, Opened, One;
        SnmpUser      "snmp.usm",       &[AppProto::Snmp], BOTH, Opened, One;
        SnmpVersion   "snmp.version",   &[AppProto::Snmp], BOTH, Opened, Value;
        SnmpPduType   "snmp.pdu_type",  &[AppProto::Snmp], BOTH, Opened, Value;
    }

    keywords {
        "snmp.version",  SnmpVersion, Number;
        "snmp.pdu_type", SnmpPduType, Number;
    }
}

const PORTS: [u16; 2] = [161, 162];

/// A message's version as people count it, and what follows.
fn open(message: &[u8]) -> Option<(u32, Cursor<'_>)> {
    let mut members = ber::expect(&mut Cursor(message), SEQUENCE)?;
    match ber::integer(&mut members)? {
        0 => Some((1, members)),
        1 => Some((2, members)),
        3 => Some((3, members)),
        _ => None,
    }
}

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
struct Snmp;

impl Message for Snmp {
    fn read(half: &mut Half, _: Direction, message: &[u8]) -> Option<()> {
        let (version, mut members) = open(message)?;
        half.put_number(Buffer::SnmpVersion, version);
        if version == 3 {
            let _header = ber::next(&mut members)?;
            let mut security = ber::expect(&mut ber::expect(&mut members, OCTETS)?, SEQUENCE)?;
            let (_, user) = std::iter::from_fn(|| ber::next(&mut security)).nth(3)?;
            half.put(Buffer::SnmpUser, user.0);
            members = ber::expect(&mut members, SEQUENCE)?;
            let (_engine, _context) = (ber::next(&mut members)?, ber::next(&mut members)?);
        } else {
            half.put(Buffer::SnmpCommunity, ber::expect(&mut members, OCTETS)?.0);
        }
        half.put_number(Buffer::SnmpPduType, (members.u8()? & 0x1f).into());
        Some(())
    }
}
