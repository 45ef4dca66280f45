//! The hash by which NICs and [`Steering`](crate::Steering) both choose a worker.
//!
//! NICs are given a Toeplitz key that repeats every two bytes, which makes their hash a function
//! of the exclusive-or of the addresses' 16-bit words, in either order. This module computes the same
//! hash, so a frame that a NIC has steered stays where it is, and a frame from any other port joins it.

use std::array;
use std::sync::LazyLock;

/// What the Toeplitz key repeats.
pub const KEY: u16 = 0x6d5a;
/// The smallest redirection table that NICs have. Larger ones are filled with repeats of it.
pub const SLOTS: usize = 64;

/// The hash is linear, so it is the exclusive-or of what a word's high and low byte give.
static HASHES: LazyLock<[[u8; 256]; 2]> =
    LazyLock::new(|| [8, 0].map(|shift| array::from_fn(|byte| hash((byte as u16) << shift))));

/// The entry of the smallest redirection table for addresses whose words add up to `word` by exclusive-or.
pub fn hash(word: u16) -> u8 {
    // Each bit of a Toeplitz hash is the parity of the input under the key, shifted by one more.
    let parity = |bit: u32| (word & KEY.rotate_right(bit + 1)).count_ones() as u8 & 1;
    (0..SLOTS.ilog2()).map(|bit| parity(bit) << bit).sum()
}

/// The redirection table's entry for `hash`.
pub const fn queue_of(hash: usize, workers: usize) -> usize {
    hash % SLOTS % workers
}

/// The worker for two addresses, one after the other.
#[inline]
pub fn worker_of(hosts: &[u8], workers: usize) -> usize {
    let (words, _) = hosts.as_chunks();
    let fold = |[high, low]: [u8; 2], word: &[u8; 2]| [high ^ word[0], low ^ word[1]];
    let [high, low] = words.iter().fold([0; 2], fold).map(usize::from);
    queue_of(usize::from(HASHES[0][high] ^ HASHES[1][low]), workers)
}
