//! The bit strings that packets and flows are compared as.
//!
//! A [`Key`] is everything that a frame brings with it. Unless the frame is IPv6, ARP or NSH, all of
//! that lies in the first [`SHORT_WORDS`] words, and the caches touch no others.
//!
//! ```text
//! word  63           48 47          32 31           16 15            0
//!  0   | in_port       | eth_dst                                      |
//!  1   | vlan_tci      | eth_src                                      |
//!  2   | eth_type      | tos   | ttl  | proto |frag| ipv6_label       |
//!  3   | source address, first 32 bits| destination, first 32 bits    |
//!  4   | source port   | dest. port   | tcp_flags     |ct_state|recirc|
//!  5   | IPv6 source, next 64 bits; or arp_sha                        |
//!  6   | IPv6 destination, next 64 bits; or arp_tha                   |
//!  7   | IPv6 source, last 32 bits    | destination, last 32 bits     |
//! ```
//!
//! MPLS has its outermost entry in the place of a source address. NSH has its service path there, its base
//! header in the place of a destination, and its context in words 5 and 6. A frame that has been recirculated has
//! its recirculation id in `recirc` and in the place of its port, which the id implies.
//!
//! A [`Context`] adds what the tables give a packet on its way, which is all zero at the start, and then
//! the [`Extension`] of the key: what few frames have, and few megaflows look at.
//!
//! ```text
//!  8      metadata                     20..28  the tracker's mark, zone, label and original tuple
//!  9      conj_id, pkt_mark            28..43  the tunnel's id, ends, flags and options
//!  10..18 registers                    43..47  neighbour discovery; a first fragment's ports
//!  18..20 queue, actset_output, dp_hash, packet_type
//! ```

use std::array;
use std::ops::{BitAnd, BitOr, BitOrAssign, BitXor, Not, Range};

use bytemuck::TransparentWrapper;

pub(crate) const SHORT_WORDS: usize = 5;
pub(crate) const KEY_WORDS: usize = 8;
pub(crate) const PIPELINE: Range<usize> = KEY_WORDS..20;
pub(crate) const CONNTRACK: Range<usize> = PIPELINE.end..28;
pub(crate) const TUNNEL: Range<usize> = CONNTRACK.end..43;
pub(crate) const NEIGHBOUR: Range<usize> = TUNNEL.end..47;
/// The word and the bits of the ports of a first fragment, whose key has zeros for them.
pub(crate) const FIRST_FRAGMENT_PORTS: (usize, u64) = (NEIGHBOUR.end - 1, !0 << 32);
pub(crate) const CONTEXT_WORDS: usize = NEIGHBOUR.end;
pub(crate) const EXTENSION_WORDS: usize = CONTEXT_WORDS - PIPELINE.end;

pub(crate) type Key = Bits<KEY_WORDS>;
pub(crate) type Extension = Bits<EXTENSION_WORDS>;
pub(crate) type Context = Bits<CONTEXT_WORDS>;

/// The bits of a key that a frame's headers fill.
pub(crate) const HEADERS: Key = Bits([!0, !0, !0, !0, !0xffff, !0, !0, !0]);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, TransparentWrapper)]
#[repr(transparent)]
pub(crate) struct Bits<const WORDS: usize>(pub [u64; WORDS]);

impl<const WORDS: usize> Bits<WORDS> {
    pub const ZERO: Self = Self([0; WORDS]);

    #[inline]
    pub fn from_words(words: &[u64; WORDS]) -> &Self {
        Self::wrap_ref(words)
    }

    #[inline]
    pub fn is_zero(&self) -> bool {
        self.0.iter().fold(0, |any, word| any | word) == 0
    }

    /// Whether every bit of `other` is set here too.
    pub fn contains(&self, other: &Self) -> bool {
        (*other & !*self).is_zero()
    }

    /// Cuts off words, or adds zeros.
    pub fn resized<const OTHER: usize>(&self) -> Bits<OTHER> {
        Bits(array::from_fn(|i| self.0.get(i).copied().unwrap_or(0)))
    }
}

impl Key {
    /// Whether any bit lies beyond the first [`SHORT_WORDS`] words.
    pub fn is_long(&self) -> bool {
        self.0[SHORT_WORDS..].iter().any(|&word| word != 0)
    }
}

impl Context {
    /// That of a frame, before the tables have given it anything.
    pub fn of(key: &Key, extension: &Extension) -> Self {
        let mut context: Self = key.resized();
        context.0[PIPELINE.end..].copy_from_slice(&extension.0);
        context
    }

    pub fn extension(&self) -> Extension {
        Bits(array::from_fn(|i| self.0[PIPELINE.end + i]))
    }
}

/// Where some words of a [`Context`] are in an [`Extension`].
pub(crate) const fn in_extension(words: Range<usize>) -> Range<usize> {
    words.start - PIPELINE.end..words.end - PIPELINE.end
}

/// The members of a set of small numbers.
#[inline]
pub(crate) fn members(mut set: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let first = (set != 0).then_some(set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        first
    })
}

macro_rules! word_by_word {
    ($($operator:ident::$method:ident),*) => {$(
        impl<const WORDS: usize> $operator for Bits<WORDS> {
            type Output = Self;

            #[inline]
            fn $method(self, other: Self) -> Self {
                Self(array::from_fn(|i| self.0[i].$method(other.0[i])))
            }
        }
    )*};
}
word_by_word!(BitAnd::bitand, BitOr::bitor, BitXor::bitxor);

impl<const WORDS: usize> BitOrAssign for Bits<WORDS> {
    #[inline]
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

impl<const WORDS: usize> Not for Bits<WORDS> {
    type Output = Self;

    #[inline]
    fn not(self) -> Self {
        Self(array::from_fn(|i| !self.0[i]))
    }
}

/// A number whose lowest `count` bits are set.
#[inline]
pub(crate) const fn ones(count: u8) -> u128 {
    match 1u128.checked_shl(count as u32) {
        Some(above) => above - 1,
        None => u128::MAX,
    }
}
