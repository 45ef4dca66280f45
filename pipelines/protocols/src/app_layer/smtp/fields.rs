//! What an `email` object has besides its usual fields.

use md5::{Digest, Md5};

use super::record::addresses;
use crate::json::Object;
use crate::text::hex;

/// A field has `_` for `-`.
#[rustfmt::skip]
const HEADERS: [&str; 17] = [
    "bcc", "content-md5", "date", "importance", "in-reply-to", "message-id", "organization", "priority", "received",
    "references", "relays", "reply-to", "sensitivity", "subject", "user-agent", "x-mailer", "x-originating-ip",
];

/// The operator's choice of them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct EmailFields {
    /// Some of [`EmailFields::HEADERS`].
    pub headers: Vec<&'static str>,
    /// It has `subject_md5`.
    pub subject_md5: bool,
    /// It has `body_md5`, of all that follows the outermost headers as it was sent.
    pub body_md5: bool,
}

impl EmailFields {
    /// The headers that can be logged.
    pub const HEADERS: &[&str] = &HEADERS;

    /// Adds what is chosen of a header of the outermost message. Of one that comes again, only `Received` is.
    pub(super) fn note(&self, record: &mut Object, name: &[u8], value: &[u8]) {
        let is = |known: &str| name.eq_ignore_ascii_case(known.as_bytes());
        let lacks = |record: &Object, field: &str| record.fields().all(|it| it.0 != field);
        if self.subject_md5 && is("subject") && lacks(record, "subject_md5") {
            record.put("subject_md5", hex(&Md5::digest(value), None));
        }
        let Some(&header) = self.headers.iter().find(|known| is(known)) else {
            return;
        };
        let field = header.replace('-', "_");
        match header {
            "received" => record.push(field, value),
            _ if !lacks(record, &field) => {}
            "bcc" => record.put(field, Vec::from_iter(addresses(value))),
            _ => record.put(field, value),
        }
    }
}
