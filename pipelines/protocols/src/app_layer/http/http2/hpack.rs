//! Decodes HTTP/2's compressed headers (RFC 7541) straight into a transaction's arena.
//!
//! One byte can stand for a whole table entry. So repeating a long value costs credit, which the
//! bytes that are really sent earn. Without credit only its start is given: the whole of it was
//! inspected when it entered the table.

use std::collections::VecDeque;

use httlib_huffman::DecoderSpeed;

use crate::cursor::Cursor;
use crate::transaction::Span;

/// The largest dynamic table that is followed. Browsers ask for this much.
const MAX_TABLE: usize = 64 << 10;
const ENTRY_OVERHEAD: usize = 32;
const MAX_NAME: usize = 256;
const MAX_CREDIT: usize = 256 << 10;
const CREDIT_PER_BYTE: usize = 32;
/// This much of a repeated value needs no credit.
const FREE_VALUE: usize = 64;

/// Appendix A, as `name` or `name value`.
const STATIC: [&str; 61] = [
    ":authority",
    ":method GET",
    ":method POST",
    ":path /",
    ":path /index.html",
    ":scheme http",
    ":scheme https",
    ":status 200",
    ":status 204",
    ":status 206",
    ":status 304",
    ":status 400",
    ":status 404",
    ":status 500",
    "accept-charset",
    "accept-encoding gzip, deflate",
    "accept-language",
    "accept-ranges",
    "accept",
    "access-control-allow-origin",
    "age",
    "allow",
    "authorization",
    "cache-control",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-length",
    "content-location",
    "content-range",
    "content-type",
    "cookie",
    "date",
    "etag",
    "expect",
    "expires",
    "from",
    "host",
    "if-match",
    "if-modified-since",
    "if-none-match",
    "if-range",
    "if-unmodified-since",
    "last-modified",
    "link",
    "location",
    "max-forwards",
    "proxy-authenticate",
    "proxy-authorization",
    "range",
    "referer",
    "refresh",
    "retry-after",
    "server",
    "set-cookie",
    "strict-transport-security",
    "transfer-encoding",
    "user-agent",
    "vary",
    "via",
    "www-authenticate",
];

#[derive(Debug)]
pub(super) struct Decoder {
    /// Newest first: a name followed by its value, and the name's length.
    table: VecDeque<(Box<[u8]>, usize)>,
    size: usize,
    announced: usize,
    credit: usize,
}

impl Default for Decoder {
    fn default() -> Self {
        Self {
            table: VecDeque::new(),
            size: 0,
            announced: 4096,
            credit: MAX_CREDIT,
        }
    }
}

impl Decoder {
    pub(super) fn heap_bytes(&self) -> usize {
        self.size
    }

    /// The size of the table, as the sender last set it.
    pub(super) fn announced_size(&self) -> usize {
        self.announced
    }

    /// Counts bytes that were sent.
    pub(super) fn earn(&mut self, sent: usize) {
        self.credit = (self.credit + sent * CREDIT_PER_BYTE).min(MAX_CREDIT);
    }

    /// Appends the next field of `block` to `out`, and gives its name and value there. The inner `None`
    /// is for an instruction that is no field, the outer for an error.
    pub(super) fn next(
        &mut self,
        block: &mut Cursor<'_>,
        out: &mut Vec<u8>,
    ) -> Option<Option<(Span, Span)>> {
        let first = block.u8()?;
        let start = out.len();
        let (indexed, remembered) = (first >= 0x80, first >> 6 == 1);
        let index = match first {
            0x80.. => integer(first, 7, block)?,
            0x40.. => integer(first, 6, block)?,
            0x20.. => {
                self.announced = integer(first, 5, block)?;
                self.evict();
                return Some(None);
            }
            _ => integer(first, 4, block)?,
        };
        let mut value = &[][..];
        if index == 0 && !indexed {
            string(block, out)?;
        } else {
            let name;
            (name, value) = self.entry(index)?;
            out.extend_from_slice(name);
        }
        let middle = out.len();
        if middle - start > MAX_NAME {
            return None;
        }
        if indexed {
            let paid = value.len().saturating_sub(FREE_VALUE).min(self.credit);
            out.extend_from_slice(&value[..value.len().min(FREE_VALUE + paid)]);
            self.credit -= paid;
        } else {
            string(block, out)?;
        }
        if remembered {
            self.size += out.len() - start + ENTRY_OVERHEAD;
            self.table.push_front((out[start..].into(), middle - start));
            self.evict();
        }
        Some(Some((start..middle, middle..out.len())))
    }

    fn entry(&self, index: usize) -> Option<(&[u8], &[u8])> {
        if let Some(entry) = STATIC.get(index.checked_sub(1)?) {
            let (name, value) = entry.split_once(' ').unwrap_or((entry, ""));
            return Some((name.as_bytes(), value.as_bytes()));
        }
        let (bytes, name_len) = self.table.get(index - 1 - STATIC.len())?;
        Some(bytes.split_at(*name_len))
    }

    fn evict(&mut self) {
        while self.size > self.announced.min(MAX_TABLE)
            && let Some((bytes, _)) = self.table.pop_back()
        {
            self.size -= bytes.len() + ENTRY_OVERHEAD;
        }
    }
}

/// A number that starts in the low `bits` of `first`.
fn integer(first: u8, bits: u32, block: &mut Cursor<'_>) -> Option<usize> {
    let full = (1 << bits) - 1;
    let mut number = usize::from(first) & full;
    if number < full {
        return Some(number);
    }
    for shift in (0..35).step_by(7) {
        let byte = block.u8()?;
        number += usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

fn string(block: &mut Cursor<'_>, out: &mut Vec<u8>) -> Option<()> {
    let first = block.u8()?;
    let len = integer(first, 7, block)?;
    let bytes = block.take(len)?;
    if first >= 0x80 {
        return httlib_huffman::decode(bytes, out, DecoderSpeed::FourBits).ok();
    }
    out.extend_from_slice(bytes);
    Some(())
}
