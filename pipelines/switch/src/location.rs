//! Where a field lies in a frame, and which checksums cover it.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Header {
    Ethernet,
    Network,
    Transport,
    /// A whole message of neighbour discovery.
    Neighbour,
    /// Its first option.
    FirstOption,
    /// Its option with the source's Ethernet address, wherever that is.
    SourceOption,
    /// The same with the target's.
    TargetOption,
}

/// The checksums that cover a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sums {
    None,
    Ipv4,
    Ipv4AndPseudo,
    /// The transport's, through its pseudo-header.
    Pseudo,
    PseudoUnlessRouted,
    Transport,
}

/// Where a field begins in a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Wire {
    pub header: Header,
    pub bit: u16,
    pub sums: Sums,
}
