//! Geneve's options.

use crate::DropReason;

const HEADER_LEN: usize = 4;

/// One option.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GeneveOption<'a> {
    /// Whose type it is.
    pub class: u16,
    /// Its type, with the critical bit.
    pub kind: u8,
    /// A multiple of 4 bytes, and at most 124.
    pub value: &'a [u8],
}

impl<'a> GeneveOption<'a> {
    /// The options in `bytes`. One that is cut short is an error, and the last.
    pub fn all(mut bytes: &'a [u8]) -> impl Iterator<Item = Result<Self, DropReason>> {
        std::iter::from_fn(move || {
            let whole = Some(std::mem::take(&mut bytes)).filter(|it| !it.is_empty())?;
            let first = Self::split(whole).ok_or(DropReason::TunnelHeader);
            Some(first.map(|(option, rest)| {
                bytes = rest;
                option
            }))
        })
    }

    fn split(bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (&[high, low, kind, words], rest) = bytes.split_first_chunk::<HEADER_LEN>()?;
        let (value, rest) = rest.split_at_checked(usize::from(words & 0x1f) * 4)?;
        let class = u16::from_be_bytes([high, low]);
        Some((Self { class, kind, value }, rest))
    }

    /// Whether a receiver that does not know it has to drop the packet.
    pub fn is_critical(&self) -> bool {
        self.kind & 0x80 != 0
    }

    /// Its bytes on the wire.
    pub fn bytes(&self) -> impl Iterator<Item = u8> {
        let [high, low] = self.class.to_be_bytes();
        let header = [high, low, self.kind, (self.value.len() / 4) as u8];
        header.into_iter().chain(self.value.iter().copied())
    }
}
