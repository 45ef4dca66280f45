//! Network interfaces that the kernel drives, and the privileges that they take.

mod capabilities;
mod interface;
mod socket;
mod syscall;

pub use capabilities::Capabilities;
pub use interface::{Flags, Interface};
pub use socket::{Checksum, Offloads, PacketSocket, Received, Receiver, Segmentation, Sender};
