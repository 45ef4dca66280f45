//! Where a frame lies between the kernel and its buffers. A worker has one such place for all its ports.

use std::cell::RefCell;

/// Room for the largest datagram or the largest MTU of a tap, with the headers that go in front.
const BYTES: usize = (64 << 10) + 128;

thread_local! {
    static ROOM: RefCell<Box<[u8]>> = RefCell::new(vec![0; BYTES].into());
}

pub fn with<T>(work: impl FnOnce(&mut [u8]) -> T) -> T {
    ROOM.with_borrow_mut(|room| work(room))
}
