//! What the headers of both versions of IP say about a fragment.

/// Where a fragment belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fragment {
    /// Shared by the fragments of one datagram.
    pub id: u32,
    /// In bytes from the start of the datagram's payload.
    pub offset: u16,
    /// Whether this is not the last.
    pub more: bool,
}
