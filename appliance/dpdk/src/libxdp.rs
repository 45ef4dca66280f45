//! libxdp and libbpf, which DPDK's AF_XDP driver brings into the process if it is installed.

use std::ffi::{CStr, OsStr, c_char, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{mem, ptr::NonNull};

use crate::Eal;

const LIBXDP: &CStr = c"libxdp.so.1";
const LIBBPF: &CStr = c"libbpf.so.1";

/// The 64-bit ABIs that DPDK supports all pass a `va_list` as a pointer.
type VaList = *mut c_void;
type Print = unsafe extern "C" fn(level: c_int, format: *const c_char, VaList) -> c_int;

unsafe extern "C" {
    fn vsnprintf(text: *mut c_char, room: usize, format: *const c_char, values: VaList) -> c_int;
}

impl Eal {
    /// The file of libxdp's XDP program, which sends each frame to the AF_XDP socket of its queue.
    pub fn af_xdp_program(self) -> Option<PathBuf> {
        let function = symbol(LIBXDP, c"libxdp_set_print")?;
        // SAFETY: the structure is pointers, for which zero is a value. On success it names the
        // library's file, which stays loaded.
        let library = unsafe {
            let mut found: libc::Dl_info = mem::zeroed();
            (libc::dladdr(function.as_ptr(), &mut found) != 0)
                .then(|| CStr::from_ptr(found.dli_fname))?
        };
        let folder = Path::new(OsStr::from_bytes(library.to_bytes())).parent()?;
        Some(folder.join("bpf/xsk_def_xdp_prog.o")).filter(|path| path.exists())
    }
}

/// Left to themselves, both write to standard error.
pub(crate) fn redirect_logs() {
    for (library, setter) in [(LIBXDP, c"libxdp_set_print"), (LIBBPF, c"libbpf_set_print")] {
        if let Some(setter) = symbol(library, setter) {
            // SAFETY: both functions have this signature, and `log` may be called from any thread.
            unsafe {
                let set: unsafe extern "C" fn(Print) -> Option<Print> = mem::transmute(setter);
                set(log);
            }
        }
    }
}

/// Of a library that is loaded already.
fn symbol(library: &CStr, name: &CStr) -> Option<NonNull<c_void>> {
    // SAFETY: no code is loaded, and the handle is never closed, so the symbol stays valid.
    unsafe {
        let handle = libc::dlopen(library.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        NonNull::new(libc::dlsym(NonNull::new(handle)?.as_ptr(), name.as_ptr()))
    }
}

/// A warning is the cause of a failure. The other levels follow each step of loading a program.
unsafe extern "C" fn log(level: c_int, format: *const c_char, values: VaList) -> c_int {
    const WARNING: c_int = 0;
    let mut room = [0_u8; 1024];
    // SAFETY: the library passes a format with its values, and no more than `room` is written.
    let len = unsafe { vsnprintf(room.as_mut_ptr().cast(), room.len(), format, values) };
    let text = CStr::from_bytes_until_nul(&room).unwrap_or_default();
    for line in text.to_string_lossy().lines() {
        match level {
            WARNING => tracing::warn!("{line}"),
            _ => tracing::trace!("{line}"),
        }
    }
    len
}
