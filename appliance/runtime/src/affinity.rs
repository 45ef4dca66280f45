//! Which worker a frame belongs to.
//!
//! The choice depends on the two IP addresses alone, in either order. So a connection's two
//! directions, its fragments and the ICMP errors between its hosts all reach one worker.
//!
//! NICs are given a Toeplitz key that repeats every two bytes, which makes their hash a function
//! of the exclusive-or of the addresses' 16-bit words. This module computes the same hash, so a
//! frame that a NIC has steered stays where it is, and a frame from any other port joins it.

use std::array;
use std::sync::LazyLock;

use weir_dpdk::Rss;
use weir_packet::header::{Ethernet, Ipv4, Ipv6, Vlan, ether_type};

const KEY: u16 = 0x6d5a;
/// The smallest redirection table that NICs have. Larger ones are filled with repeats of it.
pub const SLOTS: usize = 64;

pub const RSS: Rss = Rss {
    key: KEY.to_be_bytes(),
    queue_of: |hash, workers| hash % SLOTS % workers,
};

/// The hash is linear, so it is the exclusive-or of what a word's high and low byte give.
static HASHES: LazyLock<[[u8; 256]; 2]> =
    LazyLock::new(|| [8, 0].map(|shift| array::from_fn(|byte| hash((byte as u16) << shift))));

/// Each bit of a Toeplitz hash is the parity of the input under the key, shifted by one more.
fn hash(word: u16) -> u8 {
    let parity = |bit: u32| (word & KEY.rotate_right(bit + 1)).count_ones() as u8 & 1;
    (0..SLOTS.ilog2()).map(|bit| parity(bit) << bit).sum()
}

/// The worker for `frame`, out of `workers`.
#[inline]
pub fn worker_of(frame: &[u8], workers: usize) -> usize {
    let (words, _) = addresses(frame).as_chunks();
    let fold = |[high, low]: [u8; 2], word: &[u8; 2]| [high ^ word[0], low ^ word[1]];
    let [high, low] = words.iter().fold([0; 2], fold).map(usize::from);
    (RSS.queue_of)(usize::from(HASHES[0][high] ^ HASHES[1][low]), workers)
}

/// The source and destination of a frame: its IP addresses, or else its Ethernet addresses.
#[inline]
pub fn addresses(frame: &[u8]) -> &[u8] {
    const MAX_TAGS: usize = 16;
    let mut at = Ethernet::ETHER_TYPE;
    for _ in 0..=MAX_TAGS {
        let Some((kind, packet)) = frame.get(at..).and_then(<[u8]>::split_first_chunk) else {
            break;
        };
        match u16::from_be_bytes(*kind) {
            ether_type::VLAN | ether_type::QINQ => at += Vlan::LEN,
            ether_type::IPV4 => return packet.get(Ipv4::SRC..Ipv4::LEN).unwrap_or_default(),
            ether_type::IPV6 => return packet.get(Ipv6::SRC..Ipv6::LEN).unwrap_or_default(),
            _ => break,
        }
    }
    frame.get(..Ethernet::ETHER_TYPE).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use weir_packet::build::Builder;

    use super::*;

    /// The hash as a NIC's data sheet defines it.
    fn toeplitz(key: &[u8], input: &[u8]) -> u32 {
        let bit = |bytes: &[u8], at: usize| u32::from(bytes[at / 8] >> (7 - at % 8) & 1);
        let window = |at: usize| (at..at + 32).fold(0, |window, at| window << 1 | bit(key, at));
        (0..input.len() * 8)
            .filter(|&at| bit(input, at) == 1)
            .fold(0, |hash, at| hash ^ window(at))
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn both_directions_go_where_a_nic_would_steer_them(v4: [[u8; 4]; 2], v6: [[u8; 16]; 2], vlan: Option<u16>, workers in 1..=SLOTS) {
            let pairs = [(Builder::new((v4[0], 1), (v4[1], 2)), v4.as_flattened()), (Builder::new((v6[0], 1), (v6[1], 2)), v6.as_flattened())];
            for (builder, addresses) in pairs {
                let steered = (RSS.queue_of)(toeplitz(&RSS.key.repeat(20), addresses) as usize, workers);
                prop_assert_eq!(worker_of(&Builder { vlan, ..builder }.udp(b""), workers), steered);
                prop_assert_eq!(worker_of(&builder.reversed().udp(b""), workers), steered);
            }
        }
    }
}
