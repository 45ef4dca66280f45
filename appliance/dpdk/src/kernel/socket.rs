//! An `AF_PACKET` socket that reports the kernel's offloads.
//!
//! DPDK's own `af_packet` driver cuts frames to a fixed size and does not say which checksums are
//! unfinished. Here each frame comes whole, behind a virtio-net header that says what is left to do.

mod receiver;
mod slots;

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::sync::Arc;
use std::{io, mem, ptr};

pub use self::receiver::{Received, Receiver};
use super::closing::ClosedLater;
use super::filter;
use super::interface::{Interface, set_promiscuous};
use super::syscall::{check, set_option};
use super::virtio_net::VirtioHeader;
use crate::Mbuf;

/// The frames of one system call.
const BATCH: usize = 32;
const SOCKET_BUFFER_BYTES: libc::c_int = 16 << 20;

/// A socket for one interface, which is promiscuous for as long as the socket is open.
#[derive(Debug)]
pub struct PacketSocket(ClosedLater);

impl PacketSocket {
    /// Opens a socket, which receives nothing until it is [attached](Self::attach). With
    /// `outgoing`, it then also receives what the host itself sends.
    pub fn open(outgoing: bool) -> io::Result<Arc<Self>> {
        let kind = libc::SOCK_RAW | libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC;
        // SAFETY: the descriptor is new, and so has no other owner.
        let socket =
            unsafe { OwnedFd::from_raw_fd(check(libc::socket(libc::AF_PACKET, kind, 0))?) };
        let socket = Self(ClosedLater::new(socket));
        socket.set(libc::SOL_PACKET, libc::PACKET_VNET_HDR, 1)?;
        socket.set(libc::SOL_PACKET, libc::PACKET_AUXDATA, 1)?;
        if !outgoing {
            socket.ignore_outgoing()?;
        }
        for (privileged, capped) in [
            (libc::SO_RCVBUFFORCE, libc::SO_RCVBUF),
            (libc::SO_SNDBUFFORCE, libc::SO_SNDBUF),
        ] {
            let set = |option| socket.set(libc::SOL_SOCKET, option, SOCKET_BUFFER_BYTES);
            set(privileged).or_else(|_| set(capped))?;
        }
        Ok(Arc::new(socket))
    }

    /// From now on, it does not receive what the host itself sends.
    pub fn ignore_outgoing(&self) -> io::Result<()> {
        self.set(libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, 1)
    }

    /// Has it receive only the Ethernet frames of `worker`, out of `workers` that each have a socket.
    pub fn steer(&self, worker: usize, workers: usize) -> io::Result<()> {
        filter::attach(&*self.0, worker, workers)
    }

    /// Moves the socket to `interface`.
    pub fn attach(&self, interface: &Interface) -> io::Result<()> {
        let index = interface.index()?;
        self.end_promiscuity();
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
            sll_ifindex: index,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        // SAFETY: the address is as long as is stated.
        check(unsafe {
            libc::bind(
                self.0.as_raw_fd(),
                ptr::from_ref(&address).cast(),
                size_of_val(&address) as u32,
            )
        })?;
        set_promiscuous(&*self.0, index, true)
    }

    /// Whether it is on an interface. The kernel takes it off one that is deleted.
    pub fn is_attached(&self) -> bool {
        self.interface_index().is_some()
    }

    /// That of the interface that it is on.
    pub fn interface_index(&self) -> Option<i32> {
        // SAFETY: an address is integers, for all of which zero is a value.
        let mut address: libc::sockaddr_ll = unsafe { mem::zeroed() };
        let mut len = size_of_val(&address) as u32;
        // SAFETY: the kernel writes at most `len` bytes. On failure `address` stays zero.
        unsafe {
            libc::getsockname(
                self.0.as_raw_fd(),
                ptr::from_mut(&mut address).cast(),
                &mut len,
            )
        };
        Some(address.sll_ifindex).filter(|&index| index > 0)
    }

    /// The frames that found the socket's buffer full since the last call.
    pub fn take_missed(&self) -> u64 {
        let mut stats = libc::tpacket_stats {
            tp_packets: 0,
            tp_drops: 0,
        };
        let mut len = size_of_val(&stats) as u32;
        // SAFETY: the kernel writes at most `len` bytes. On failure `stats` stays zero.
        unsafe {
            libc::getsockopt(
                self.0.as_raw_fd(),
                libc::SOL_PACKET,
                libc::PACKET_STATISTICS,
                ptr::from_mut(&mut stats).cast(),
                &mut len,
            )
        };
        stats.tp_drops.into()
    }

    fn end_promiscuity(&self) {
        if let Some(index) = self.interface_index() {
            set_promiscuous(&*self.0, index, false).ok();
        }
    }

    fn set<T>(&self, level: libc::c_int, option: libc::c_int, value: T) -> io::Result<()> {
        set_option(&*self.0, level, option, value)
    }
}

impl Drop for PacketSocket {
    /// The interface is as it was found at once, though the socket closes later.
    fn drop(&mut self) {
        self.end_promiscuity();
    }
}

/// Sends on a socket. Several can share one.
pub struct Sender {
    socket: Arc<PacketSocket>,
    /// Empty between calls, and kept for its storage.
    vectors: Vec<libc::iovec>,
}

// SAFETY: the vectors point at nothing between calls.
unsafe impl Send for Sender {}

impl Sender {
    /// A sender on `socket`.
    pub fn new(socket: Arc<PacketSocket>) -> Self {
        Self {
            socket,
            vectors: Vec::new(),
        }
    }

    /// Sends copies of some frames from the front of `frames`, and tells how many. An error is
    /// about the first. An unfinished frame must have been [prepared](Mbuf::prepare_checksum).
    pub fn send(&mut self, frames: &[Mbuf]) -> io::Result<usize> {
        let frames = &frames[..frames.len().min(BATCH)];
        let mut messages = empty_messages::<BATCH>();
        let mut headers = [VirtioHeader::default(); BATCH];
        for ((message, header), frame) in messages.iter_mut().zip(&mut headers).zip(frames) {
            *header = VirtioHeader::of(frame);
            let first = self.vectors.len();
            let parts = std::iter::once(&header.0[..]).chain(frame.segments());
            self.vectors
                .extend(parts.map(|part| vector(ptr::from_ref(part).cast_mut())));
            message.msg_hdr.msg_iovlen = self.vectors.len() - first;
        }
        let mut next = self.vectors.as_mut_ptr();
        for message in &mut messages {
            message.msg_hdr.msg_iov = next;
            next = next.wrapping_add(message.msg_hdr.msg_iovlen);
        }
        // SAFETY: each message points at its own run of vectors, whose bytes the kernel only reads.
        let sent = check(unsafe {
            libc::sendmmsg(
                self.socket.0.as_raw_fd(),
                messages.as_mut_ptr(),
                frames.len() as u32,
                0,
            )
        });
        self.vectors.clear();
        sent.map(|count| count as usize)
    }
}

fn vector(bytes: *mut [u8]) -> libc::iovec {
    libc::iovec {
        iov_base: bytes.cast(),
        iov_len: bytes.len(),
    }
}

fn empty_messages<const COUNT: usize>() -> [libc::mmsghdr; COUNT] {
    // SAFETY: a message is integers and pointers, for all of which zero is a value.
    unsafe { mem::zeroed() }
}
