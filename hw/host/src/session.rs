//! The batches of one session with one partition: numbered, limited in flight, and matched to replies.

use std::collections::VecDeque;

use crate::Fault;
use crate::wire::{Header, MAX_WORDS, Operation, frame_len, kind, verdict};

#[derive(Debug)]
pub(crate) struct Session {
    /// That of the next request.
    pub header: Header,
    /// Every operation that has not been answered, oldest first.
    pub unanswered: VecDeque<Operation>,
    /// How many operations have been answered.
    answered: u64,
    /// How many operations each batch in flight has.
    batches: VecDeque<usize>,
    operations_in_flight: usize,
    bytes_in_flight: usize,
    /// This partition's share of the device's buffer.
    max_bytes_in_flight: usize,
}

impl Session {
    pub fn new(header: Header, capacity: usize, max_bytes_in_flight: usize) -> Self {
        Self {
            header,
            unanswered: VecDeque::with_capacity(2 * capacity),
            answered: 0,
            batches: VecDeque::with_capacity(max_bytes_in_flight / frame_len(0)),
            operations_in_flight: 0,
            bytes_in_flight: 0,
            max_bytes_in_flight,
        }
    }

    /// How many operations there have ever been, and how many of them have been answered.
    pub fn progress(&self) -> (u64, u64) {
        (self.answered + self.unanswered.len() as u64, self.answered)
    }

    /// Gives up the batches in flight, and writes the request for a new session.
    pub fn write_reset(&mut self, frame: &mut Vec<u8>) {
        self.batches.clear();
        (self.operations_in_flight, self.bytes_in_flight) = (0, 0);
        self.header.session = self.header.session.wrapping_add(1);
        let reset = Header {
            kind: kind::RESET,
            ..self.header
        };
        reset.write([].into_iter(), frame);
        self.header.sequence = self.header.sequence.wrapping_add(1);
    }

    /// Writes the next batch, if there is one and the device has room for it. Gives its size.
    pub fn write_batch(&self, frame: &mut Vec<u8>) -> Option<usize> {
        let unsent = self.unanswered.range(self.operations_in_flight..);
        let count = unsent.len().min(MAX_WORDS);
        if count == 0 || self.bytes_in_flight + frame_len(count) > self.max_bytes_in_flight {
            return None;
        }
        let words = unsent.take(count).map(|operation| operation.word());
        self.header.write(words, frame);
        Some(count)
    }

    /// The batch that was last written has been sent.
    pub fn note_sent(&mut self, count: usize) {
        self.batches.push_back(count);
        self.operations_in_flight += count;
        self.bytes_in_flight += frame_len(count);
        self.header.sequence = self.header.sequence.wrapping_add(1);
    }

    /// Gives `accept` each operation that a reply answers, with its word. A repeated reply is ignored.
    ///
    /// After a fault, the operations that were not accepted are still unanswered.
    pub fn read_reply(
        &mut self,
        reply: &Header,
        words: impl ExactSizeIterator<Item = u32>,
        mut accept: impl FnMut(Operation, u32) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let due = (self.header.sequence).wrapping_sub(self.batches.len() as u32);
        let ahead = reply.sequence.wrapping_sub(due).cast_signed();
        let count = match reply.verdict {
            _ if ahead < 0 => return Ok(()),
            verdict::OK | verdict::REPEATED if ahead > 0 => return Err(Fault::Lost),
            verdict::REPEATED => return Err(Fault::Lost),
            verdict::OK => self.batches.pop_front(),
            refusal => return Err(Fault::of_verdict(refusal)),
        };
        if count != Some(words.len()) {
            return Err(Fault::Wrong);
        }
        self.operations_in_flight -= words.len();
        self.bytes_in_flight -= frame_len(words.len());
        for word in words {
            accept(self.unanswered[0], word)?;
            self.unanswered.pop_front();
            self.answered += 1;
        }
        Ok(())
    }
}
