//! The table's arrays, in one mapping that takes memory only as it is touched.
//!
//! A connection has the same slot in every array. What only TCP, IPv6 or a helper
//! needs lies apart, so that other traffic neither loads it nor maps it.

use std::io;
use std::sync::atomic::AtomicU64;

use memmap2::{Advice, MmapMut, MmapOptions};
use self_cell::{MutBorrow, self_cell};
use zerocopy::FromBytes;

const HUGE_PAGE: usize = 2 << 20;
const CACHE_LINE: usize = 64;

pub(super) type Row<const WORDS: usize> = [AtomicU64; WORDS];

#[derive(Clone, Copy)]
pub(super) struct Arrays<'a> {
    pub buckets: &'a [Row<4>],
    pub entries: &'a [Row<8>],
    /// The two ends, padded so that they never straddle a cache line.
    pub tcp: &'a [Row<4>],
    /// The upper words of the original and the reply tuple.
    pub ipv6: &'a [Row<6>],
    /// A related connection's master's tuple, or the state of the FTP helper.
    pub helper: &'a [Row<5>],
}

/// The words that a slot has in all the arrays together.
const WORDS: usize = 4 + 8 + 4 + 6 + 5;

self_cell!(
    pub(super) struct Storage {
        owner: MutBorrow<MmapMut>,
        #[covariant]
        dependent: Arrays,
    }
);

impl Storage {
    pub fn zeroed(slots: usize) -> io::Result<Self> {
        // Then every array starts on a cache line.
        let slots = slots.next_multiple_of(CACHE_LINE / size_of::<u64>());
        let bytes = slots * WORDS * size_of::<u64>();
        let is_large = bytes >= HUGE_PAGE;
        let mapped = bytes.next_multiple_of(if is_large { HUGE_PAGE } else { 1 });
        let map = MmapOptions::new()
            .len(mapped)
            .no_reserve_swap()
            .map_anon()?;
        if is_large {
            // Lookups land all over the table. Small pages are only slower.
            map.advise(Advice::HugePage).ok();
        }
        Ok(Self::new(MutBorrow::new(map), |map| {
            let mut rest = &mut map.borrow_mut()[..];
            Arrays {
                buckets: take(&mut rest, slots),
                entries: take(&mut rest, slots),
                tcp: take(&mut rest, slots),
                ipv6: take(&mut rest, slots),
                helper: take(&mut rest, slots),
            }
        }))
    }
}

fn take<'a, const N: usize>(bytes: &mut &'a mut [u8], rows: usize) -> &'a [Row<N>] {
    let (array, rest) = <[Row<N>]>::mut_from_prefix_with_elems(std::mem::take(bytes), rows)
        .expect("the mapping is aligned, and sized for every array");
    *bytes = rest;
    array
}
