//! Finds the files in a `multipart/form-data` body. What is kept of them stays where it is in the body.

use memchr::memmem;

use super::file_name::name_file;
use crate::text::{chomp, parameter, starts_with_caseless};
use crate::transaction::Half;
use crate::{BODY_LIMIT, BufferSet, Event, Limit};

/// RFC 2046 allows 70. Of a longer boundary, this much is looked for.
const MAX_BOUNDARY: usize = 128;
const HEADERS_END: &[u8] = b"\r\n\r\n";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// The preamble or a plain field.
    Other,
    Headers,
    File,
}

#[derive(Debug)]
pub(super) struct Multipart {
    delimiter: Vec<u8>,
    wanted: BufferSet,
    state: State,
    /// A part's headers so far, or the last bytes, which may turn out to be a delimiter.
    held: Vec<u8>,
    /// Where they start in the body.
    offset: usize,
    /// Where the latest file does.
    file_start: usize,
}

impl Multipart {
    pub(super) fn new(boundary: &[u8], wanted: BufferSet) -> Self {
        let delimiter = [b"--", &boundary[..boundary.len().min(MAX_BOUNDARY)]].concat();
        Self {
            delimiter,
            wanted,
            state: State::Other,
            held: Vec::new(),
            offset: 0,
            file_start: 0,
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.delimiter.capacity() + self.held.capacity()
    }

    /// Looks through the next bytes of the body, which `half` has already been given.
    pub(super) fn split(&mut self, half: &mut Half, bytes: &[u8]) {
        let holdback = self.delimiter.len() + b"\r\n".len();
        let mut searched = self.held.len().saturating_sub(holdback);
        self.held.extend_from_slice(bytes);
        let mut start = 0;
        loop {
            let sought = match self.state {
                State::Headers => HEADERS_END,
                State::Other | State::File => &self.delimiter,
            };
            let Some(found) = memmem::find(&self.held[searched..], sought) else {
                break;
            };
            let stretch = &self.held[start..searched + found];
            searched += found + sought.len();
            let is_kept = self.offset + searched <= half.body().len();
            self.state = match (self.state, stretch) {
                (State::Headers, headers) => match file_name(headers) {
                    Some(name) if half.admit_file() => {
                        name_file(half, name);
                        half.follow_file(name, self.wanted);
                        self.file_start = self.offset + searched;
                        if is_kept {
                            half.open_part(self.offset + searched, holdback);
                        }
                        State::File
                    }
                    _ => {
                        let mut lines = headers.trim_ascii().split(|&byte| byte == b'\n');
                        // What follows the last delimiter is no part.
                        if !headers.starts_with(b"--") && lines.any(|it| !it.contains(&b':')) {
                            half.raise(Event::InvalidPartHeader);
                        }
                        State::Other
                    }
                },
                (State::File, rest) => {
                    if self.offset + start == self.file_start && chomp(rest).is_empty() {
                        half.raise(Event::PartWithoutData);
                    }
                    half.extend_file(chomp(rest));
                    half.close_file();
                    if is_kept {
                        half.close_part(self.offset + start + chomp(rest).len());
                    }
                    State::Headers
                }
                (State::Other, _) => State::Headers,
            };
            start = searched;
        }
        if self.state == State::Headers && self.held.len() - start > BODY_LIMIT {
            half.reach(Limit::Header);
            self.state = State::Other;
        }
        let settled = match self.state {
            State::Headers => start,
            _ => start.max(self.held.len().saturating_sub(holdback)),
        };
        if self.state == State::File {
            half.extend_file(&self.held[start..settled]);
        }
        self.held.drain(..settled);
        self.offset += settled;
    }

    /// A file that no delimiter ends has been cut short.
    pub(super) fn end(&mut self, half: &mut Half) {
        if self.state == State::File {
            half.extend_file(&std::mem::take(&mut self.held));
            half.truncate_file();
        }
    }
}

fn file_name(headers: &[u8]) -> Option<&[u8]> {
    let is_disposition = |line: &&[u8]| starts_with_caseless(line, b"content-disposition:");
    parameter(
        headers.split(|&byte| byte == b'\n').find(is_disposition)?,
        b"filename",
    )
}
