//! Reads bencoded values in place, without recursion.

use crate::text::{leading_number, split_once};

/// The bytes of exactly one value.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bencoded<'a>(&'a [u8]);

/// A string's content, and what follows it.
fn split_string(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (len, rest) = split_once(bytes, b':')?;
    let len = leading_number(len, 10).filter(|_| len.iter().all(u8::is_ascii_digit))?;
    rest.split_at_checked(len.try_into().ok()?)
}

impl<'a> Bencoded<'a> {
    /// Takes the value that `bytes` start with.
    pub(super) fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        let (mut rest, mut depth) = (*bytes, 0_usize);
        loop {
            (rest, depth) = match rest.split_first()? {
                (b'd' | b'l', rest) => (rest, depth + 1),
                (b'e', rest) => (rest, depth.checked_sub(1)?),
                (b'i', rest) => (split_once(rest, b'e')?.1, depth),
                _ => (split_string(rest)?.1, depth),
            };
            if depth == 0 {
                return bytes.split_off(..bytes.len() - rest.len()).map(Self);
            }
        }
    }

    pub(super) fn string(self) -> Option<&'a [u8]> {
        Some(split_string(self.0)?.0)
    }

    pub(super) fn integer(self) -> Option<u16> {
        let digits = self.0.strip_prefix(b"i")?.strip_suffix(b"e")?;
        str::from_utf8(digits).ok()?.parse().ok()
    }

    fn members(self, opening: &[u8]) -> Option<impl Iterator<Item = Self> + use<'a>> {
        let mut rest = self.0.strip_prefix(opening)?;
        Some(std::iter::from_fn(move || Self::take(&mut rest)))
    }

    pub(super) fn list(self) -> Option<impl Iterator<Item = Self>> {
        self.members(b"l")
    }

    /// What a dictionary has under `key`.
    pub(super) fn get(self, key: &str) -> Option<Self> {
        let mut members = self.members(b"d")?;
        loop {
            let (name, value) = (members.next()?, members.next()?);
            if name.string()? == key.as_bytes() {
                return Some(value);
            }
        }
    }
}
