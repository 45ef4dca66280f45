//! Shows other processes that a weir forwards between an interface and others.
//!
//! A claim is the name of an abstract socket. It belongs to a network namespace, as the interface
//! does, and ends with the process, however that ends. Nothing is ever sent to it.

use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

fn name(index: i32) -> io::Result<SocketAddr> {
    SocketAddr::from_abstract_name(format!("weir/interface/{index}"))
}

/// It lasts as long as the result.
pub fn take(index: i32) -> Option<UnixDatagram> {
    UnixDatagram::bind_addr(&name(index).ok()?).ok()
}

pub fn is_taken(index: i32) -> bool {
    (UnixDatagram::unbound().and_then(|probe| probe.connect_addr(&name(index)?))).is_ok()
}
