//! Cuts bytes into messages, and messages into their parts.

use bytes::Buf;

use super::error_code::ErrorCode;
use super::numbers::HEADER;

pub type Decoded<T> = Result<T, ErrorCode>;

/// One whole message.
#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    pub version: u8,
    pub kind: u8,
    pub xid: u32,
    pub body: &'a [u8],
    /// With the header.
    pub bytes: &'a [u8],
}

impl<'a> Message<'a> {
    /// The message at the start of `bytes`, if all of it is there.
    pub fn first_of(bytes: &'a [u8]) -> Decoded<Option<Self>> {
        let Some(mut header) = bytes.get(..HEADER) else {
            return Ok(None);
        };
        let (version, kind, length) = (header.get_u8(), header.get_u8(), header.get_u16());
        if usize::from(length) < HEADER {
            return Err(ErrorCode::BadLength);
        }
        Ok(bytes.get(..length.into()).map(|bytes| Self {
            version,
            kind,
            xid: header.get_u32(),
            body: &bytes[HEADER..],
            bytes,
        }))
    }
}

/// Reads one structure. Running off its end is the error that OpenFlow has for that structure.
#[derive(Clone, Copy, Debug)]
pub struct Reader<'a> {
    pub rest: &'a [u8],
    pub bad_length: ErrorCode,
}

impl<'a> Reader<'a> {
    pub fn new(rest: &'a [u8], bad_length: ErrorCode) -> Self {
        Self { rest, bad_length }
    }

    pub fn take(&mut self, bytes: usize) -> Decoded<&'a [u8]> {
        self.rest.split_off(..bytes).ok_or(self.bad_length)
    }

    pub fn take_rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.rest)
    }

    /// So many bytes as a structure of their own, which padding brings to a multiple of 8.
    pub fn padded(&mut self, bytes: usize) -> Decoded<Self> {
        let taken = self.take(bytes.next_multiple_of(8))?;
        Ok(Self::new(&taken[..bytes], self.bad_length))
    }

    pub fn skip(&mut self, bytes: usize) -> Decoded<&mut Self> {
        self.take(bytes)?;
        Ok(self)
    }

    /// A number of up to 16 bytes.
    pub fn number(&mut self, bytes: usize) -> Decoded<u128> {
        let digits = self.take(bytes)?.iter();
        Ok(digits.fold(0, |high, &byte| high << 8 | u128::from(byte)))
    }

    pub fn u8(&mut self) -> Decoded<u8> {
        self.number(1).map(|number| number as u8)
    }

    pub fn u16(&mut self) -> Decoded<u16> {
        self.number(2).map(|number| number as u16)
    }

    pub fn u32(&mut self) -> Decoded<u32> {
        self.number(4).map(|number| number as u32)
    }

    pub fn u64(&mut self) -> Decoded<u64> {
        self.number(8).map(|number| number as u64)
    }

    /// With the 4 bytes of padding that follow it.
    pub fn padded_u32(&mut self) -> Decoded<u32> {
        Ok((self.u64()? >> 32) as u32)
    }

    /// A number that is all that is left.
    pub fn only(mut self, bytes: usize) -> Decoded<u128> {
        let number = self.number(bytes)?;
        self.finish(0).and(Ok(number))
    }

    /// A property of 16 bits, whose length may count 2 bytes of padding.
    pub fn only_u16(mut self) -> Decoded<u16> {
        let number = self.u16()?;
        self.finish(2).and(Ok(number))
    }

    /// As [`item`](Self::item), for a list whose lengths leave the padding out.
    pub fn property(&mut self) -> Decoded<Option<(u16, Self)>> {
        if self.rest.is_empty() {
            return Ok(None);
        }
        let (kind, length) = (self.u16()?, usize::from(self.u16()?));
        let content = self.take(length.checked_sub(4).ok_or(self.bad_length)?)?;
        self.take(length.next_multiple_of(8) - length)?;
        Ok(Some((kind, Self::new(content, self.bad_length))))
    }

    /// The type and the content of the next item of a list whose items have a type and a length.
    pub fn item(&mut self) -> Decoded<Option<(u16, Self)>> {
        if self.rest.is_empty() {
            return Ok(None);
        }
        let (kind, length) = (self.u16()?, usize::from(self.u16()?));
        if length == 0 || length % 8 != 0 {
            return Err(self.bad_length);
        }
        Ok(Some((
            kind,
            Self::new(self.take(length - 4)?, self.bad_length),
        )))
    }

    /// Checks that at most padding is left.
    pub fn finish(self, padding: usize) -> Decoded<()> {
        (self.rest.len() <= padding)
            .then_some(())
            .ok_or(self.bad_length)
    }
}
