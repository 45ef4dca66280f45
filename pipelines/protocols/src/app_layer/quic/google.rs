//! The client's hello in Google's QUIC, which is a table of tags, and its CYU fingerprint.

use memchr::memmem;

use crate::Buffer;
use crate::cursor::Cursor;
use crate::transaction::Half;

const CLIENT_HELLO: &[u8] = b"CHLO";
/// Google's own parser takes no more.
const MAX_TAGS: usize = 128;
/// The versions that CYU is defined for.
const FINGERPRINTED: std::ops::RangeInclusive<u8> = 43..=46;

pub(super) struct Hello<'m> {
    /// Each tag, and the offset at which its value ends.
    table: &'m [[u8; 8]],
    values: &'m [u8],
}

impl<'m> Hello<'m> {
    /// The hello in some bytes. It is searched for, since what precedes it changed with most versions.
    pub(super) fn find(bytes: &'m [u8]) -> Option<Self> {
        let mut rest = Cursor(&bytes[memmem::find(bytes, CLIENT_HELLO)? + CLIENT_HELLO.len()..]);
        let count = usize::from(rest.u16()?.swap_bytes());
        rest.u16()
            .filter(|&padding| padding == 0 && count <= MAX_TAGS)?;
        let table = rest.take(8 * count)?.as_chunks().0;
        Some(Self {
            table,
            values: rest.0,
        })
    }

    fn entries(&self) -> impl Iterator<Item = (&'m [u8], usize)> {
        self.table.iter().map(|entry @ &[.., a, b, c, d]| {
            let len = entry[..4].iter().take_while(|&&byte| byte != 0).count();
            (&entry[..len], u32::from_le_bytes([a, b, c, d]) as usize)
        })
    }

    pub(super) fn is_whole(&self) -> bool {
        self.entries().all(|(_, end)| end <= self.values.len())
    }

    fn value(&self, wanted: &[u8]) -> Option<&'m [u8]> {
        let starts = std::iter::once(0).chain(self.entries().map(|(_, end)| end));
        let ((_, end), start) = self
            .entries()
            .zip(starts)
            .find(|((tag, _), _)| *tag == wanted)?;
        self.values.get(start..end)
    }

    pub(super) fn put(&self, half: &mut Half, version: u8) {
        for (buffer, tag) in [
            (Buffer::QuicSni, &b"SNI"[..]),
            (Buffer::QuicUserAgent, b"UAID"),
        ] {
            if let Some(value) = self.value(tag) {
                half.put(buffer, value);
            }
        }
        if FINGERPRINTED.contains(&version) {
            let text = half.build(Buffer::QuicCyuString, |out| {
                out.extend(format!("{version},").bytes());
                out.extend(Vec::from_iter(self.entries().map(|(tag, _)| tag)).join(&b'-'));
            });
            half.put_md5(Buffer::QuicCyuHash, text);
        }
    }
}
