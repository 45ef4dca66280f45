//! The points at which a parser leaves some of a connection unread.

/// Why rules on an application's buffers do not see all that was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    /// A body or a file is longer than what is kept of it.
    Body,
    /// So is a message's head, or a handshake message.
    Header,
    /// A message has more files, MIME levels, questions or certificates than are read.
    Parts,
    /// A body has a content coding that is not undone.
    Encoding,
}
