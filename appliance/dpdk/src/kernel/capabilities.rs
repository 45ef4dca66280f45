//! Gives up privileges, in any thread.
//!
//! A thread can change only its own capabilities, and DPDK starts threads that run none of weir's
//! code. So each thread is sent a signal whose handler makes the change, as libc does for `setuid`.

use std::ops::BitOr;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};
use std::{fs, io, mem, ptr, thread};

use super::syscall::check;

const DROP_TIMEOUT: Duration = Duration::from_secs(5);

/// For the handler.
static KEPT: AtomicU64 = AtomicU64::new(0);

/// A set of Linux capabilities.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Capabilities(u64);

impl Capabilities {
    /// To use files whatever their modes.
    pub const DAC_OVERRIDE: Self = Self(1 << 1);
    /// To change interfaces.
    pub const NET_ADMIN: Self = Self(1 << 12);
    /// To open packet sockets.
    pub const NET_RAW: Self = Self(1 << 13);
    /// To pin memory.
    pub const IPC_LOCK: Self = Self(1 << 14);

    /// To use a device that no IOMMU confines.
    pub const SYS_RAWIO: Self = Self(1 << 17);
    /// Among much else, to learn physical addresses.
    pub const SYS_ADMIN: Self = Self(1 << 21);
    /// To load an XDP program.
    pub const BPF: Self = Self(1 << 39);

    /// By a name such as `cap_net_raw`, if it is one of those above.
    pub fn named(name: &str) -> Option<Self> {
        Some(match name.strip_prefix("cap_")? {
            "dac_override" => Self::DAC_OVERRIDE,
            "net_admin" => Self::NET_ADMIN,
            "net_raw" => Self::NET_RAW,
            "ipc_lock" => Self::IPC_LOCK,
            "sys_rawio" => Self::SYS_RAWIO,
            "sys_admin" => Self::SYS_ADMIN,
            "bpf" => Self::BPF,
            _ => return None,
        })
    }

    /// Those of the calling thread.
    pub fn held() -> Self {
        Self(field(Path::new("/proc/thread-self"), "CapEff:").unwrap_or(0))
    }

    /// Whether all of `others` are among these.
    pub fn contains(self, others: Self) -> bool {
        others.0 & !self.0 == 0
    }

    /// Has every thread give up all but these, for good: no program that it runs can gain any.
    pub fn keep_only(self) -> io::Result<()> {
        self.keep_only_here().and(self.keep_only_elsewhere())
    }

    /// The same for the calling thread alone.
    pub fn keep_only_here(self) -> io::Result<()> {
        keep(self.0 & Self::held().0);
        match self.contains(Self::held()) {
            true => Ok(()),
            false => Err(io::Error::other("a thread has kept them")),
        }
    }

    /// The same for every thread but the calling one.
    pub fn keep_only_elsewhere(self) -> io::Result<()> {
        KEPT.store(self.0 & Self::held().0, Ordering::SeqCst);
        // SAFETY: zero is an empty mask, and the handler makes only system calls.
        check(unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            action.sa_sigaction = give_up as extern "C" fn(libc::c_int) as usize;
            action.sa_flags = libc::SA_RESTART;
            libc::sigaction(libc::SIGRTMIN(), &action, ptr::null_mut())
        })?;
        let deadline = Instant::now() + DROP_TIMEOUT;
        // A thread that starts meanwhile has what its parent had, so this goes on until none is found.
        loop {
            let threads = self.other_threads_with_more()?;
            if threads.is_empty() {
                return Ok(());
            } else if Instant::now() > deadline {
                return Err(io::Error::other("a thread has kept them"));
            }
            for id in threads {
                // SAFETY: the signal has a handler. A thread that has ended is only an error.
                unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), id, libc::SIGRTMIN()) };
            }
            thread::sleep(Duration::from_millis(1));
        }
    }

    /// For a thread that has inherited some, and needs none.
    pub(super) fn give_up_all_here() {
        keep(0);
    }

    /// Makes these the effective ones of the calling thread, which must be permitted them.
    pub(super) fn set_for_this_thread(self) -> io::Result<()> {
        keep(self.0);
        match Self::held() == self {
            true => Ok(()),
            false => Err(io::ErrorKind::PermissionDenied.into()),
        }
    }

    fn other_threads_with_more(self) -> io::Result<Vec<libc::pid_t>> {
        let has_more = |task: &Path| {
            field(task, "CapPrm:").is_some_and(|held| !self.contains(Self(held)))
                || field(task, "NoNewPrivs:") == Some(0)
        };
        let tasks = fs::read_dir("/proc/self/task")?.flatten();
        // SAFETY: this call takes nothing, and cannot fail.
        let this_thread = unsafe { libc::gettid() };
        Ok(tasks
            .filter(|task| has_more(&task.path()))
            .filter_map(|task| task.file_name().to_str()?.parse().ok())
            .filter(|&id| id != this_thread)
            .collect())
    }
}

impl BitOr for Capabilities {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// A hexadecimal number from a thread's status.
fn field(task: &Path, name: &str) -> Option<u64> {
    let status = fs::read_to_string(task.join("status")).ok()?;
    let digits = status.lines().find_map(|line| line.strip_prefix(name))?;
    u64::from_str_radix(digits.trim(), 16).ok()
}

extern "C" fn give_up(_signal: libc::c_int) {
    keep(KEPT.load(Ordering::SeqCst));
}

fn keep(kept: u64) {
    const VERSION_3: u32 = 0x2008_0522;
    const THIS_THREAD: u32 = 0;
    // Effective, permitted and inheritable, for the lower 32 capabilities and then for the upper.
    let sets = [kept as u32, (kept >> 32) as u32].map(|half| [half, half, 0]);
    // SAFETY: the arrays have the layouts of the kernel's structures. The interrupted code may be
    // about to read `errno`, so that is put back.
    unsafe {
        let errno = *libc::__errno_location();
        libc::syscall(libc::SYS_capset, &mut [VERSION_3, THIS_THREAD], &sets);
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1_u64, 0_u64, 0_u64, 0_u64);
        *libc::__errno_location() = errno;
    }
}
