//! Where a frame gets its offload state, and where what is left of that work is done.
//!
//! A plain TCP or UDP frame keeps its unfinished checksum, and a TCP frame its many segments, until it
//! comes to a port that cannot take it so. Any other is finished when it arrives.

mod device;
mod rx;
mod tx;

pub use weir_packet::offload::{MAX_SEGMENTS, finish_unmarked_checksum};

pub use self::device::Adopting;
pub use self::rx::Arrivals;
pub use self::tx::Finishing;
