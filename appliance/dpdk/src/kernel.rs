//! Network interfaces that the kernel drives, and the privileges that they take.

mod account;
mod capabilities;
mod closing;
mod filter;
mod interface;
mod socket;
mod syscall;
mod tap;
mod virtio_net;

pub use account::Account;
pub use capabilities::Capabilities;
pub use interface::{Driver, Flags, Interface, Speed};
pub use socket::{PacketSocket, Received, Receiver, Sender};
pub use tap::TapQueue;
pub use weir_packet::offload::{Checksum, Offloads, Segmentation};
