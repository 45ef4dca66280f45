//! The hash functions by which Open vSwitch chooses links, members and buckets, and those choices.
//!
//! The functions are Bob Jenkins's lookup3 and the steps of Austin Appleby's MurmurHash3. A build of
//! Open vSwitch for SSE 4.2 has CRC-32C in place of the second, and chooses otherwise where that counts.

use crate::{Bundle, BundleAlgorithm, Multipath, MultipathAlgorithm, OfPort};

/// Above this many links, `hrw` gives way to `iter_hash`.
const MAX_HRW_LINKS: u32 = 64;

/// Up to 4 bytes as a little-endian number.
fn word(bytes: &[u8]) -> u32 {
    (bytes.iter().rev()).fold(0, |high, &byte| high << 8 | u32::from(byte))
}

/// lookup3's `hashlittle`, but that a last block of a full 12 bytes is mixed like the others.
pub(crate) fn lookup3(bytes: &[u8], basis: u32) -> u32 {
    let mut state = [0xdead_beef_u32
        .wrapping_add(bytes.len() as u32)
        .wrapping_add(basis); 3];
    for block in bytes.chunks(12) {
        for (sum, bytes) in state.iter_mut().zip(block.chunks(4)) {
            *sum = sum.wrapping_add(word(bytes));
        }
        if block.len() == 12 {
            for (round, turn) in [4, 6, 8, 16, 19, 4].into_iter().enumerate() {
                let [a, b, c] = [0, 1, 2].map(|it| (round + it) % 3);
                state[a] = state[a].wrapping_sub(state[c]) ^ state[c].rotate_left(turn);
                state[c] = state[c].wrapping_add(state[b]);
            }
        } else {
            for (round, turn) in [14, 11, 25, 16, 4, 14, 24].into_iter().enumerate() {
                let [b, c] = [1, 2].map(|it| (round + it) % 3);
                state[c] = (state[c] ^ state[b]).wrapping_sub(state[b].rotate_left(turn));
            }
        }
    }
    state[2]
}

/// The state of a 32-bit MurmurHash3.
#[derive(Clone, Copy)]
pub(crate) struct Murmur(pub u32);

impl Murmur {
    pub fn word(self, word: u32) -> Self {
        let word = (word.wrapping_mul(0xcc9e_2d51).rotate_left(15)).wrapping_mul(0x1b87_3593);
        let mixed = (self.0 ^ word).rotate_left(13);
        Self(mixed.wrapping_mul(5).wrapping_add(0xe654_6b64))
    }

    /// The last word is filled with zeros.
    pub fn words(self, bytes: &[u8]) -> Self {
        bytes.chunks(4).map(word).fold(self, Self::word)
    }

    /// `last` is the length in MurmurHash3 itself.
    pub fn finish(self, last: u32) -> u32 {
        let mut hash = self.0 ^ last;
        hash = (hash ^ hash >> 16).wrapping_mul(0x85eb_ca6b);
        hash = (hash ^ hash >> 13).wrapping_mul(0xc2b2_ae35);
        hash ^ hash >> 16
    }

    pub fn pair(first: u32, second: u32) -> u32 {
        Self(first).word(0).word(second).finish(8)
    }
}

impl Multipath {
    /// The link for a packet with this hash.
    pub(crate) fn link(&self, hash: u32) -> u32 {
        let links = u32::from(self.max_link) + 1;
        let iterate = |modulus: u32| {
            let is_usable = modulus >= links && modulus / 2 <= links;
            let modulus = if is_usable {
                modulus
            } else {
                links.next_power_of_two()
            };
            // Each round ends it with a chance of a third or more.
            let mut tries = (0..u32::MAX).map(|round| Murmur::pair(hash, round) % modulus);
            tries.find(|&link| link < links)
        };
        let link = match self.algorithm {
            MultipathAlgorithm::ModuloN => Some(hash % links),
            MultipathAlgorithm::HashThreshold => {
                (u32::MAX / links).checked_add(1).map(|range| hash / range)
            }
            MultipathAlgorithm::Hrw if links > MAX_HRW_LINKS => iterate(0),
            MultipathAlgorithm::Hrw => (0..links).rev().max_by_key(|&it| Murmur::pair(hash, it)),
            MultipathAlgorithm::IterHash => iterate(self.arg),
        };
        link.unwrap_or(0)
    }
}

impl Bundle {
    /// The live member for a packet. `hash` is asked only if there is a choice to make by it.
    pub(crate) fn member(
        &self,
        hash: impl FnOnce() -> u32,
        is_live: impl Fn(OfPort) -> bool,
    ) -> Option<OfPort> {
        let mut live = (self.members.iter().enumerate()).filter(|&(_, &port)| is_live(port));
        let chosen = match self.algorithm {
            BundleAlgorithm::Hrw if self.members.len() > 1 => {
                let hash = hash();
                (live.rev()).max_by_key(|&(place, _)| Murmur::pair(place as u32, hash))
            }
            _ => live.next(),
        };
        chosen.map(|(_, &port)| port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_functions_give_their_authors_values() {
        let text = b"Four score and seven years ago";
        assert_eq!(
            [0, 1].map(|basis| lookup3(text, basis)),
            [0x1777_0551, 0xcd62_8161]
        );
        assert_eq!(Murmur(0).words(b"test").finish(4), 0xba6b_d213);
    }
}
