//! The memory that a batch of frames is read into.
//!
//! A batch takes 2 MiB, since any frame may be large. So a receiver borrows it from its thread, and only while it has
//! frames to hand out. An idle port then costs nothing, and busy ones find the same memory in the cache.

use std::cell::RefCell;
use std::mem;
use std::sync::Arc;

use super::BATCH;

/// A virtio-net header, link headers and 64 KiB. The odd number of cache lines spreads the slots over the cache.
pub const SLOT_BYTES: usize = (64 << 10) + 192;
/// While a thread has lent out this many batches, other receivers read one frame at a time.
const MAX_BATCHES: usize = 8;

/// The one control message that comes with each frame.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Auxiliary {
    header: libc::cmsghdr,
    pub data: libc::tpacket_auxdata,
}

pub struct Slots {
    pub bytes: Box<[u8]>,
    pub auxiliary: Box<[Auxiliary; BATCH]>,
    /// For a whole batch, its part in its thread's count of those.
    batch: Option<Arc<()>>,
}

#[derive(Default)]
struct Spare {
    /// The next to be lent is last.
    batches: Vec<Slots>,
    single: Option<Slots>,
    /// Each batch that exists has a clone, wherever it is dropped.
    count: Arc<()>,
}

thread_local! {
    static SPARE: RefCell<Spare> = RefCell::default();
}

impl Slots {
    pub fn borrow() -> Self {
        SPARE.with_borrow_mut(|spare| match spare.batches.pop() {
            Some(batch) => batch,
            None if Arc::strong_count(&spare.count) <= MAX_BATCHES => {
                Self::new(Some(spare.count.clone()))
            }
            None => spare.single.take().unwrap_or_else(|| Self::new(None)),
        })
    }

    pub fn give_back(self) {
        SPARE.with_borrow_mut(|spare| match self.batch {
            Some(_) => spare.batches.push(self),
            None => spare.single = Some(self),
        });
    }

    /// Whether it has room for a batch, and not only for one frame.
    pub fn is_batch(&self) -> bool {
        self.batch.is_some()
    }

    #[cold]
    fn new(batch: Option<Arc<()>>) -> Self {
        let slots = if batch.is_some() { BATCH } else { 1 };
        Self {
            bytes: vec![0; slots * SLOT_BYTES].into(),
            // SAFETY: the structures hold only integers.
            auxiliary: Box::new(unsafe { mem::zeroed() }),
            batch,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_lends_few_batches_and_replaces_one_that_never_comes_back() {
        let mut lent = Vec::from_iter((0..MAX_BATCHES + 2).map(|_| Slots::borrow()));
        assert_eq!(lent.iter().filter(|it| it.is_batch()).count(), MAX_BATCHES);
        drop(lent.remove(0));
        lent.remove(0).give_back();
        let next = [(); 3].map(|()| Slots::borrow());
        assert_eq!(next.map(|it| it.is_batch()), [true, true, false]);
    }
}
