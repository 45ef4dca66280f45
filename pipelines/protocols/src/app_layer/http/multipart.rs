//! Finds the files in a `multipart/form-data` body. They stay where they are in the body.

use memchr::memmem;

use crate::Buffer;
use crate::text::{parameter, starts_with_caseless};
use crate::transaction::Half;

/// RFC 2046 allows 70. Of a longer boundary, this much is looked for.
const MAX_BOUNDARY: usize = 128;
const HEADERS_END: &[u8] = b"\r\n\r\n";

#[derive(Clone, Copy, Debug)]
enum State {
    /// The preamble or a plain field.
    Other,
    /// The headers that start here.
    Headers(usize),
    File,
}

#[derive(Debug)]
pub(super) struct Multipart {
    delimiter: Vec<u8>,
    state: State,
    /// What ends the current stretch does not start before this offset.
    searched: usize,
}

impl Multipart {
    pub(super) fn new(boundary: &[u8]) -> Self {
        let delimiter = [b"--", &boundary[..boundary.len().min(MAX_BOUNDARY)]].concat();
        Self {
            delimiter,
            state: State::Other,
            searched: 0,
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.delimiter.capacity()
    }

    /// Looks through the body bytes that are new.
    pub(super) fn split(&mut self, half: &mut Half) {
        loop {
            let sought = match self.state {
                State::Headers(_) => HEADERS_END,
                State::Other | State::File => &self.delimiter,
            };
            let body = half.body();
            let Some(found) = memmem::find(&body[self.searched..], sought) else {
                self.searched = self.searched.max(body.len().saturating_sub(sought.len()));
                return;
            };
            let at = self.searched + found;
            self.searched = at + sought.len();
            self.state = match self.state {
                State::Headers(start) => match file_name(&body[start..at]).map(<[u8]>::to_vec) {
                    Some(name) if half.admit_file() => {
                        half.put(Buffer::FileName, &name);
                        half.open_part(self.searched, self.delimiter.len() + b"\r\n".len());
                        State::File
                    }
                    _ => State::Other,
                },
                State::File => {
                    half.close_part(crate::text::chomp(&body[..at]).len());
                    State::Headers(self.searched)
                }
                State::Other => State::Headers(self.searched),
            };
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
