//! System calls that several modules make, and their results.

use std::os::fd::AsRawFd;
use std::{io, ptr};

/// Turns the result of a system call into an error if it is negative.
pub(super) fn check(status: libc::c_int) -> io::Result<libc::c_int> {
    if status < 0 {
        Err(io::Error::last_os_error())
    } else {
        Ok(status)
    }
}

/// `setsockopt`.
pub(super) fn set_option<T>(
    socket: &impl AsRawFd,
    level: libc::c_int,
    option: libc::c_int,
    value: T,
) -> io::Result<()> {
    // SAFETY: the kernel only reads the value, which is as long as is stated.
    check(unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            level,
            option,
            ptr::from_ref(&value).cast(),
            size_of::<T>() as u32,
        )
    })
    .map(drop)
}
