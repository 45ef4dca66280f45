//! The kernel that reads plain frames into keys, and hashes those for the microflow cache.

#![allow(unsafe_code)]

use std::arch::x86_64::{
    __m128i, __m256i, _mm_insert_epi16, _mm256_add_epi32, _mm256_add_epi64, _mm256_and_si256,
    _mm256_mul_epu32, _mm256_or_si256, _mm256_set_epi64x, _mm256_set_m128i, _mm256_shuffle_epi8,
    _mm256_srli_epi64,
};

use bytemuck::cast;

use super::hash::KeyHasher;
use super::masks::Mask;
use crate::Frame;
use crate::bits::{Bits, Key};
use crate::extract::plain::Plain;

#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    pub hasher: &'a KeyHasher,
    /// What is hashed of a key.
    pub mask: &'a Mask,
}

impl Reader<'_> {
    /// Fills a key and a hash for each [`Plain`] one of up to 64 frames. Returns the set of the others.
    #[inline]
    pub fn read_plain(self, frames: &[impl Frame], keys: &mut [Key], hashes: &mut [u64]) -> u64 {
        if is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has AVX2.
            unsafe { self.read_avx2(frames, keys, hashes) }
        } else {
            self.read_portable(frames, keys, hashes)
        }
    }

    #[inline(never)]
    fn read_portable(self, frames: &[impl Frame], keys: &mut [Key], hashes: &mut [u64]) -> u64 {
        read_by(frames, keys, hashes, |plain, key| {
            *key = plain.key();
            self.hasher.hash(key, self.mask, 0)
        })
    }

    #[target_feature(enable = "avx2")]
    fn read_avx2(self, frames: &[impl Frame], keys: &mut [Key], hashes: &mut [u64]) -> u64 {
        let mask: [__m256i; 2] = cast(self.mask.bits.0);
        let addends: [__m256i; 2] = cast(self.hasher.addends.0);
        read_by(frames, keys, hashes, |plain, key| {
            let last_words = _mm256_set_epi64x(0, 0, 0, plain.transport_word() as i64);
            let words = [first_words(plain), last_words];
            *key = Bits(cast(words));
            let products = |i: usize| {
                let halves = _mm256_add_epi32(_mm256_and_si256(words[i], mask[i]), addends[i]);
                _mm256_mul_epu32(halves, _mm256_srli_epi64::<32>(halves))
            };
            let sums: [u64; 4] = cast(_mm256_add_epi64(products(0), products(1)));
            self.hasher
                .mix(sums.into_iter().fold(0, u64::wrapping_add), 0)
        })
    }
}

/// `read` fills the key and returns the hash.
#[inline(always)]
fn read_by(
    frames: &[impl Frame],
    keys: &mut [Key],
    hashes: &mut [u64],
    read: impl Fn(Plain, &mut Key) -> u64,
) -> u64 {
    let mut others = 0;
    for (place, ((frame, key), hash)) in frames.iter().zip(keys).zip(hashes).enumerate() {
        match Plain::of(frame) {
            Some(plain) => *hash = read(plain, key),
            None => others |= 1 << place,
        }
    }
    others
}

/// Words 0 to 3 of [`Plain::key`]. A shuffle stays within 16 bytes, so it takes several views of the frame.
#[inline]
#[target_feature(enable = "avx2")]
fn first_words(plain: Plain) -> __m256i {
    /// As the source of a byte, this gives zero.
    const Z: i8 = -1;
    /// From bytes 0 to 13 and the port; then from bytes 12 to 27.
    const LINK_AND_IP: [[i8; 8]; 4] = [
        [5, 4, 3, 2, 1, 0, 14, 15],
        [11, 10, 9, 8, 7, 6, Z, Z],
        [Z, Z, Z, 11, 10, 3, 1, 0],
        [Z; 8],
    ];
    /// From bytes 2 to 17; then from bytes 18 to 33.
    const ADDRESSES: [[i8; 8]; 4] = [[Z; 8], [Z; 8], [Z; 8], [15, 14, 13, 12, 11, 10, 9, 8]];

    let view = |at: usize| bytemuck::pod_read_unaligned::<__m128i>(&plain.head[at..at + 16]);
    let link = _mm_insert_epi16::<7>(view(0), plain.in_port.0.into());
    _mm256_or_si256(
        _mm256_shuffle_epi8(_mm256_set_m128i(view(12), link), cast(LINK_AND_IP)),
        _mm256_shuffle_epi8(_mm256_set_m128i(view(18), view(2)), cast(ADDRESSES)),
    )
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::bits::{KEY_WORDS, SHORT_WORDS};
    use crate::extract::ip;
    use crate::{OwnedFrame, PortId};

    /// Random bytes, with just enough set right to be plain unless the protocol is ICMP.
    fn frame() -> impl Strategy<Value = OwnedFrame> {
        let protocol = prop::sample::select(&[ip::TCP, ip::UDP, ip::ICMP]);
        (any::<u16>(), any::<[u8; 54]>(), protocol).prop_map(|(port, mut bytes, protocol)| {
            bytes[12..15].copy_from_slice(&[8, 0, 0x45]);
            bytes[16..18].copy_from_slice(&[0, 40]);
            (bytes[20], bytes[21], bytes[23]) = (bytes[20] & 0x40, 0, protocol);
            bytes[46] = bytes[46] & 0xf | 0x50;
            OwnedFrame::new(PortId(port), bytes.to_vec())
        })
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn the_chosen_kernel_equals_its_portable_twin(
            frames in prop::collection::vec(frame(), 8),
            mut mask in any::<[u64; KEY_WORDS]>(),
            words in SHORT_WORDS..=KEY_WORDS,
        ) {
            mask[words..].fill(0);
            let reader = Reader { hasher: &KeyHasher::new(), mask: &Mask::new(Bits(mask)) };
            let [mut chosen, mut portable] = [([!Key::ZERO; 8], [0; 8]); 2];
            let others = reader.read_plain(&frames, &mut chosen.0, &mut chosen.1);
            prop_assert_eq!(others, reader.read_portable(&frames, &mut portable.0, &mut portable.1));
            prop_assert_eq!(chosen, portable);
            for (place, frame) in frames.iter().enumerate() {
                prop_assert_eq!(others >> place & 1 == 1, frame.bytes[23] == ip::ICMP);
            }
        }
    }
}
