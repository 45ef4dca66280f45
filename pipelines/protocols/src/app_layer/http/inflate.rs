//! Undoes one gzip or deflate coding.
//!
//! Servers mislabel bodies and clients cope, so the first bytes choose the format. A body that turns out
//! not to be compressed at all passes through as it is.

use flate2::{Decompress, FlushDecompress, Status};

use crate::BODY_LIMIT;

/// The window and tables of a running decompressor.
const STATE_BYTES: usize = 48 << 10;
/// The most input that is read. Stored blocks make a body a little longer than what it holds.
const MAX_INPUT: usize = 2 * BODY_LIMIT;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Coding {
    Gzip,
    Deflate,
}

impl Coding {
    pub(super) fn named(token: &[u8]) -> Option<Self> {
        let token = token.trim_ascii();
        let is = |name: &[u8]| token.eq_ignore_ascii_case(name);
        match () {
            () if is(b"gzip") || is(b"x-gzip") => Some(Self::Gzip),
            () if is(b"deflate") || is(b"x-deflate") => Some(Self::Deflate),
            () => None,
        }
    }
}

#[derive(Debug)]
enum State {
    Unopened(Coding),
    Inflating(Decompress),
    Verbatim,
    Broken,
    Ended,
}

#[derive(Debug)]
pub(super) struct Inflater {
    state: State,
    /// Input that has been read stays until the first output shows that it really is compressed.
    input: Vec<u8>,
    read: usize,
    received: usize,
    /// The last pull filled its buffer, so the decompressor may hold more.
    brimming: bool,
}

impl Inflater {
    pub(super) fn new(coding: Coding) -> Self {
        Self {
            state: State::Unopened(coding),
            input: Vec::new(),
            read: 0,
            received: 0,
            brimming: false,
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let running = matches!(self.state, State::Inflating(_));
        size_of::<Self>() + self.input.capacity() + usize::from(running) * STATE_BYTES
    }

    pub(super) fn has_failed(&self) -> bool {
        matches!(self.state, State::Verbatim | State::Broken)
    }

    pub(super) fn may_yield(&self) -> bool {
        match self.state {
            State::Unopened(_) => self.input.len() >= 2,
            State::Inflating(_) | State::Verbatim => self.brimming || self.read < self.input.len(),
            State::Broken | State::Ended => false,
        }
    }

    /// Whether it has used up all the input that it takes.
    pub(super) fn is_full(&self) -> bool {
        self.received == MAX_INPUT && !self.may_yield()
    }

    /// Whether its tables and its window have yet to be set up.
    pub(super) fn is_unopened(&self) -> bool {
        matches!(self.state, State::Unopened(_))
    }

    pub(super) fn push(&mut self, bytes: &[u8]) {
        if !matches!(self.state, State::Broken | State::Ended) {
            let bytes = &bytes[..bytes.len().min(MAX_INPUT - self.received)];
            self.received += bytes.len();
            self.input.extend_from_slice(bytes);
        }
    }

    /// Fills `out` as far as the input goes, and returns how far that is.
    pub(super) fn pull(&mut self, out: &mut [u8]) -> usize {
        if let (State::Unopened(coding), &[first, second, ..]) = (&self.state, &self.input[..]) {
            let zlib = first & 0x8f == 8 && u16::from_be_bytes([first, second]) % 31 == 0;
            self.state = match coding {
                _ if [first, second] == [0x1f, 0x8b] => State::Inflating(Decompress::new_gzip(15)),
                Coding::Gzip if !zlib => State::Verbatim,
                _ => State::Inflating(Decompress::new(zlib)),
            };
        }
        let unread = &self.input[self.read..];
        let (len, proven) = match &mut self.state {
            State::Inflating(stream) => {
                let (read, written) = (stream.total_in(), stream.total_out());
                let status = stream.decompress(unread, out, FlushDecompress::None);
                self.read += (stream.total_in() - read) as usize;
                let (len, proven) = (
                    (stream.total_out() - written) as usize,
                    stream.total_out() > 0,
                );
                match status {
                    Ok(Status::Ok | Status::BufError) => {}
                    Ok(Status::StreamEnd) => self.state = State::Ended,
                    Err(_) if proven => self.state = State::Broken,
                    Err(_) => {
                        (self.state, self.read) = (State::Verbatim, 0);
                        return self.pull(out);
                    }
                }
                (len, proven)
            }
            State::Verbatim => {
                let len = unread.len().min(out.len());
                out[..len].copy_from_slice(&unread[..len]);
                self.read += len;
                (len, true)
            }
            State::Unopened(_) | State::Broken | State::Ended => (0, false),
        };
        if proven && self.read == self.input.len() {
            self.input.clear();
            self.read = 0;
        }
        self.brimming = len == out.len();
        len
    }
}
