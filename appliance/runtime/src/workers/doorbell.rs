//! Wakes a thread that waits in the kernel. It costs a system call only if that thread does wait.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{self, AtomicBool, Ordering};

use crossbeam::utils::CachePadded;
use nix::sys::eventfd::{EfdFlags, EventFd};

pub struct Doorbell {
    is_blocked: CachePadded<AtomicBool>,
    event: EventFd,
}

impl Doorbell {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            is_blocked: CachePadded::default(),
            event: EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?,
        })
    }

    /// `block` looks whether anything has come, and if not waits for this among other things. Whatever
    /// comes after it has looked rings.
    pub fn while_blocked(&self, block: impl FnOnce()) {
        self.is_blocked.store(true, Ordering::SeqCst);
        atomic::fence(Ordering::SeqCst);
        block();
        self.is_blocked.store(false, Ordering::Relaxed);
    }

    #[inline]
    pub fn ring(&self) {
        if self.is_blocked.load(Ordering::SeqCst) && self.is_blocked.swap(false, Ordering::SeqCst) {
            // Its count has 64 bits, and so never fills.
            self.event.write(1).ok();
        }
    }

    /// Whoever is not told of edges alone calls this once it has been woken.
    pub fn silence(&self) {
        self.event.read().ok();
    }
}

impl AsFd for Doorbell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event.as_fd()
    }
}
