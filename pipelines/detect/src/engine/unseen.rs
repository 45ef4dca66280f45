//! The part of a growing buffer that a prefilter has yet to see.

/// Literals are cut to this length, which is also how far a scan must overlap the one before it.
pub(super) const MAX_LITERAL: usize = 32;

/// New bytes, after as many old ones as a literal that ends in them could have.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Unseen<'a> {
    pub bytes: &'a [u8],
    /// How many are old.
    seen: usize,
}

impl<'a> Unseen<'a> {
    #[inline]
    pub fn all(bytes: &'a [u8]) -> Self {
        Self { bytes, seen: 0 }
    }

    /// What follows the first `seen` of `bytes`.
    #[inline]
    pub fn after(seen: usize, bytes: &'a [u8]) -> Self {
        let seen = seen.min(bytes.len());
        let start = Self { bytes, seen }.start_of(MAX_LITERAL);
        Self {
            bytes: &bytes[start..],
            seen: seen - start,
        }
    }

    /// The first place of `bytes` from which `len` bytes reach a new one.
    #[inline]
    pub fn start_of(self, len: usize) -> usize {
        (self.seen + 1).saturating_sub(len.max(1))
    }

    /// The place of `bytes` after the first `count` new ones, or after all if there are fewer.
    #[inline]
    pub fn end_of(self, count: usize) -> usize {
        self.seen.saturating_add(count).min(self.bytes.len())
    }
}
