//! One LDAP message, and the buffers that it fills.

use super::names::OPERATIONS;
use crate::Buffer;
use crate::ber::{self, SEQUENCE};
use crate::cursor::Cursor;
use crate::names::name_of;
use crate::transaction::Half;

pub(super) const BIND: u8 = 0;
pub(super) const BIND_RESPONSE: u8 = 1;
pub(super) const UNBIND: u8 = 2;
pub(super) const SEARCH: u8 = 3;
pub(super) const SEARCH_ENTRY: u8 = 4;
pub(super) const MODIFY: u8 = 6;
pub(super) const ADD: u8 = 8;
pub(super) const DELETE: u8 = 10;
pub(super) const MODIFY_DN: u8 = 12;
pub(super) const COMPARE: u8 = 14;
pub(super) const ABANDON: u8 = 16;
pub(super) const SEARCH_REFERENCE: u8 = 19;
pub(super) const EXTENDED: u8 = 23;
pub(super) const EXTENDED_RESPONSE: u8 = 24;
pub(super) const INTERMEDIATE: u8 = 25;

const CLASS: u8 = 0xc0;
const APPLICATION: u8 = 0x40;
const START_TLS: &[u8] = b"1.3.6.1.4.1.1466.20037";

#[derive(Clone, Copy)]
pub(super) struct Message<'m> {
    pub(super) id: u32,
    pub(super) operation: u8,
    pub(super) body: Cursor<'m>,
    pub(super) controls: Option<Cursor<'m>>,
}

impl<'m> Message<'m> {
    /// The message that `bytes` start with, as far as it goes.
    pub(super) fn parse(bytes: &'m [u8]) -> Option<Self> {
        let mut members = ber::expect(&mut Cursor(bytes), SEQUENCE)?;
        let id = ber::integer(&mut members)?;
        let (tag, body) = ber::next(&mut members).filter(|(tag, _)| tag & CLASS == APPLICATION)?;
        let operation = tag & 0x1f;
        name_of(OPERATIONS, operation)?;
        Some(Self {
            id,
            operation,
            body,
            controls: ber::member(members, 0),
        })
    }

    pub(super) fn is_request(&self) -> bool {
        matches!(
            self.operation,
            BIND | UNBIND
                | SEARCH
                | MODIFY
                | ADD
                | DELETE
                | MODIFY_DN
                | COMPARE
                | ABANDON
                | EXTENDED
        )
    }

    /// Whether nothing more of its transaction will follow.
    pub(super) fn is_last(&self) -> bool {
        matches!(self.operation, UNBIND | ABANDON) || self.has_result()
    }

    fn has_result(&self) -> bool {
        !self.is_request()
            && !matches!(
                self.operation,
                SEARCH_ENTRY | SEARCH_REFERENCE | INTERMEDIATE
            )
    }

    pub(super) fn result_code(&self) -> Option<u32> {
        ber::unsigned(self.field(0)).filter(|_| self.has_result())
    }

    pub(super) fn asks_for_tls(&self) -> bool {
        self.operation == EXTENDED && self.field(0).0 == START_TLS
    }

    /// The contents of a member of its body, which are empty if it is missing.
    pub(super) fn field(&self, index: usize) -> Cursor<'m> {
        nth(self.body, index)
    }

    /// The same for a member that is known by its tag.
    pub(super) fn tagged(&self, wanted: u8) -> Option<Cursor<'m>> {
        Some(ber::values(self.body).find(|(tag, _)| *tag == wanted)?.1)
    }

    /// Adds to the buffers of the request, or of the responses.
    pub(super) fn put(&self, half: &mut Half) {
        let [operation, dn, attribute] = match self.is_request() {
            true => [
                Buffer::LdapRequestOperation,
                Buffer::LdapRequestDn,
                Buffer::LdapRequestAttribute,
            ],
            false => [
                Buffer::LdapResponseOperation,
                Buffer::LdapResponseDn,
                Buffer::LdapResponseAttribute,
            ],
        };
        half.put_number(operation, self.operation.into());
        match self.operation {
            DELETE => half.put(dn, self.body.0),
            BIND => half.put(dn, self.field(1).0),
            SEARCH | SEARCH_ENTRY | MODIFY | ADD | MODIFY_DN | COMPARE => {
                half.put(dn, self.field(0).0)
            }
            _ => {}
        }
        if let Some(code) = self.result_code() {
            half.put_number(Buffer::LdapResultCode, code);
            half.put(dn, self.field(1).0);
            half.put(Buffer::LdapResultMessage, self.field(2).0);
        }
        let mut put = |name: Cursor<'_>| half.put(attribute, name.0);
        match self.operation {
            SEARCH => items(self.field(7)).for_each(put),
            SEARCH_ENTRY | ADD => items(self.field(1)).for_each(|item| put(nth(item, 0))),
            MODIFY => items(self.field(1)).for_each(|change| put(nth(nth(change, 1), 0))),
            COMPARE => put(nth(self.field(1), 0)),
            _ => {}
        }
    }
}

/// The contents of each value in a sequence or a set.
pub(super) fn items(list: Cursor<'_>) -> impl Iterator<Item = Cursor<'_>> {
    ber::values(list).map(|(_, content)| content)
}

/// One of those, which is empty if it is missing.
pub(super) fn nth(list: Cursor<'_>, index: usize) -> Cursor<'_> {
    items(list).nth(index).unwrap_or(Cursor(&[]))
}
