//! What a Kerberos message shows in the clear.

use super::{encryption, names};
use crate::ber::{self, INTEGER, SEQUENCE};
use crate::cursor::Cursor;
use crate::json::{Object, Value};
use crate::names::name_or_kind;
use crate::transaction::Half;
use crate::{Buffer, Event, Limit};

const APPLICATION: u8 = 0x60;
pub(super) const AS_REQUEST: u8 = 10;
pub(super) const AS_REPLY: u8 = 11;
pub(super) const TGS_REQUEST: u8 = 12;
pub(super) const TGS_REPLY: u8 = 13;
pub(super) const ERROR: u8 = 30;
/// The most parts of a principal's name that are inspected.
const MAX_PARTS: usize = 8;

/// A message's type and its members.
pub(super) fn open(message: &[u8]) -> Option<(u8, Cursor<'_>)> {
    let (tag, mut content) = ber::next(&mut Cursor(message))?;
    Some((tag ^ APPLICATION, ber::expect(&mut content, SEQUENCE)?))
}

#[derive(Default)]
pub(super) struct Message<'m> {
    pub(super) kind: u8,
    client: Option<Cursor<'m>>,
    realm: Option<Cursor<'m>>,
    server: Option<Cursor<'m>>,
    error: Option<u32>,
    encryption: Option<i16>,
    ticket_encryption: Option<i16>,
}

impl<'m> Message<'m> {
    pub(super) fn parse(message: &'m [u8]) -> Option<Self> {
        let (kind, members) = open(message)?;
        let mut parsed = Self {
            kind,
            ..Self::default()
        };
        match kind {
            AS_REQUEST | TGS_REQUEST => {
                let body = inner(members, 4)?;
                (parsed.client, parsed.realm, parsed.server) =
                    (principal(body, 1), string(body, 2), principal(body, 3));
            }
            AS_REPLY | TGS_REPLY => {
                let (_, ticket) = open(ber::member(members, 5)?.0)?;
                (parsed.client, parsed.realm, parsed.server) = (
                    principal(members, 4),
                    string(members, 3),
                    principal(ticket, 2),
                );
                (parsed.encryption, parsed.ticket_encryption) =
                    (encryption_of(members, 6), encryption_of(ticket, 3));
            }
            ERROR => {
                parsed.error = Some(ber::integer(&mut ber::member(members, 6)?)?);
                (parsed.client, parsed.realm, parsed.server) = (
                    principal(members, 8),
                    string(members, 7),
                    principal(members, 10),
                );
            }
            _ => {}
        }
        Some(parsed)
    }

    pub(super) fn put(&self, half: &mut Half) {
        if let Some(error) = self.error {
            half.put_number(Buffer::KerberosErrorCode, error);
        }
        if let Some(kind) = self.ticket_encryption {
            half.put(
                Buffer::KerberosTicketEncryption,
                &i32::from(kind).to_be_bytes(),
            );
        }
        if self.encryption.is_some_and(encryption::is_weak) {
            half.raise(Event::KerberosWeakEncryption);
        }
        for (buffer, principal) in [
            (Buffer::KerberosClientName, self.client),
            (Buffer::KerberosServerName, self.server),
        ] {
            let mut parts = principal.into_iter().flat_map(ber::values);
            parts
                .by_ref()
                .take(MAX_PARTS)
                .for_each(|(_, part)| half.put(buffer, part.0));
            if parts.next().is_some() {
                half.reach(Limit::Parts);
            }
        }
    }

    /// `request` is the type of the request that it answers.
    pub(super) fn describe(&self, request: Option<u8>) -> Object {
        let type_name = |kind: u8| name_or_kind(names::MESSAGES, "MessageType", kind);
        let joined = |parts| {
            Value::from(&Vec::from_iter(ber::values(parts).map(|(_, part)| part.0)).join(&b'/')[..])
        };
        let empty = || Value::from("<empty>");
        let mut krb5 = Object::default().with("msg_type", type_name(self.kind));
        if let Some(error) = self.error {
            krb5.put_some("failed_request", request.map(type_name));
            krb5.put(
                "error_code",
                name_or_kind(names::ERRORS, "ErrorCode", error),
            );
        }
        krb5.put("cname", self.client.map_or_else(empty, joined));
        krb5.put(
            "realm",
            self.realm.map_or_else(empty, |realm| realm.0.into()),
        );
        krb5.put("sname", self.server.map_or_else(empty, joined));
        krb5.put(
            "encryption",
            self.encryption.map_or("<none>".into(), encryption::name),
        );
        krb5.put(
            "weak_encryption",
            self.encryption.is_some_and(encryption::is_weak),
        );
        krb5.put_some(
            "ticket_encryption",
            self.ticket_encryption.map(encryption::name),
        );
        krb5.put_some(
            "ticket_weak_encryption",
            self.ticket_encryption.map(encryption::is_weak),
        );
        krb5
    }
}

fn inner(members: Cursor<'_>, number: u8) -> Option<Cursor<'_>> {
    ber::expect(&mut ber::member(members, number)?, SEQUENCE)
}

/// The parts of a principal's name.
fn principal(members: Cursor<'_>, number: u8) -> Option<Cursor<'_>> {
    inner(inner(members, number)?, 1)
}

fn string(members: Cursor<'_>, number: u8) -> Option<Cursor<'_>> {
    Some(ber::next(&mut ber::member(members, number)?)?.1)
}

/// The type of an encrypted member.
fn encryption_of(members: Cursor<'_>, number: u8) -> Option<i16> {
    match *ber::expect(&mut ber::member(inner(members, number)?, 0)?, INTEGER)?.0 {
        [only] => Some((only as i8).into()),
        [.., high, low] => Some(i16::from_be_bytes([high, low])),
        [] => None,
    }
}
