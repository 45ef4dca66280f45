//! What an SNMP message shows in the clear.

use std::net::Ipv4Addr;

use crate::ber::{self, OCTETS, SEQUENCE};
use crate::cursor::Cursor;
use crate::json::Object;
use crate::names::{Table, name_or_kind, name_or_number};
use crate::transaction::Half;
use crate::{Buffer, Event};

const OPERATIONS: Table = &[
    ("get_request", 0),
    ("get_next_request", 1),
    ("response", 2),
    ("set_request", 3),
    ("trap_v1", 4),
    ("get_bulk_request", 5),
    ("inform_request", 6),
    ("trap_v2", 7),
    ("report", 8),
];
const ERRORS: Table = &[
    ("TooBig", 1),
    ("NoSuchName", 2),
    ("BadValue", 3),
    ("ReadOnly", 4),
    ("GenErr", 5),
];
pub(super) const TRAPS: Table = &[
    ("coldStart", 0),
    ("warmStart", 1),
    ("linkDown", 2),
    ("linkUp", 3),
    ("authenticationFailure", 4),
    ("egpNeighborLoss", 5),
    ("enterpriseSpecific", 6),
];

const TRAP_V1: u8 = 4;
const GET_BULK: u8 = 5;
const USER_BASED_SECURITY: u32 = 3;

/// A message's version as people count it, and what follows.
pub(super) fn open(message: &[u8]) -> Option<(u32, Cursor<'_>)> {
    let mut members = ber::expect(&mut Cursor(message), SEQUENCE)?;
    match ber::integer(&mut members)? {
        0 => Some((1, members)),
        1 => Some((2, members)),
        3 => Some((3, members)),
        _ => None,
    }
}

/// An operation's type and its members.
#[derive(Clone, Copy)]
pub(super) struct Pdu<'m>(u8, Cursor<'m>);

impl<'m> Pdu<'m> {
    fn field(self, index: usize) -> Option<Cursor<'m>> {
        Some(ber::values(self.1).nth(index)?.1)
    }

    fn trap_type(self) -> Option<u32> {
        ber::unsigned(self.field(2).filter(|_| self.0 == TRAP_V1)?)
    }
}

/// Fills the buffers from what follows the version. Gives the operation, or none if it is encrypted.
pub(super) fn read<'m>(
    half: &mut Half,
    version: u32,
    mut members: Cursor<'m>,
) -> Result<Option<Pdu<'m>>, Event> {
    let malformed = Event::SnmpMalformed;
    half.put_number(Buffer::SnmpVersion, version);
    if version == 3 {
        let header = ber::expect(&mut members, SEQUENCE).ok_or(malformed)?;
        let mut security = ber::expect(&mut members, OCTETS).ok_or(malformed)?;
        match ber::values(header)
            .nth(3)
            .and_then(|(_, model)| ber::unsigned(model))
        {
            None | Some(USER_BASED_SECURITY) => {
                let user = ber::expect(&mut security, SEQUENCE)
                    .and_then(|security| ber::values(security).nth(3));
                half.put(Buffer::SnmpUser, user.ok_or(malformed)?.1.0);
            }
            Some(_) => half.raise(Event::SnmpUnknownSecurityModel),
        }
        let (SEQUENCE, scoped) = ber::next(&mut members).ok_or(malformed)? else {
            return Ok(None);
        };
        members = scoped;
        let (_engine, _context) = (ber::next(&mut members), ber::next(&mut members));
    } else {
        half.put(
            Buffer::SnmpCommunity,
            ber::expect(&mut members, OCTETS).ok_or(malformed)?.0,
        );
    }
    let (tag, content) = ber::next(&mut members).ok_or(malformed)?;
    let pdu = Pdu(tag & 0x1f, content);
    half.put_number(Buffer::SnmpPduType, pdu.0.into());
    if let Some(trap) = pdu.trap_type() {
        half.put_number(Buffer::SnmpTrapType, trap);
    }
    Ok(Some(pdu))
}

pub(super) fn describe(half: &Half, version: u32, pdu: Option<Pdu<'_>>) -> Object {
    let mut snmp = Object::default().with("version", version);
    match pdu {
        Some(pdu) => put_operation(&mut snmp, pdu),
        None => snmp.put("pdu_type", "encrypted"),
    }
    snmp.text("community", half.get(Buffer::SnmpCommunity));
    snmp.text("usm", half.get(Buffer::SnmpUser));
    snmp
}

fn put_operation(snmp: &mut Object, pdu: Pdu<'_>) {
    snmp.put("pdu_type", name_or_number(OPERATIONS, pdu.0));
    if let Some(trap) = pdu.trap_type() {
        let address = pdu.field(1).and_then(|mut address| address.u32());
        snmp.put("trap_type", name_or_kind(TRAPS, "TrapType", trap));
        snmp.put_some("trap_oid", pdu.field(0).map(dotted));
        snmp.put_some(
            "trap_address",
            address.map(|address| Ipv4Addr::from(address).to_string()),
        );
    } else if let Some(error @ 1..) = pdu
        .field(1)
        .and_then(ber::unsigned)
        .filter(|_| pdu.0 != GET_BULK)
    {
        snmp.put("error", name_or_kind(ERRORS, "ErrorStatus", error));
    }
    let bindings = pdu.field(if pdu.0 == TRAP_V1 { 5 } else { 3 });
    for (_, mut binding) in bindings.into_iter().flat_map(ber::values) {
        if let Some((_, name)) = ber::next(&mut binding) {
            snmp.push("vars", dotted(name));
        }
    }
}

/// An object identifier as people write it.
fn dotted(identifier: Cursor<'_>) -> String {
    let value = |digits: &[u8]| {
        digits.iter().fold(0, |arc: u64, digit| {
            arc.saturating_mul(128) | u64::from(digit & 0x7f)
        })
    };
    let mut arcs = identifier
        .0
        .split_inclusive(|digit| digit & 0x80 == 0)
        .map(value);
    // The first number holds two arcs.
    let first = arcs
        .next()
        .map(|both| [both.min(80) / 40, both - both.min(80) / 40 * 40]);
    Vec::from_iter(
        first
            .into_iter()
            .flatten()
            .chain(arcs)
            .map(|arc| arc.to_string()),
    )
    .join(".")
}
