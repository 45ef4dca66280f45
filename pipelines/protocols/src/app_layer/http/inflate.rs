//! Undoes one content coding.
//!
//! Servers mislabel bodies and clients cope, so the first bytes choose the format. A body that turns out
//! not to be compressed at all passes through as it is.

use super::codec::{Codec, Coding, Outcome};

/// The most input that waits. One packet can free half of this from reassembly.
const MAX_WAITING: usize = 4 << 20;

#[derive(Debug)]
enum State {
    Unopened(Coding),
    Inflating(Codec),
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
    is_proven: bool,
    /// How much more input it takes.
    quota: usize,
    /// The last pull filled its buffer, so the decompressor may hold more.
    brimming: bool,
}

impl Inflater {
    pub(super) fn new(coding: Coding, quota: usize) -> Self {
        Self {
            state: State::Unopened(coding),
            input: Vec::new(),
            read: 0,
            is_proven: false,
            quota,
            brimming: false,
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let codec = match &self.state {
            State::Inflating(codec) => codec.heap_bytes(),
            _ => 0,
        };
        size_of::<Self>() + self.input.capacity() + codec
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
        self.quota == 0 && !self.may_yield()
    }

    /// If its tables and its window have yet to be set up, its [`Coding::lead`].
    pub(super) fn unopened(&self) -> Option<usize> {
        match self.state {
            State::Unopened(coding) => Some(coding.lead(*self.input.first().unwrap_or(&u8::MAX))),
            _ => None,
        }
    }

    pub(super) fn push(&mut self, bytes: &[u8]) {
        if !matches!(self.state, State::Broken | State::Ended) {
            let taken = (bytes.len().min(self.quota)).min(MAX_WAITING - self.input.len());
            self.input.extend_from_slice(&bytes[..taken]);
            self.quota = match taken < bytes.len() {
                true => 0,
                false => self.quota - taken,
            };
        }
    }

    /// Fills `out` as far as the input goes, and returns how far that is.
    pub(super) fn pull(&mut self, out: &mut [u8]) -> usize {
        if let (State::Unopened(coding), Some(&start)) = (&self.state, self.input.first_chunk()) {
            self.state = Codec::open(*coding, start).map_or(State::Verbatim, State::Inflating);
        }
        let unread = &self.input[self.read..];
        let len = match &mut self.state {
            // Zstandard takes many calls without progress for an error.
            State::Inflating(_) if unread.is_empty() && !self.brimming => 0,
            State::Inflating(codec) => {
                let (read, len, outcome) = codec.run(unread, out);
                self.read += read;
                self.is_proven |= len > 0;
                match outcome {
                    Outcome::Unfinished => {}
                    Outcome::Ended => self.state = State::Ended,
                    Outcome::Invalid if self.is_proven => self.state = State::Broken,
                    Outcome::Invalid => {
                        (self.state, self.read) = (State::Verbatim, 0);
                        return self.pull(out);
                    }
                }
                len
            }
            State::Verbatim => {
                let len = unread.len().min(out.len());
                out[..len].copy_from_slice(&unread[..len]);
                (self.read, self.is_proven) = (self.read + len, true);
                len
            }
            State::Unopened(_) | State::Broken | State::Ended => 0,
        };
        if self.is_proven && 2 * self.read >= self.input.len() {
            self.input.drain(..std::mem::take(&mut self.read));
        }
        self.brimming = len == out.len();
        len
    }
}
