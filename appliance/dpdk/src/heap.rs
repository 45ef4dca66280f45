//! Keeps page faults off the packet path.
//!
//! The first touch of a transparent hugepage stops a thread while the kernel clears it, and in a
//! virtual machine for milliseconds, while the host finds memory for it.

use libmimalloc_sys::{mi_option_set, mi_option_t};

/// `mi_option_purge_delay` of `mimalloc.h`, which the bindings lack.
const PURGE_DELAY: mi_option_t = 15;
const NEVER: libc::c_long = -1;
const BLOCK_BYTES: usize = 4 << 20;

/// Tells mimalloc to keep freed memory instead of giving it back to the kernel.
pub fn keep_freed_memory() {
    // SAFETY: this stores one word, which the allocator only reads.
    unsafe { mi_option_set(PURGE_DELAY, NEVER) }
}

/// Touches and frees about `bytes` of the heap, for the allocations that come next.
pub fn warm(bytes: usize) {
    let blocks = vec![vec![1u8; BLOCK_BYTES]; bytes / BLOCK_BYTES];
    std::hint::black_box(blocks);
}
