//! Everything unsafe about moving packets, behind types that cannot be misused.
//!
//! [`Eal`] proves that DPDK has started. An [`Mbuf`] has one owner, as does each queue of a
//! [`Device`], so a worker needs no lock. [`kernel`] is the driver for kernel interfaces that DPDK
//! lacks: one that tells what work the kernel has left undone in a frame.

#![allow(
    unsafe_code,
    reason = "this crate is the home of the unsafe code for DPDK"
)]

mod device;
mod eal;
mod error;
mod frame;
pub mod heap;
pub mod kernel;
mod libxdp;
mod mbuf;
mod pool;
mod queue;
mod time_field;

pub use device::{
    Device, DeviceConfig, DevicePlan, DeviceStats, Guest, Offloads, Probed, Rss, Started, TxLimits,
};
pub use eal::{Eal, Lcore};
pub use error::Error;
pub use mbuf::{LargeBuffers, Mbuf};
pub use pool::Pool;
pub use queue::{RxQueue, TxQueue, Unsent};
