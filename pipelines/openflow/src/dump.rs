//! A multipart reply that is written as fast as its peer takes it.

use std::fmt;

use weir_measure::Timestamp;

/// Writes the next message of a reply, and tells whether more follow.
type PutPart = dyn FnMut(&mut Vec<u8>, Timestamp) -> bool + Send;

/// A reply that is written a message at a time, from the tables as they were when it was asked for.
pub(crate) struct Dump(pub Box<PutPart>);

impl fmt::Debug for Dump {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Dump")
    }
}

impl Dump {
    /// Writes one message, and returns what is left.
    pub fn resume(mut self, out: &mut Vec<u8>, now: Timestamp) -> Option<Self> {
        self.0(out, now).then_some(self)
    }
}
