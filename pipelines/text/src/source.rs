//! A text file, read whole and handed out a line at a time.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;

use crate::{Diagnostic, Printable, encoding};

/// The largest text file that weir reads.
pub const MAX_FILE_BYTES: u64 = 256 << 20;

/// Why a file could not be read.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    /// The operating system refused.
    #[error("cannot read {}: {cause}", Printable(.name))]
    Io {
        /// The file's name.
        name: String,
        /// The system's reason.
        cause: io::Error,
    },
    /// The file holds more than [`MAX_FILE_BYTES`].
    #[error("{} is larger than the limit of {} MiB", Printable(.0), MAX_FILE_BYTES >> 20)]
    TooLarge(String),
}

/// The decoded text of one file.
#[derive(Clone, Debug)]
pub struct Source {
    name: String,
    text: String,
}

/// One line of a [`Source`], without its line end or the space around it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Line<'a> {
    /// The name of the file.
    pub file: &'a str,
    /// Counted from 1.
    pub number: usize,
    /// The trimmed text, which may be empty.
    pub text: &'a str,
}

impl Source {
    /// Reads and decodes the file at `path`.
    pub fn read(path: &Path) -> Result<Self, ReadError> {
        let name = path.display().to_string();
        match File::open(path) {
            Ok(file) if file.metadata().is_ok_and(|m| m.len() > MAX_FILE_BYTES) => {
                Err(ReadError::TooLarge(name))
            }
            Ok(file) => Self::from_reader(name, file),
            Err(cause) => Err(ReadError::Io { name, cause }),
        }
    }

    /// Reads and decodes a stream, such as a pipe or a member of an archive.
    pub fn from_reader(name: impl Into<String>, reader: impl Read) -> Result<Self, ReadError> {
        let (name, mut bytes) = (name.into(), Vec::new());
        match reader.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes) {
            Ok(size) if size as u64 > MAX_FILE_BYTES => Err(ReadError::TooLarge(name)),
            Ok(_) => Ok(Self::decode(name, bytes)),
            Err(cause) => Err(ReadError::Io { name, cause }),
        }
    }

    /// Decodes UTF-8, UTF-16 or Latin-1, with any of the three kinds of line end.
    pub fn decode(name: impl Into<String>, bytes: impl Into<Vec<u8>>) -> Self {
        let mut text = encoding::decode(bytes.into());
        if text.contains('\r') {
            text = text
                .replace("\r\r\n", "\n")
                .replace("\r\n", "\n")
                .replace('\r', "\n");
        }
        Self {
            name: name.into(),
            text,
        }
    }

    /// The name by which messages refer to the file.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The whole text, with `\n` for line ends.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Every line, empty ones included.
    pub fn lines(&self) -> impl Iterator<Item = Line<'_>> {
        // Joining files leaves byte-order marks in the middle, and DOS editors end with Ctrl-Z.
        let padding = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a');
        self.text.lines().zip(1..).map(move |(text, number)| Line {
            file: &self.name,
            number,
            text: text.trim_matches(padding),
        })
    }
}

impl Line<'_> {
    /// An error in the bytes `span` of this line's text.
    pub fn error(&self, span: Range<usize>, cause: impl Into<String>) -> Diagnostic {
        Diagnostic {
            file: self.file.to_owned(),
            line: self.number,
            text: self.text.to_owned(),
            span,
            cause: cause.into(),
            help: None,
        }
    }

    /// Where `part`, a slice of this line's text, lies in it. Any other string spans the whole line.
    pub fn span_of(&self, part: &str) -> Range<usize> {
        match part.as_ptr().addr().checked_sub(self.text.as_ptr().addr()) {
            Some(start) if start + part.len() <= self.text.len() => start..start + part.len(),
            _ => 0..self.text.len(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLEAN: &str = "first café\n\nthird line of the file\n";

    fn lines(bytes: impl Into<Vec<u8>>) -> Vec<(usize, String)> {
        Source::decode("f", bytes)
            .lines()
            .map(|line| (line.number, line.text.to_owned()))
            .collect()
    }

    fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(order).collect()
    }

    #[test]
    fn files_as_people_save_them_read_like_a_clean_one() {
        let marked = format!("\u{feff}{CLEAN}");
        let saved: [Vec<u8>; 10] = [
            marked.clone().into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(CLEAN, u16::to_le_bytes),
            utf16(CLEAN, u16::to_be_bytes),
            CLEAN.replace('\n', "\r\n").into(),
            CLEAN.replace('\n', "\r").into(),
            CLEAN.replace('\n', " \t\n\u{a0}").trim_end().into(),
            CLEAN.trim_end().into(),
            CLEAN.chars().map(|c| c as u8).collect(),
        ];
        assert_eq!(lines(CLEAN)[2], (3, "third line of the file".to_owned()));
        for bytes in saved {
            assert_eq!(lines(bytes.clone()), lines(CLEAN), "{bytes:x?}");
        }
    }

    #[test]
    fn a_latin1_line_does_not_spoil_its_utf8_neighbours() {
        let mixed = [b"caf\xe9\n", "木马\n".as_bytes()].concat();
        assert_eq!(
            lines(mixed),
            [(1, "café".to_owned()), (2, "木马".to_owned())]
        );
    }

    #[test]
    fn an_endless_stream_is_refused_at_the_limit() {
        let error = Source::from_reader("pipe", io::repeat(b'x')).unwrap_err();
        assert_eq!(
            error.to_string(),
            "pipe is larger than the limit of 256 MiB"
        );
    }
}
