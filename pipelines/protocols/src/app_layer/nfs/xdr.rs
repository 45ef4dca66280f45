//! The external data representation (RFC 4506), in which everything takes whole words of four bytes.

use crate::cursor::Cursor;

pub(super) const WORD: usize = 4;

/// A field that is passed over.
#[derive(Clone, Copy)]
pub(super) enum Field {
    Words(usize),
    /// Bytes after their number.
    Opaque,
    /// Words after their number.
    Bitmap,
}

/// How many bytes follow `len` bytes, to the end of their last word.
pub(super) fn padding(len: usize) -> usize {
    len.wrapping_neg() % WORD
}

/// Reads XDR's types. Running out of bytes gives `None`.
pub(super) trait Xdr<'a> {
    fn hyper(&mut self) -> Option<u64>;
    fn boolean(&mut self) -> Option<bool>;
    fn opaque(&mut self) -> Option<&'a [u8]>;
    fn skip(&mut self, fields: &[Field]) -> Option<()>;
}

impl<'a> Xdr<'a> for Cursor<'a> {
    fn hyper(&mut self) -> Option<u64> {
        Some(u64::from(self.u32()?) << 32 | u64::from(self.u32()?))
    }

    fn boolean(&mut self) -> Option<bool> {
        Some(self.u32()? != 0)
    }

    fn opaque(&mut self) -> Option<&'a [u8]> {
        let bytes = self.prefixed(WORD)?.0;
        self.take(padding(bytes.len()))?;
        Some(bytes)
    }

    fn skip(&mut self, fields: &[Field]) -> Option<()> {
        for field in fields {
            match *field {
                Field::Words(count) => self.take(count * WORD)?,
                Field::Opaque => self.opaque()?,
                Field::Bitmap => {
                    let count = self.length(WORD)?;
                    self.take(count.checked_mul(WORD)?)?
                }
            };
        }
        Some(())
    }
}
