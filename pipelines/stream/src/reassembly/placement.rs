//! The outcome of putting a segment in its stream.

/// What became of a packet's payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// There is none, or the packet is not TCP.
    None,
    /// Its new bytes are among this packet's chunks.
    InOrder,
    /// It lies beyond a hole, and will be in a chunk once that is filled or given up. Or its receiver
    /// may discard it, and it will be in one if it is acknowledged.
    Held,
    /// Its offsets were delivered or held before. Inline, the bytes are also known to be the same,
    /// unless the receiver has acknowledged them and will ignore these.
    Repeated,
    /// It carries other bytes than an earlier segment did. Inline it is not used, and should be dropped.
    Conflict,
    /// Some of it will be in no chunk and can only be inspected as a packet: it belongs to a gap, lies
    /// outside the stream, came with a reset, or reassembly has been stopped.
    Unassembled,
    /// Inline only: it is out of order and there is no room to hold it. Dropped, it will be sent again.
    Refused,
    /// Inline only: its receiver would most likely discard it. It is not used, and must be dropped.
    Invalid,
}
