//! The headers of a message, or of one of its parts.

use super::encoding::Encoding;
use crate::text::{parameter, split_once, starts_with_caseless};
use crate::transaction::Half;
use crate::{Buffer, BufferSet, Config, Event, Limit};

/// How much of a header is read.
const MAX_HEADER: usize = 4 << 10;
/// The most `Received` headers that rules see.
const MAX_RECEIVED: usize = 128;
/// The most pieces of a file's name.
const MAX_SECTIONS: usize = 32;
/// Beyond these, there is an event.
const LONG_NAME: usize = 256;
const LONG_VALUE: usize = 2000;
const LONG_BOUNDARY: usize = 254;
const MANY_HEADERS: usize = 1024;

/// The headers of the outermost entity whose values are buffers.
pub(super) const FIELDS: [(&str, Buffer); 8] = [
    ("from", Buffer::EmailFrom),
    ("to", Buffer::EmailTo),
    ("cc", Buffer::EmailCc),
    ("subject", Buffer::EmailSubject),
    ("date", Buffer::EmailDate),
    ("message-id", Buffer::EmailMessageId),
    ("x-mailer", Buffer::EmailMailer),
    ("received", Buffer::EmailReceived),
];

/// What is looked for in a message.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sought<'a> {
    pub(super) wanted: BufferSet,
    pub(super) config: &'a Config,
}

/// What an entity's headers have said so far.
#[derive(Debug, Default)]
pub(super) struct Entity {
    /// The header being unfolded.
    header: Vec<u8>,
    count: usize,
    received: usize,
    pub(super) is_outermost: bool,
    pub(super) boundary: Option<Vec<u8>>,
    pub(super) file_name: Option<Vec<u8>>,
    pub(super) encoding: Encoding,
    pub(super) holds_message: bool,
    /// Its type is stated, and is no text.
    pub(super) is_binary: bool,
}

impl Entity {
    pub(super) fn outermost() -> Self {
        Self {
            is_outermost: true,
            ..Self::default()
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let others = self.boundary.iter().chain(&self.file_name);
        self.header.capacity() + others.map(Vec::capacity).sum::<usize>()
    }

    pub(super) fn extend_header(&mut self, text: &[u8], half: &mut Half) {
        let room = MAX_HEADER - self.header.len();
        self.header.extend_from_slice(&text[..text.len().min(room)]);
        if text.len() > room {
            half.raise(Event::MimeHeaderCut);
        }
    }

    pub(super) fn end_header(&mut self, half: &mut Half, sought: Sought<'_>) {
        let (name, value) = split_once(&self.header, b':').unwrap_or_default();
        let (name, value) = (name.trim_ascii(), value.trim_ascii());
        let is = |known: &str| name.eq_ignore_ascii_case(known.as_bytes());
        self.received += usize::from(is("received"));
        if self.is_outermost && !(is("received") && self.received > MAX_RECEIVED) {
            sought.config.email_fields.note(half.record(), name, value);
        }
        if is("content-type") {
            self.boundary = parameter(value, b"boundary").map(<[u8]>::to_vec);
            self.holds_message = starts_with_caseless(value, b"message/");
            self.is_binary = !starts_with_caseless(value, b"text/");
            self.file_name = self.file_name.take().or_else(|| joined(value, "name"));
        } else if is("content-disposition") {
            self.file_name = joined(value, "filename").or(self.file_name.take());
        } else if is("content-transfer-encoding") {
            self.encoding = Encoding::named(value);
        } else if self.is_outermost
            && let Some(&(_, buffer)) = FIELDS.iter().find(|field| is(field.0))
            && sought.wanted.contains(buffer)
        {
            match buffer.is_multiple() {
                true if self.received > MAX_RECEIVED => half.reach(Limit::Parts),
                false if half.present().contains(buffer) => {}
                _ => half.put(buffer, value),
            }
        }
        self.count += 1;
        let len = |text: &Option<Vec<u8>>| text.as_ref().map_or(0, Vec::len);
        half.raise_each([
            (name.len() > LONG_NAME, Event::MimeLongHeaderName),
            (value.len() > LONG_VALUE, Event::MimeLongHeaderValue),
            (len(&self.boundary) > LONG_BOUNDARY, Event::MimeLongBoundary),
            (len(&self.file_name) > LONG_NAME, Event::MimeLongFileName),
            (self.count > MANY_HEADERS, Event::MimeTooManyHeaders),
        ]);
        self.header.clear();
    }
}

/// A parameter, which RFC 2231 may have split into numbered sections.
fn joined(header: &[u8], name: &str) -> Option<Vec<u8>> {
    let find = |name: &str| {
        let encoded = || parameter(header, format!("{name}*").as_bytes());
        parameter(header, name.as_bytes()).or_else(encoded)
    };
    let sections = (0..MAX_SECTIONS).map_while(|number| find(&format!("{name}*{number}")));
    let sections = || Some(Vec::from_iter(sections)).filter(|all| !all.is_empty());
    (find(name).map(<[u8]>::to_vec)).or_else(|| Some(sections()?.concat()))
}
