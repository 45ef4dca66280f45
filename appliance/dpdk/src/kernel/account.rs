//! Lets root find out what another user could do.

use std::{io, thread};

use super::Capabilities;
use super::syscall::check;

/// The credentials that a process runs with.
#[derive(Clone, Debug)]
pub struct Account {
    /// Its user.
    pub uid: libc::uid_t,
    /// Its primary group.
    pub gid: libc::gid_t,
    /// Its other groups.
    pub groups: Vec<libc::gid_t>,
    /// All that it has.
    pub capabilities: Capabilities,
}

impl Account {
    /// Does `work` in a thread that has these credentials, so that the kernel itself judges each access.
    pub fn act<T: Send>(&self, work: impl FnOnce() -> T + Send) -> io::Result<T> {
        let outcome = thread::scope(|scope| scope.spawn(|| self.assume().map(|()| work())).join());
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// libc's functions of these names would change every thread.
    fn assume(&self) -> io::Result<()> {
        let (uid, gid, groups) = (self.uid, self.gid, &self.groups);
        // SAFETY: the calls take integers, and a slice with its length.
        unsafe {
            check(libc::prctl(libc::PR_SET_KEEPCAPS, 1_u64))?;
            check(libc::syscall(libc::SYS_setgroups, groups.len(), groups.as_ptr()) as _)?;
            check(libc::syscall(libc::SYS_setresgid, gid, gid, gid) as _)?;
            check(libc::syscall(libc::SYS_setresuid, uid, uid, uid) as _)?;
        }
        self.capabilities.set_for_this_thread()
    }
}
