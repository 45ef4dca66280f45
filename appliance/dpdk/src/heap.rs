//! Keeps page faults off the packet path.
//!
//! The first touch of a transparent hugepage stops a thread while the kernel clears it, and in a
//! virtual machine for milliseconds, while the host finds memory for it.

use std::io;

use libmimalloc_sys::{mi_option_set, mi_option_t};

/// `mi_option_purge_delay` of `mimalloc.h`, which the bindings lack.
const PURGE_DELAY: mi_option_t = 15;
const NEVER: libc::c_long = -1;
const BLOCK_BYTES: usize = 4 << 20;
const PAGE_BYTES: usize = 4096;
/// mimalloc gives each class of sizes chunks of 32 MiB. Only an empty one has room for this much.
const CHUNK_BYTES: usize = (32 << 20) - (128 << 10);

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

/// Makes the next two chunks that the heap will hand out resident, while other threads allocate. It
/// writes nothing, and takes microseconds if they are resident already. Linux before 5.14 refuses.
pub fn prefault() -> io::Result<()> {
    let blocks = [(); 2].map(|()| Vec::<u8>::with_capacity(CHUNK_BYTES));
    // They are free again before the slow part, or others would be given cold memory meanwhile.
    let starts = blocks.map(|block| block.as_ptr().addr() / PAGE_BYTES * PAGE_BYTES);
    for start in starts {
        // SAFETY: this advice changes no byte and no mapping, whoever owns the range by now.
        if unsafe { libc::madvise(start as *mut _, CHUNK_BYTES, libc::MADV_POPULATE_WRITE) } != 0 {
            return Err(io::Error::last_os_error());
        }
    }
    Ok(())
}
