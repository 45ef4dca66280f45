//! The queues of a tap. Each read or write is one frame, behind its [`VirtioHeader`].

use std::fs::File;
use std::io::{self, IoSlice, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;

use super::closing::ClosedLater;
use super::interface::{mac_of, request_for, text_of};
use super::socket::Received;
use super::syscall::check;
use super::virtio_net::VirtioHeader;
use crate::Mbuf;

/// What the kernel may leave undone in the frames that it hands over.
const OFFLOADS: libc::c_uint = libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6;

/// One queue. A tap that is not persistent lasts as long as any of its queues.
#[derive(Debug)]
pub struct TapQueue(ClosedLater);

impl TapQueue {
    /// A queue that belongs to no tap yet.
    pub fn open() -> io::Result<Self> {
        let mut options = File::options();
        options
            .read(true)
            .write(true)
            .custom_flags(libc::O_NONBLOCK);
        options.open("/dev/net/tun").map(ClosedLater::new).map(Self)
    }

    /// Makes it a queue of the tap `name`, which is created if there is none. Tells whether that tap
    /// can have more queues: a new one can if `wants_more`, and one that exists is as it was made.
    pub fn attach(&self, name: &str, wants_more: bool) -> io::Result<bool> {
        let has_more = match self.attach_as(name, wants_more) {
            Err(error) if error.raw_os_error() == Some(libc::EINVAL) => {
                self.attach_as(name, !wants_more).map(|()| !wants_more)
            }
            outcome => outcome.map(|()| wants_more),
        }?;
        // A persistent tap keeps the size that its last user chose.
        let size = VirtioHeader::LEN as libc::c_int;
        // SAFETY: this code takes a pointer to an integer.
        check(unsafe { libc::ioctl(self.0.as_raw_fd(), libc::TUNSETVNETHDRSZ, &size) })?;
        self.set_offloads(OFFLOADS).map(|()| has_more)
    }

    /// Whether its tap is persistent, unless it has none: the kernel takes it off one that is deleted.
    pub fn is_persistent(&self) -> Option<bool> {
        // SAFETY: this request fills in that member.
        let flags = unsafe { self.get(libc::TUNGETIFF)?.ifr_ifru.ifru_flags };
        Some(libc::c_int::from(flags) & libc::IFF_PERSIST != 0)
    }

    /// Has its tap outlast its queues, or go with the last.
    pub fn set_persistent(&self, is_persistent: bool) -> io::Result<()> {
        self.set(libc::TUNSETPERSIST, is_persistent.into())
    }

    /// Any user can attach to a tap that has no owner. To another's, that takes `CAP_NET_ADMIN`.
    pub fn set_owner(&self, user: u32) -> io::Result<()> {
        self.set(libc::TUNSETOWNER, user)
    }

    /// What its tap is called now, in whichever namespace that is.
    pub fn name(&self) -> Option<String> {
        let name = self.get(libc::TUNGETIFF)?.ifr_name;
        Some(text_of(name.iter().map(|&byte| byte as u8)))
    }

    /// Likewise its address.
    pub fn mac(&self) -> Option<[u8; 6]> {
        // SAFETY: this request fills in that member.
        mac_of(unsafe { self.get(libc::SIOCGIFHWADDR)?.ifr_ifru.ifru_hwaddr })
    }

    /// Has the kernel finish every frame again, as the next user of a persistent tap may expect.
    pub fn end_offloads(&self) -> io::Result<()> {
        self.set_offloads(0)
    }

    /// The next frame, if one waits. It lies in `room`.
    pub fn receive<'a>(&self, room: &'a mut [u8]) -> Option<Received<'a>> {
        let len = (&*self.0).read(room).ok()?;
        let (truncated, len) = (len >= room.len(), len.min(room.len()));
        let (header, frame) = room[..len].split_first_chunk_mut()?;
        Some(Received {
            frame,
            offloads: VirtioHeader(*header).offloads(),
            truncated,
        })
    }

    /// Sends a copy of the frame.
    pub fn send(&self, frame: &Mbuf) -> io::Result<()> {
        /// More than any frame of a port has: 64 KiB fill 33 buffers.
        const MAX_PARTS: usize = 40;
        let header = VirtioHeader::of(frame);
        let (mut parts, mut count) = ([IoSlice::new(&header.0); MAX_PARTS], 1);
        for bytes in frame.segments() {
            let too_long = || io::Error::from_raw_os_error(libc::EMSGSIZE);
            *parts.get_mut(count).ok_or_else(too_long)? = IoSlice::new(bytes);
            count += 1;
        }
        (&*self.0).write_vectored(&parts[..count]).map(drop)
    }

    fn attach_as(&self, name: &str, is_multi_queue: bool) -> io::Result<()> {
        let queues = if is_multi_queue {
            libc::IFF_MULTI_QUEUE
        } else {
            0
        };
        let mut request = request_for(name);
        request.ifr_ifru.ifru_flags =
            (libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_VNET_HDR | queues) as i16;
        // SAFETY: this code takes an `ifreq`.
        check(unsafe { libc::ioctl(self.0.as_raw_fd(), libc::TUNSETIFF, &mut request) }).map(drop)
    }

    fn set_offloads(&self, offloads: libc::c_uint) -> io::Result<()> {
        self.set(libc::TUNSETOFFLOAD, offloads)
    }

    fn set(&self, code: libc::Ioctl, value: libc::c_uint) -> io::Result<()> {
        // SAFETY: each code that comes here takes its argument by value.
        check(unsafe { libc::ioctl(self.0.as_raw_fd(), code, libc::c_ulong::from(value)) })
            .map(drop)
    }

    /// Nothing if it has no tap.
    fn get(&self, code: libc::Ioctl) -> Option<libc::ifreq> {
        let mut request = request_for("");
        // SAFETY: each code that comes here takes an `ifreq`.
        check(unsafe { libc::ioctl(self.0.as_raw_fd(), code, &mut request) }).ok()?;
        Some(request)
    }
}

impl AsFd for TapQueue {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Drop for TapQueue {
    /// A persistent tap is free for its next user at once.
    fn drop(&mut self) {
        if self.is_persistent() != Some(false) {
            self.0.close_now();
        }
    }
}
