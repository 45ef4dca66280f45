//! Finds the attachments and the text in a MIME message (RFC 2045, 2046), line by line.

use md5::{Digest, Md5};

use super::encoding::Encoding;
use super::entity::{Entity, Sought};
use super::urls::Urls;
use crate::text::{chomp, hex};
use crate::transaction::Half;
use crate::{Buffer, BufferSet, Event, Limit};

/// How deep multipart entities may nest. Deeper ones are read as plain content.
const MAX_DEPTH: usize = 16;
/// The longest line, without its ending (RFC 5322, section 2.1.1).
const LEGAL_LINE: usize = 998;

#[derive(Debug)]
enum State {
    Headers(Entity),
    /// At the start of an attached message, which its headers may falsely call encoded.
    Message(Entity),
    Attachment(Encoding),
    Text(Encoding),
    Other,
}

#[derive(Debug)]
pub(super) struct Mime {
    state: State,
    /// Of the enclosing multipart entities, outermost first.
    boundaries: Vec<Vec<u8>>,
    /// The last line's ending, which is content only if no boundary follows.
    line_break: &'static [u8],
    urls: Urls,
    /// Of the body, once that has begun and if it is logged.
    digest: Option<Md5>,
}

impl Default for Mime {
    fn default() -> Self {
        Self {
            state: State::Headers(Entity::outermost()),
            boundaries: Vec::new(),
            line_break: b"",
            urls: Urls::default(),
            digest: None,
        }
    }
}

impl Mime {
    pub(super) fn heap_bytes(&self) -> usize {
        let entity = match &self.state {
            State::Headers(entity) | State::Message(entity) => entity.heap_bytes(),
            _ => 0,
        };
        entity + self.urls.heap_bytes() + self.boundaries.iter().map(Vec::capacity).sum::<usize>()
    }

    /// Reads a line, or a piece of one that is `continued` from the last.
    pub(super) fn read(
        &mut self,
        piece: &[u8],
        continued: bool,
        half: &mut Half,
        sought: Sought<'_>,
    ) {
        self.hash(piece);
        let text = if piece.ends_with(b"\n") {
            chomp(piece)
        } else {
            piece
        };
        if text.len() > LEGAL_LINE {
            half.raise(Event::MimeLongLine);
        }
        if !continued && let Some(next) = self.boundary(text) {
            self.end_entity(half, sought);
            self.state = next;
            return;
        }
        if let State::Message(entity) = &mut self.state {
            let mut entity = std::mem::take(entity);
            if matches!(entity.encoding, Encoding::Base64(..)) && !text.contains(&b':') {
                entity.holds_message = false;
                self.begin_content(entity, half, sought.wanted);
            } else {
                self.state = State::Headers(Entity::default());
            }
        }
        let is_file = matches!(self.state, State::Attachment(_));
        match &mut self.state {
            State::Headers(entity) => {
                if !continued && !matches!(text, [b' ' | b'\t', ..]) {
                    entity.end_header(half, sought);
                }
                entity.extend_header(text, half);
                if text.is_empty() && !continued {
                    let entity = std::mem::take(entity);
                    if entity.is_outermost && sought.config.email_fields.body_md5 {
                        self.digest = Some(Md5::new());
                    }
                    self.begin_content(entity, half, sought.wanted);
                }
            }
            State::Attachment(encoding) | State::Text(encoding)
                if !is_file || half.takes_more() =>
            {
                let mut emit = |bytes: &[u8]| match is_file {
                    true => half.append(bytes),
                    false => self.urls.read(bytes, &sought.config.files, half),
                };
                emit(self.line_break);
                let line = encoding.decode(text, emit);
                self.line_break = match (line.keeps_break, piece.len() - text.len()) {
                    (true, 1) => b"\n",
                    (true, 2) => b"\r\n",
                    _ => b"",
                };
                line.fault.into_iter().for_each(|event| half.raise(event));
            }
            _ => {}
        }
    }

    /// Adds to the body's digest.
    pub(super) fn hash(&mut self, bytes: &[u8]) {
        self.digest
            .iter_mut()
            .for_each(|digest| digest.update(bytes));
    }

    /// Takes note that the message has no more lines.
    pub(super) fn end(&mut self, half: &mut Half, sought: Sought<'_>) {
        self.end_entity(half, sought);
        let digest = self.digest.take().map(|it| hex(&it.finalize(), None));
        half.record().put_some("body_md5", digest);
    }

    fn end_entity(&mut self, half: &mut Half, sought: Sought<'_>) {
        match &mut self.state {
            State::Headers(entity) => entity.end_header(half, sought),
            State::Text(_) => self.urls.end_word(&sought.config.files, half),
            _ => half.close_body(),
        }
    }

    /// If `line` is a boundary, returns what follows it.
    fn boundary(&mut self, line: &[u8]) -> Option<State> {
        let line = line.strip_prefix(b"--")?;
        let after = |boundary: &Vec<u8>| line.trim_ascii_end().strip_prefix(&boundary[..]);
        let matches = |boundary: &Vec<u8>| matches!(after(boundary), Some(b"" | b"--"));
        let depth = self.boundaries.iter().rposition(matches)?;
        let closes = after(&self.boundaries[depth]) == Some(b"--");
        self.boundaries.truncate(depth + usize::from(!closes));
        Some(match closes {
            true => State::Other,
            false => State::Headers(Entity::default()),
        })
    }

    fn begin_content(&mut self, entity: Entity, half: &mut Half, wanted: BufferSet) {
        self.line_break = b"";
        if entity.boundary.is_some() && self.boundaries.len() == MAX_DEPTH {
            half.raise(Event::MimeTooManyBoundaries);
            half.reach(Limit::Parts);
        }
        self.state = match (entity.boundary, entity.file_name) {
            (Some(boundary), _) if self.boundaries.len() < MAX_DEPTH => {
                self.boundaries.push(boundary);
                State::Other
            }
            (_, file_name) if entity.holds_message => {
                let mut inner = Entity::default();
                (inner.file_name, inner.encoding) = (file_name, entity.encoding);
                State::Message(inner)
            }
            (_, Some(name)) => {
                if !half.has_room_for_file() {
                    half.raise(Event::MimeTooManyAttachments);
                }
                half.expect_file(Some(&name), wanted);
                State::Attachment(entity.encoding)
            }
            _ if !entity.is_binary && wanted.contains(Buffer::EmailUrl) => {
                State::Text(entity.encoding)
            }
            _ => State::Other,
        };
    }
}
