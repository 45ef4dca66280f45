//! Reads binary messages. Running out of bytes gives `None`.

/// The bytes that are left. Numbers are big-endian, unless a name ends in `_le`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cursor<'a>(pub(crate) &'a [u8]);

impl<'a> Cursor<'a> {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    pub(crate) fn u8(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub(crate) fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub(crate) fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub(crate) fn u16_le(&mut self) -> Option<u16> {
        self.array().map(u16::from_le_bytes)
    }

    pub(crate) fn u32_le(&mut self) -> Option<u32> {
        self.array().map(u32::from_le_bytes)
    }

    /// A little-endian number of `width` bytes.
    pub(crate) fn integer_le(&mut self, width: usize) -> Option<u64> {
        let push = |number, &byte| number << 8 | u64::from(byte);
        Some(self.take(width)?.iter().rfold(0, push))
    }

    /// A string, without the zero that ends it.
    pub(crate) fn terminated(&mut self) -> Option<&'a [u8]> {
        let string;
        (string, self.0) = crate::text::split_once(self.0, 0)?;
        Some(string)
    }

    /// A number of `width` bytes.
    pub(crate) fn length(&mut self, width: usize) -> Option<usize> {
        let push = |number, &byte| number << 8 | usize::from(byte);
        Some(self.take(width)?.iter().fold(0, push))
    }

    /// A field that follows its length, which takes `width` bytes.
    pub(crate) fn prefixed(&mut self, width: usize) -> Option<Self> {
        let len = self.length(width)?;
        self.take(len).map(Self)
    }
}
