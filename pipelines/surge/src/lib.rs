//! Decides which packet is inspected next, and which is given up when there are too many.
//!
//! This is SurgeProtector's WSJF-Inorder. Jobs wait in *flow queues*, one a connection, so that a
//! connection keeps its order. A flow queue's [`Rank`] is the estimated cycles of its jobs over
//! their bytes. The lowest rank is served and the highest is shed, so traffic that costs more per
//! byte than ordinary traffic gets only the time that ordinary traffic leaves.
//!
//! TCP leaves none, since it grows until it fills whatever serves it. So a flow queue that stands is
//! [signalled](Turn::take_signal), the one that has waited longest can be
//! [served out of rank](Surge::serve_longest_waiting), and old jobs [expire](Surge::expire).
//!
//! [`Surge`] holds the jobs. Only ranks and tags go into the [`RankQueue`], which is [`Hffs`] in
//! software and can be a device.

#![forbid(unsafe_code)]

mod codel;
mod deprecated;
mod discipline;
mod flow_index;
mod flow_queue;
mod hffs;
mod limits;
mod rank;
mod rank_queue;
mod ranking;
mod surge;

pub use codel::Codel;
#[allow(deprecated)]
pub use deprecated::*;
pub use discipline::Discipline;
pub use flow_queue::Size;
pub use hffs::Hffs;
pub use limits::Limits;
pub use rank::Rank;
pub use rank_queue::{Answer, End, RankQueue, Tag, Tick};
pub use surge::{Surge, Turn};
