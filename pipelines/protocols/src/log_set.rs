//! A set of kinds of record, for the questions that every packet asks.

use crate::Log;
use crate::bit_set::{BitSet, words_for};

/// A set of kinds of record.
#[derive(Clone, Copy, Debug, Default)]
pub struct LogSet(BitSet<{ words_for(Log::ALL.len()) }>);

impl LogSet {
    /// The set of these.
    pub fn of(logs: &[Log]) -> Self {
        let mut set = Self::default();
        logs.iter().for_each(|&log| set.0.insert(log as usize));
        set
    }

    /// Whether `log` is in the set.
    #[inline]
    pub fn contains(self, log: Log) -> bool {
        self.0.contains(log as usize)
    }
}
