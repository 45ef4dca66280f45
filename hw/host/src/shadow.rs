//! What a device holds, as far as it has answered.
//!
//! Each answer is checked against this, so a faulty device can at worst give entries out of turn.

use weir_surge::{Answer, Rank, RankQueue, Tag};

use crate::Fault;
use crate::wire::{Operation, entry_bits, tag_of};

#[derive(Debug)]
pub(crate) struct Shadow {
    /// By tag.
    ranks: Vec<Option<Rank>>,
    len: usize,
}

impl Shadow {
    pub fn new(capacity: usize) -> Self {
        Self {
            ranks: vec![None; capacity],
            len: 0,
        }
    }

    /// Takes in the `word` that answers `operation`, and gives a pop's result. A fault changes nothing.
    pub fn apply(&mut self, operation: Operation, word: u32) -> Result<Option<Answer>, Fault> {
        let expect = |bits: u32| match word == operation.word() | bits {
            true => Ok(()),
            false => Err(Fault::Wrong),
        };
        match operation {
            Operation::Nothing => expect(0).map(|()| None),
            Operation::Push(rank, Tag(tag)) => {
                expect(0)?;
                self.ranks[tag as usize] = Some(rank);
                self.len += 1;
                Ok(None)
            }
            Operation::Pop(_) if self.len == 0 => {
                expect(Operation::EMPTY).map(|()| Some(Answer::Empty))
            }
            Operation::Pop(_) => {
                let tag = tag_of(word);
                let held = self.ranks.get_mut(tag.0 as usize).ok_or(Fault::Wrong)?;
                expect(entry_bits(held.ok_or(Fault::Wrong)?, tag))?;
                *held = None;
                self.len -= 1;
                Ok(Some(Answer::Entry(tag)))
            }
        }
    }

    /// Moves every entry to `queue`.
    pub fn empty_into(&mut self, queue: &mut impl RankQueue) {
        for (held, tag) in self.ranks.iter_mut().zip(0..) {
            if let Some(rank) = held.take() {
                queue.push(rank, Tag(tag));
            }
        }
        self.len = 0;
    }
}
