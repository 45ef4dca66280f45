//! Turns packets into connections and byte streams, in bounded memory.
//!
//! A worker passes fragments through its [`Defragmenter`] and whole packets to its [`Table`]:
//!
//! ```
//! # use weir_stream::{Limits, Packet, Table};
//! # fn inspect(table: &mut Table<()>, packet: Packet<'_>, now: weir_measure::Timestamp) {
//! if let Some(mut tracked) = table.track(&packet, &table.locate(&packet.tuple), now) {
//!     while let Some(chunk) = tracked.chunks.pull() {
//!         println!("{:?}: {:?}", tracked.flow.direction(chunk.side), chunk.bytes);
//!     }
//! }
//! if let Some(mut evicted) = table.evict(now) {
//!     while let Some(chunk) = evicted.chunks.pull() {
//!         println!("left over: {:?}", chunk.bytes);
//!     }
//! }
//! # }
//! ```
//!
//! Bytes are delivered as soon as they are in order, without waiting for an acknowledgement, so the
//! same code serves a tap and an inline filter.

#![forbid(unsafe_code)]

mod chunks;
mod defragment;
mod deprecated;
mod ending;
mod flow;
mod guest;
mod lru_table;
mod metrics;
mod packet;
mod reassembly;
mod receiver;
mod seq;
mod sparse;
mod table;
mod tcp;
mod timeouts;
mod window;

pub use chunks::{Chunk, Chunks};
pub use defragment::{Defragmented, Defragmenter, Fragment};
#[allow(deprecated)]
pub use deprecated::*;
pub use ending::Ending;
pub use flow::{Direction, Flow, Roles, Side, Traffic};
pub use guest::Guest;
pub use lru_table::Handle;
pub use packet::{Key, Packet, TcpHeader, Tuple};
pub use reassembly::{Forecast, Placement};
pub use receiver::SegmentDetails;
pub use seq::SeqNumber;
pub use table::{
    Attached, Connection, Evicted, Limits, Locator, OpenConnection, Table, Tracked, Translations,
};
pub use timeouts::{ProtocolTimeouts, Timeouts};
pub use window::Window;
