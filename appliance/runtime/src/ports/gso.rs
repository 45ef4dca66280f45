//! Does the work that the kernel leaves to a NIC.

pub use weir_packet::offload::{MAX_SEGMENTS, finish, finish_unmarked_checksum};
