//! The Internet checksum (RFC 1071), whole and incremental (RFC 1624).
//!
//! Values are in host order: store one with `to_be_bytes`.

mod route;

use std::net::IpAddr;

pub use self::route::covered_addresses;

/// A ones'-complement sum in progress.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sum(u64);

impl Sum {
    /// The sum of the pseudo-header that TCP, UDP and ICMPv6 cover.
    pub fn pseudo_header(src: IpAddr, dst: IpAddr, proto: u8, len: usize) -> Self {
        let rest = Self::default()
            .bytes(&[0, proto])
            .bytes(&(len as u32).to_be_bytes());
        [src, dst].iter().fold(rest, |sum, address| match address {
            IpAddr::V4(address) => sum.bytes(&address.octets()),
            IpAddr::V6(address) => sum.bytes(&address.octets()),
        })
    }

    /// Adds `bytes`. Only the last part of a sum may have an odd length.
    #[inline]
    #[must_use]
    pub fn bytes(self, bytes: &[u8]) -> Self {
        // The sum is the same in either byte order, and this loop vectorises in the machine's own.
        let (words, rest) = bytes.as_chunks::<4>();
        let mut last = [0; 4];
        last[..rest.len()].copy_from_slice(rest);
        let word = |word: &[u8; 4]| u64::from(u32::from_ne_bytes(*word));
        Self(self.0 + words.iter().map(word).sum::<u64>() + word(&last))
    }

    /// Adds `parts` as if they were one after another. Each may have any length.
    #[must_use]
    pub fn parts<'a>(mut self, parts: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let mut is_odd = false;
        for part in parts {
            let sum = Self::default().bytes(part).folded();
            // After an odd number of bytes, each lies in the other half of its word.
            self = self.bytes(&if is_odd {
                sum.to_le_bytes()
            } else {
                sum.to_be_bytes()
            });
            is_odd ^= part.len() % 2 == 1;
        }
        self
    }

    /// The sum in 16 bits. A sender that offloads leaves this, for the pseudo-header, in the field.
    #[inline]
    pub fn folded(self) -> u16 {
        let mut sum = self.0;
        while sum > 0xffff {
            sum = (sum & 0xffff) + (sum >> 16);
        }
        u16::from_be(sum as u16)
    }

    /// The checksum. Over bytes that already hold a right one, it is zero.
    #[inline]
    pub fn finish(self) -> u16 {
        !self.folded()
    }
}

/// The checksum of `bytes`.
#[inline]
pub fn of(bytes: &[u8]) -> u16 {
    Sum::default().bytes(bytes).finish()
}

/// What `checksum` becomes when the bytes `old`, at an even offset, are replaced by `new`.
#[inline]
pub fn update(checksum: u16, old: &[u8], new: &[u8]) -> u16 {
    update_words(checksum, !u64::from(of(old)), (!of(new)).into())
}

/// The same for up to four 16-bit words, read as one big-endian number.
#[inline]
pub fn update_words(checksum: u16, old: u64, new: u64) -> u16 {
    let halves = |words: u64| (words >> 32) + (words & 0xffff_ffff);
    let mut sum = u64::from(!checksum) + halves(!old) + halves(new);
    for _ in 0..3 {
        sum = (sum >> 16) + (sum & 0xffff);
    }
    !(sum as u16)
}
