//! Network interfaces that the kernel drives, and the privileges that they take.

mod capabilities;
mod interface;
mod socket;

use std::io;

pub use capabilities::Capabilities;
pub use interface::{Flags, Interface};
pub use socket::{Checksum, Offloads, PacketSocket, Received, Receiver, Segmentation, Sender};

/// Turns the result of a system call into an error if it is negative.
fn check(status: libc::c_int) -> io::Result<libc::c_int> {
    if status < 0 {
        Err(io::Error::last_os_error())
    } else {
        Ok(status)
    }
}
