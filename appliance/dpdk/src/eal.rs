//! Starts DPDK's environment abstraction layer, once in the life of the process.
//!
//! It is never cleaned up, so that no buffer can outlive its memory. weir runs DPDK without shared
//! files, so the kernel takes everything back at exit.

use std::ffi::{CString, c_char, c_int};
use std::marker::PhantomData;
use std::sync::atomic::{AtomicBool, Ordering};

use dpdk_sys as sys;

use crate::{Error, libxdp, time_field};

/// Proof that DPDK has started.
#[derive(Clone, Copy, Debug)]
pub struct Eal(());

impl Eal {
    /// Starts DPDK with these arguments. This may pin the calling thread.
    pub fn start(arguments: &[String]) -> Result<Self, Error> {
        const ACTION: &str = "start DPDK";
        static STARTED: AtomicBool = AtomicBool::new(false);
        if STARTED.swap(true, Ordering::SeqCst) {
            return Err(Error::new(ACTION, "it can be started only once"));
        }
        // DPDK keeps pointers into its arguments, so they are leaked.
        let argv = std::iter::once("weir")
            .chain(arguments.iter().map(String::as_str))
            .map(|argument| c_string(ACTION, argument).map(CString::into_raw))
            .chain([Ok(std::ptr::null_mut())])
            .collect::<Result<Vec<_>, _>>()?
            .leak();
        // SAFETY: `log` may be called from any thread, and `argv` holds `argc` strings and a null.
        let status = unsafe {
            sys::weir_redirect_log(Some(log));
            sys::rte_eal_init(argv.len() as c_int - 1, argv.as_mut_ptr())
        };
        if status < 0 {
            return Err(Error::last(ACTION));
        }
        libxdp::redirect_logs();
        time_field::register()?;
        Ok(Self(()))
    }

    /// Gives the calling thread a cache in each pool, until the result is dropped.
    pub fn register_thread(self) -> Result<Lcore, Error> {
        // SAFETY: DPDK has started.
        match unsafe { sys::rte_thread_register() } {
            0 => Ok(Lcore(PhantomData)),
            _ => Err(Error::last("register a worker with DPDK")),
        }
    }
}

/// A thread's registration with DPDK. It stays on that thread.
#[derive(Debug)]
pub struct Lcore(PhantomData<*const ()>);

impl Drop for Lcore {
    fn drop(&mut self) {
        // SAFETY: this thread was registered, since an `Lcore` cannot be sent.
        unsafe { sys::rte_thread_unregister() }
    }
}

pub(crate) fn c_string(action: &'static str, text: &str) -> Result<CString, Error> {
    CString::new(text).map_err(|_| Error::new(action, "an argument holds a zero byte"))
}

/// Only DPDK's errors concern an operator. Its warnings are mostly about parts that weir leaves unused.
unsafe extern "C" fn log(level: c_int, text: *const c_char, len: usize) {
    const RTE_LOG_ERR: c_int = 4;
    // SAFETY: the shim passes the bytes that stdio is writing.
    let text = String::from_utf8_lossy(unsafe { std::slice::from_raw_parts(text.cast(), len) });
    for line in text.lines().filter(|line| !line.is_empty()) {
        if level <= RTE_LOG_ERR {
            tracing::warn!("DPDK: {line}");
        } else {
            tracing::debug!("DPDK: {line}");
        }
    }
}
