//! The results of system calls.

use std::io;

/// Turns the result of a system call into an error if it is negative.
pub(super) fn check(status: libc::c_int) -> io::Result<libc::c_int> {
    if status < 0 {
        Err(io::Error::last_os_error())
    } else {
        Ok(status)
    }
}
