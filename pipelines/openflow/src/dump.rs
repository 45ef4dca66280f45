//! A multipart reply that is written as fast as its peer takes it.

use std::fmt;

use weir_measure::Timestamp;

use crate::wire::Heading;

/// Writes the next message of a reply, and tells whether more follow.
type PutPart = dyn FnMut(&mut Vec<u8>, Timestamp) -> bool + Send;

/// A reply that is written a message at a time, from the tables as they were when it was asked for.
pub(crate) struct Dump(Box<PutPart>);

impl fmt::Debug for Dump {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Dump")
    }
}

impl Dump {
    pub fn of<T: Send + 'static>(
        heading: Heading,
        items: impl IntoIterator<Item = T>,
        put: impl Fn(&mut Vec<u8>, &T, Timestamp) + Send + 'static,
    ) -> Self {
        let mut items = Vec::from_iter(items).into_iter().peekable();
        Self(Box::new(move |out, now| {
            heading.put_part(out, &mut items, |out, item| put(out, item, now))
        }))
    }

    /// A reply that is one item.
    pub fn single(heading: Heading, put: impl FnOnce(&mut Vec<u8>)) -> Self {
        let mut body = Vec::new();
        put(&mut body);
        Self::of(heading, [body], |out, body, _| out.extend(body))
    }

    /// Writes one message, and returns what is left.
    pub fn resume(mut self, out: &mut Vec<u8>, now: Timestamp) -> Option<Self> {
        self.0(out, now).then_some(self)
    }
}
