//! The headers and the body that an event carries for its outputs.

/// As much of a request or a response as some output writes.
#[derive(Clone, Debug)]
pub(crate) struct HttpMessage {
    /// Each as `name: value`.
    pub fields: Vec<Vec<u8>>,
    pub body: Vec<u8>,
}

impl HttpMessage {
    /// The name and the value of each header.
    pub fn headers(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.fields.iter().filter_map(|field| {
            let at = field.windows(2).position(|pair| pair == b": ")?;
            Some((&field[..at], &field[at + 2..]))
        })
    }
}
