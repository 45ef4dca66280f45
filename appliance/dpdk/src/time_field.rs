//! The dynamic field in which a packet buffer carries its frame's time.

use std::sync::atomic::{AtomicU32, Ordering};

use dpdk_sys as sys;

use crate::Error;

/// The offset of the dynamic field for a frame's time. It is set before any pool exists.
static OFFSET: AtomicU32 = AtomicU32::new(0);

#[inline]
pub(crate) fn offset() -> u32 {
    OFFSET.load(Ordering::Relaxed)
}

pub(crate) fn register() -> Result<(), Error> {
    let mut field = sys::rte_mbuf_dynfield {
        size: size_of::<u64>(),
        align: align_of::<u64>(),
        ..Default::default()
    };
    field
        .name
        .iter_mut()
        .zip(b"weir_time")
        .for_each(|(to, &from)| *to = from as _);
    // SAFETY: DPDK has started, and copies the description.
    let offset = unsafe { sys::rte_mbuf_dynfield_register(&field) };
    let offset =
        u32::try_from(offset).map_err(|_| Error::last("reserve a field in packet buffers"))?;
    OFFSET.store(offset, Ordering::Relaxed);
    Ok(())
}
