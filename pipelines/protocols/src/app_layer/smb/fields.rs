//! The numbers and names in a message.

/// A message whose little-endian fields are read by offset.
#[derive(Clone, Copy)]
pub(super) struct Fields<'m>(pub(super) &'m [u8]);

impl<'m> Fields<'m> {
    pub(super) fn array<const N: usize>(self, at: usize) -> Option<[u8; N]> {
        self.0.get(at..)?.first_chunk().copied()
    }

    pub(super) fn u8(self, at: usize) -> Option<u8> {
        self.0.get(at).copied()
    }

    pub(super) fn u16(self, at: usize) -> Option<usize> {
        self.array(at).map(|bytes| u16::from_le_bytes(bytes).into())
    }

    pub(super) fn u32(self, at: usize) -> Option<usize> {
        self.array(at)
            .map(|bytes| u32::from_le_bytes(bytes) as usize)
    }

    pub(super) fn u64(self, at: usize) -> Option<u64> {
        self.array(at).map(u64::from_le_bytes)
    }

    /// As much as there is of the `len` bytes at `at`.
    pub(super) fn bytes(self, at: usize, len: usize) -> Option<&'m [u8]> {
        let rest = self.0.get(at..)?;
        Some(&rest[..len.min(rest.len())])
    }
}

/// The start of a command that may be too long to be held.
#[derive(Clone, Copy)]
pub(super) struct Message<'m> {
    pub(super) start: Fields<'m>,
    pub(super) len: usize,
}

/// How much of a name is read, in characters.
const MAX_NAME: usize = 4096;

/// The name at the start of `bytes`, which are UTF-16 if `wide`.
pub(super) fn name(bytes: &[u8], wide: bool) -> Vec<u8> {
    if !wide {
        return bytes
            .iter()
            .copied()
            .take(MAX_NAME)
            .take_while(|&byte| byte != 0)
            .collect();
    }
    let units = bytes
        .as_chunks()
        .0
        .iter()
        .map(|&unit| u16::from_le_bytes(unit));
    let units: Vec<_> = units.take(MAX_NAME).take_while(|&unit| unit != 0).collect();
    String::from_utf16_lossy(&units).into_bytes()
}
