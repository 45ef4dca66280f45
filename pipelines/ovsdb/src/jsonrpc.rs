//! JSON-RPC 1.0 over a byte stream, as `ovsdb-server` and `ovs-appctl` speak it.
//!
//! Messages follow each other with no length or separator, so a [`Decoder`] finds the end of each by
//! counting brackets. It looks at a byte once, however the stream is cut, and parses a message once.

use serde_json::{Value, json};

/// One message, in either direction.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// A call. One whose `id` is null is a notification, and gets no response.
    Request {
        /// What the response repeats.
        id: Value,
        /// What is called.
        method: String,
        /// Its arguments.
        params: Vec<Value>,
    },
    /// The answer to a call.
    Response {
        /// That of the request.
        id: Value,
        /// The result, or the error.
        outcome: Result<Value, Value>,
    },
}

/// Why a stream cannot be read any further.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A message has not ended within the decoder's limit.
    #[error("a message is longer than {0} bytes")]
    TooLong(usize),
    /// A message is not JSON.
    #[error("a message is not JSON: {0}")]
    Syntax(#[from] serde_json::Error),
    /// A message is neither a request nor a response.
    #[error("a message is not JSON-RPC: {0}")]
    Malformed(&'static str),
}

impl Message {
    /// Appends the message to `stream`.
    pub fn encode(self, stream: &mut Vec<u8>) {
        let members = match self {
            Self::Request { id, method, params } => [
                ("id", id),
                ("method", method.into()),
                ("params", params.into()),
            ],
            Self::Response { id, outcome } => {
                let (result, error) =
                    outcome.map_or_else(|e| (json!(null), e), |r| (r, json!(null)));
                [("id", id), ("result", result), ("error", error)]
            }
        };
        stream.extend(Value::from_iter(members).to_string().as_bytes());
    }

    fn parse(text: &[u8]) -> Result<Self, Error> {
        let mut members: serde_json::Map<_, _> = serde_json::from_slice(text)?;
        let mut take = |name| members.remove(name).unwrap_or_default();
        let id = take("id");
        match (take("method"), take("params")) {
            (Value::String(method), Value::Array(params)) => {
                Ok(Self::Request { id, method, params })
            }
            (Value::Null, _) if !id.is_null() => {
                let outcome = match take("error") {
                    Value::Null => Ok(take("result")),
                    error => Err(error),
                };
                Ok(Self::Response { id, outcome })
            }
            (Value::Null, _) => Err(Error::Malformed("it has neither a method nor an id")),
            _ => Err(Error::Malformed(
                "a request needs a method's name and an array of params",
            )),
        }
    }
}

/// Cuts a stream into messages.
#[derive(Debug)]
pub struct Decoder {
    max_bytes: usize,
    /// The start of a message whose end has not arrived.
    partial: Vec<u8>,
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
}

impl Decoder {
    /// For a stream whose messages have at most `max_bytes` each.
    pub fn new(max_bytes: usize) -> Self {
        Self {
            max_bytes,
            partial: Vec::new(),
            depth: 0,
            is_in_string: false,
            is_escaped: false,
        }
    }

    /// Takes bytes off the front of `input` until a message is whole. With `None`, it has taken all.
    /// After an error the connection is to be closed.
    pub fn decode(&mut self, input: &mut &[u8]) -> Result<Option<Message>, Error> {
        if self.partial.is_empty() {
            *input = input.trim_ascii_start();
            if input.first().is_some_and(|&first| first != b'{') {
                return Err(Error::Malformed("it is not an object"));
            }
        }
        let last = input.iter().position(|&byte| self.ends_with(byte));
        let (taken, rest) = input.split_at(last.map_or(input.len(), |last| last + 1));
        *input = rest;
        if self.partial.len() + taken.len() > self.max_bytes {
            return Err(Error::TooLong(self.max_bytes));
        }
        self.partial.extend(taken);
        last.map(|_| Message::parse(&std::mem::take(&mut self.partial)))
            .transpose()
    }

    fn ends_with(&mut self, byte: u8) -> bool {
        match byte {
            _ if self.is_escaped => self.is_escaped = false,
            b'"' => self.is_in_string = !self.is_in_string,
            _ if self.is_in_string => self.is_escaped = byte == b'\\',
            b'{' => self.depth += 1,
            b'}' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        self.depth == 0
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn decode_all(stream: &[u8], piece: usize, max_bytes: usize) -> Result<Vec<Message>, Error> {
        let (mut decoder, mut messages) = (Decoder::new(max_bytes), Vec::new());
        for mut input in stream.chunks(piece) {
            while let Some(message) = decoder.decode(&mut input)? {
                messages.push(message);
            }
        }
        Ok(messages)
    }

    fn message() -> impl Strategy<Value = Message> {
        (r#"[{}"\\ aé\n]{0,8}"#, 0..3).prop_map(|(text, kind)| {
            let (id, value) = (json!(kind), json!({ &text: [{}, &text] }));
            match kind {
                0 => Message::Request {
                    id,
                    method: text,
                    params: vec![value],
                },
                _ => Message::Response {
                    id,
                    outcome: if kind == 1 { Ok(value) } else { Err(value) },
                },
            }
        })
    }

    proptest! {
        #[test]
        fn messages_come_back_however_the_stream_is_cut(
            messages in prop::collection::vec(message(), 0..5),
            piece in 1..200usize,
            between in "[ \n]{0,2}",
        ) {
            let mut stream = Vec::new();
            for message in messages.clone() {
                message.encode(&mut stream);
                stream.extend(between.as_bytes());
            }
            prop_assert_eq!(decode_all(&stream, piece, 1000).unwrap(), messages);
        }
    }

    #[test]
    fn what_is_not_json_rpc_is_refused_with_its_cause() {
        let deep = format!(r#"{{"id":{}}}"#, "[".repeat(900));
        for (stream, cause) in [
            ("GET / HTTP/1.1", "not an object"),
            ("{]}", "not JSON:"),
            (&deep, "recursion limit"),
            ("{}", "neither a method nor an id"),
            (r#"{"method":"echo","params":1}"#, "array of params"),
            (&"{".repeat(1001), "longer than 1000 bytes"),
        ] {
            let error = decode_all(stream.as_bytes(), 7, 1000).unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
        }
    }
}
