//! Why a session cannot go on.

use serde_json::Value;

use crate::jsonrpc;

/// How much of a peer's JSON a message quotes.
const QUOTED_CHARS: usize = 200;

/// Ends a session. Its text quotes the server.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The stream is not JSON-RPC.
    #[error(transparent)]
    JsonRpc(#[from] jsonrpc::Error),
    /// A message is not what the protocol has in its place.
    #[error("the server sent {found} in the place of {expected}")]
    Unexpected {
        /// What belongs there.
        expected: &'static str,
        /// The start of what came.
        found: String,
    },
    /// A request that the session depends on has failed.
    #[error("the server refused {method}: {cause}")]
    Refused {
        /// Of the request.
        method: &'static str,
        /// In the server's words.
        cause: String,
    },
    /// The server goes on sending requests, and leaves their answers unread.
    #[error("the server does not read what it is sent")]
    NotReading,
}

impl Error {
    pub(crate) fn unexpected(expected: &'static str, found: &Value) -> Self {
        let found = quote(found);
        Self::Unexpected { expected, found }
    }
}

pub(crate) fn quote(json: &Value) -> String {
    json.to_string().chars().take(QUOTED_CHARS).collect()
}
