//! The format of a DNS message (RFC 1035).

use weir_stream::Direction;

use crate::cursor::Cursor;

pub(super) const HEADER_LEN: usize = 12;
/// Resolvers accept one question. With compression, many would make a small message a large job.
pub(super) const MAX_QUESTIONS: u16 = 32;
/// The most labels and pointers in a name. No lawful name has more labels.
const MAX_STEPS: usize = 160;
/// A name is cut off after this many bytes, four times the lawful length.
const MAX_NAME: usize = 1024;

#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    pub(super) id: u16,
    pub(super) flags: u16,
    /// Questions, answers, authorities and additional records.
    pub(super) counts: [u16; 4],
}

impl Header {
    pub(super) fn direction(&self) -> Direction {
        Direction::BOTH[usize::from(self.flags >> 15)]
    }

    pub(super) fn opcode(&self) -> u16 {
        self.flags >> 11 & 15
    }

    pub(super) fn opcode_is_known(&self) -> bool {
        self.opcode() < 7
    }

    pub(super) fn reserved_flag(&self) -> bool {
        self.flags & 0x0040 != 0
    }

    /// One question, perhaps an EDNS record, and no flags but those that a stub resolver sets.
    pub(super) fn is_plain_query(&self) -> bool {
        self.flags & !0x0130 == 0 && matches!(self.counts, [1, 0, 0, 0 | 1])
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Reader<'m> {
    message: &'m [u8],
    pub(super) rest: Cursor<'m>,
}

impl<'m> Reader<'m> {
    pub(super) fn new(message: &'m [u8]) -> Option<(Header, Self)> {
        let mut rest = Cursor(message);
        let header = Header {
            id: rest.u16()?,
            flags: rest.u16()?,
            counts: [rest.u16()?, rest.u16()?, rest.u16()?, rest.u16()?],
        };
        Some((header, Self { message, rest }))
    }

    pub(super) fn position(&self) -> usize {
        self.message.len() - self.rest.0.len()
    }

    /// Passes a name to `write` piece by piece, with dots between its labels.
    pub(super) fn name(&mut self, mut write: impl FnMut(&[u8])) -> Option<()> {
        let (mut at, mut after, mut len) = (self.rest, None, 0);
        for _ in 0..MAX_STEPS {
            match at.u8()? {
                0 => {
                    self.rest = after.unwrap_or(at);
                    return Some(());
                }
                size @ 1..=63 => {
                    let label = at.take(size.into())?;
                    if len < MAX_NAME {
                        write(&b"."[..len.min(1)]);
                        write(label);
                    }
                    len += 1 + label.len();
                }
                high @ 0xc0.. => {
                    let target = usize::from(u16::from_be_bytes([high & 0x3f, at.u8()?]));
                    after.get_or_insert(at);
                    at = Cursor(self.message.get(target..)?);
                }
                _ => return None,
            }
        }
        None
    }

    /// Reads a name as [`Reader::name`] does, and then a type and a class.
    pub(super) fn question(&mut self, write: impl FnMut(&[u8])) -> Option<(u16, u16)> {
        self.name(write)?;
        Some((self.rest.u16()?, self.rest.u16()?))
    }

    /// What follows a record's name, type and class: its time to live and its data.
    pub(super) fn data(&mut self) -> Option<(u32, Self)> {
        let ttl = self.rest.u32()?;
        let rest = self.rest.prefixed(2)?;
        Some((ttl, Self { rest, ..*self }))
    }
}
