//! Finds the attachments in a MIME message (RFC 2045, 2046), line by line.

use super::encoding::Encoding;
use crate::text::{chomp, parameter, split_once, starts_with_caseless};
use crate::transaction::Half;
use crate::{BufferSet, Limit};

/// How deep multipart entities may nest. Deeper ones are read as plain content.
const MAX_DEPTH: usize = 16;
/// How much of a header is read.
const MAX_HEADER: usize = 4 << 10;

/// What an entity's headers have said so far.
#[derive(Debug, Default)]
struct Entity {
    /// The header being unfolded.
    header: Vec<u8>,
    boundary: Option<Vec<u8>>,
    file_name: Option<Vec<u8>>,
    encoding: Encoding,
    holds_message: bool,
}

impl Entity {
    fn end_header(&mut self) {
        let (name, value) = split_once(&self.header, b':').unwrap_or_default();
        let (name, value) = (name.trim_ascii(), value.trim_ascii());
        let owned = |name| parameter(value, name).map(<[u8]>::to_vec);
        if name.eq_ignore_ascii_case(b"content-type") {
            self.boundary = owned(b"boundary");
            self.holds_message = starts_with_caseless(value, b"message/");
            self.file_name = self.file_name.take().or_else(|| owned(b"name"));
        } else if name.eq_ignore_ascii_case(b"content-disposition") {
            // RFC 2231 splits or encodes a name under these.
            let names: [&[u8]; 4] = [b"filename", b"filename*", b"filename*0", b"filename*0*"];
            self.file_name = names.into_iter().find_map(owned).or(self.file_name.take());
        } else if name.eq_ignore_ascii_case(b"content-transfer-encoding") {
            self.encoding = Encoding::named(value);
        }
        self.header.clear();
    }
}

#[derive(Debug)]
enum State {
    Headers(Entity),
    /// At the start of an attached message, which its headers may falsely call encoded.
    Message(Entity),
    Attachment(Encoding),
    Other,
}

#[derive(Debug)]
pub(super) struct Mime {
    state: State,
    /// Of the enclosing multipart entities, outermost first.
    boundaries: Vec<Vec<u8>>,
    /// The last line's ending, which is content only if no boundary follows.
    line_break: &'static [u8],
}

impl Default for Mime {
    fn default() -> Self {
        Self {
            state: State::Headers(Entity::default()),
            boundaries: Vec::new(),
            line_break: b"",
        }
    }
}

impl Mime {
    pub(super) fn heap_bytes(&self) -> usize {
        let entity = match &self.state {
            State::Headers(entity) | State::Message(entity) => [
                Some(&entity.header),
                entity.boundary.as_ref(),
                entity.file_name.as_ref(),
            ],
            _ => [None; 3],
        };
        entity
            .into_iter()
            .flatten()
            .chain(&self.boundaries)
            .map(Vec::capacity)
            .sum()
    }

    /// Reads a line, or a piece of one that is `continued` from the last.
    pub(super) fn read(
        &mut self,
        piece: &[u8],
        continued: bool,
        half: &mut Half,
        wanted: BufferSet,
    ) {
        let text = if piece.ends_with(b"\n") {
            chomp(piece)
        } else {
            piece
        };
        if !continued && self.boundary(text) {
            return half.close_body();
        }
        if let State::Message(entity) = &mut self.state {
            let mut entity = std::mem::take(entity);
            if matches!(entity.encoding, Encoding::Base64(..)) && !text.contains(&b':') {
                entity.holds_message = false;
                self.begin_content(entity, half, wanted);
            } else {
                self.state = State::Headers(Entity::default());
            }
        }
        match &mut self.state {
            State::Headers(entity) => {
                if !continued && !matches!(text, [b' ' | b'\t', ..]) {
                    entity.end_header();
                }
                let room = MAX_HEADER - entity.header.len();
                entity
                    .header
                    .extend_from_slice(&text[..text.len().min(room)]);
                if text.is_empty() && !continued {
                    let entity = std::mem::take(entity);
                    self.begin_content(entity, half, wanted);
                }
            }
            State::Attachment(encoding) if half.is_whole() => {
                half.append(self.line_break);
                self.line_break = match (encoding.decode(text, half), piece.len() - text.len()) {
                    (true, 1) => b"\n",
                    (true, 2) => b"\r\n",
                    _ => b"",
                };
            }
            _ => {}
        }
    }

    /// Acts on `line` if it is a boundary, and returns whether it is.
    fn boundary(&mut self, line: &[u8]) -> bool {
        let Some(line) = line.strip_prefix(b"--") else {
            return false;
        };
        let after = |boundary: &Vec<u8>| line.trim_ascii_end().strip_prefix(&boundary[..]);
        let matches = |boundary: &Vec<u8>| matches!(after(boundary), Some(b"" | b"--"));
        let Some(depth) = self.boundaries.iter().rposition(matches) else {
            return false;
        };
        let closes = after(&self.boundaries[depth]) == Some(b"--");
        self.boundaries.truncate(depth + usize::from(!closes));
        self.state = if closes {
            State::Other
        } else {
            State::Headers(Entity::default())
        };
        true
    }

    fn begin_content(&mut self, entity: Entity, half: &mut Half, wanted: BufferSet) {
        self.line_break = b"";
        if entity.boundary.is_some() && self.boundaries.len() == MAX_DEPTH {
            half.reach(Limit::Parts);
        }
        self.state = match entity {
            Entity {
                boundary: Some(boundary),
                ..
            } if self.boundaries.len() < MAX_DEPTH => {
                self.boundaries.push(boundary);
                State::Other
            }
            Entity {
                holds_message: true,
                ..
            } => State::Message(entity),
            Entity {
                file_name: Some(name),
                encoding,
                ..
            } => {
                half.expect_file(Some(&name), wanted);
                State::Attachment(encoding)
            }
            _ => State::Other,
        };
    }
}
