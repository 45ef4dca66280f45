//! Finds the slots that may hold a tuple.
//!
//! A bucket is half a cache line: six one-byte tags, a count of the keys that have overflowed into
//! later buckets, and six slot numbers. A key never moves, so a reader that races the writer
//! misses nothing that was there throughout. Answers are hints, and the caller compares the tuple.
//!
//! The hash is keyed, and is the same for a tuple and its reverse. So a connection has one key, or
//! two if it is translated, and a full table has at most two keys a bucket on average.

use std::array;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use ahash::RandomState;

use super::storage::Row;
use crate::Tuple;

const WAYS: usize = 6;
const EACH_TAG: u64 = 0x0101_0101_0101;
const ONE_OVERFLOW: u64 = 1 << (8 * WAYS);

/// Where a key belongs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Home {
    pub bucket: u32,
    /// Never zero, which marks a vacant way.
    tag: u8,
}

#[derive(Debug)]
pub(super) struct Hasher([u64; 5]);

#[inline(always)]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    (product >> 64) as u64 ^ product as u64
}

impl Hasher {
    pub fn new() -> Self {
        let random = RandomState::new();
        Self(array::from_fn(|i| random.hash_one(i)))
    }

    #[inline(always)]
    pub fn home(&self, tuple: &Tuple, buckets: usize) -> Home {
        let Self(keys) = self;
        let mut src = tuple.low & 0xffff_ffff | (tuple.rest & 0xffff) << 32;
        let mut dst = tuple.low >> 32 | (tuple.rest & 0xffff_0000) << 16;
        if tuple.is_ipv6() {
            src ^= fold(
                tuple.high[0] ^ keys[3],
                tuple.high[2] & 0xffff_ffff ^ keys[4],
            );
            dst ^= fold(tuple.high[1] ^ keys[3], tuple.high[2] >> 32 ^ keys[4]);
        }
        let ends = fold(src.min(dst) ^ keys[0], src.max(dst) ^ keys[1]);
        let hash = fold(ends ^ (tuple.rest >> 32 & 0xff_ffff), keys[2]);
        Home {
            bucket: (((hash >> 32) * buckets as u64) >> 32) as u32,
            tag: (hash as u8).max(1),
        }
    }
}

/// The top bit of each tag that equals `tag`, and now and then of one above such a tag.
#[inline(always)]
fn matches(tags: u64, tag: u8) -> u64 {
    let difference = tags ^ (EACH_TAG * u64::from(tag));
    difference.wrapping_sub(EACH_TAG) & !difference & EACH_TAG << 7
}

#[inline(always)]
fn lowest_way(matches: u64) -> usize {
    matches.trailing_zeros() as usize / 8
}

#[inline(always)]
fn slot(bucket: &Row<4>, way: usize) -> u32 {
    (bucket[(1 + way / 2) % 4].load(Acquire) >> (way % 2 * 32)) as u32
}

fn set(bucket: &Row<4>, way: usize, tag: u8, slot: u32) {
    let (pair, shift) = (&bucket[1 + way / 2], way % 2 * 32);
    pair.store(
        pair.load(Relaxed) & !(0xffff_ffff << shift) | u64::from(slot) << shift,
        Release,
    );
    let others = bucket[0].load(Relaxed) & !(0xff << (8 * way));
    bucket[0].store(others | u64::from(tag) << (8 * way), Release);
}

#[derive(Clone, Copy)]
pub(super) struct Index<'a>(pub &'a [Row<4>]);

impl<'a> Index<'a> {
    /// Every bucket, from a key's own on.
    fn onwards(self, home: Home) -> impl Iterator<Item = &'a Row<4>> {
        let (before, after) = self.0.split_at(home.bucket as usize);
        after.iter().chain(before)
    }

    /// The slot that most likely holds the key, or zero.
    #[inline(always)]
    pub fn likeliest(self, home: Home) -> u32 {
        let Some(bucket) = self.0.get(home.bucket as usize) else {
            return 0;
        };
        match matches(bucket[0].load(Acquire), home.tag) {
            0 => 0,
            ways => slot(bucket, lowest_way(ways)),
        }
    }

    /// The first thing that `check` makes of a slot that may hold the key.
    #[inline]
    pub fn find<T>(self, home: Home, mut check: impl FnMut(u32) -> Option<T>) -> Option<T> {
        for bucket in self.onwards(home) {
            let tags = bucket[0].load(Acquire);
            let mut ways = matches(tags, home.tag);
            while ways != 0 {
                if let Some(found) = check(slot(bucket, lowest_way(ways))) {
                    return Some(found);
                }
                ways &= ways - 1;
            }
            if tags < ONE_OVERFLOW {
                break;
            }
        }
        None
    }

    /// For the one writer. There are three ways for every key that the table can have.
    pub fn insert(self, home: Home, slot: u32) {
        for bucket in self.onwards(home) {
            let tags = bucket[0].load(Relaxed);
            match matches(tags, 0) {
                0 => bucket[0].store(tags.wrapping_add(ONE_OVERFLOW), Release),
                vacant => return set(bucket, lowest_way(vacant), home.tag, slot),
            }
        }
    }

    /// For the one writer, and a key that it has inserted.
    pub fn remove(self, home: Home, removed: u32) {
        for bucket in self.onwards(home) {
            let tags = bucket[0].load(Relaxed);
            let holds = |&way: &usize| {
                (tags >> (8 * way)) as u8 == home.tag && slot(bucket, way) == removed
            };
            match (0..WAYS).find(holds) {
                Some(way) => return set(bucket, way, 0, 0),
                None => bucket[0].store(tags.wrapping_sub(ONE_OVERFLOW), Release),
            }
        }
    }
}
