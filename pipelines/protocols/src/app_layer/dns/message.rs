//! The format of a DNS message (RFC 1035).

use weir_stream::Direction;

use crate::cursor::Cursor;

pub(crate) const HEADER_LEN: usize = 12;
/// Resolvers accept one question. With compression, many would make a small message a large job.
pub(crate) const MAX_QUESTIONS: u16 = 32;
/// The most labels and pointers in a name. No lawful name has more labels.
const MAX_STEPS: usize = 160;
/// A name is cut off after this many bytes, four times the lawful length.
const MAX_NAME: usize = 1024;

/// The types of record whose data is read.
pub(super) mod kind {
    pub(crate) const A: u16 = 1;
    pub(crate) const NS: u16 = 2;
    pub(crate) const CNAME: u16 = 5;
    pub(crate) const SOA: u16 = 6;
    pub(crate) const NULL: u16 = 10;
    pub(crate) const PTR: u16 = 12;
    pub(crate) const MX: u16 = 15;
    pub(crate) const TXT: u16 = 16;
    pub(crate) const AAAA: u16 = 28;
    pub(crate) const SRV: u16 = 33;
    pub(crate) const OPT: u16 = 41;
    pub(crate) const SSHFP: u16 = 44;
}

/// What is wrong with a name.
#[derive(Clone, Copy, Debug)]
pub(super) enum Fault {
    /// It was read, but cut off.
    TooLong,
    Loop,
    TooManyLabels,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    pub(crate) id: u16,
    pub(crate) flags: u16,
    /// Questions, answers, authorities and additional records.
    pub(crate) counts: [u16; 4],
}

impl Header {
    pub(crate) fn direction(&self) -> Direction {
        Direction::BOTH[usize::from(self.flags >> 15)]
    }

    pub(crate) fn role(&self) -> &'static str {
        ["request", "response"][self.direction().index()]
    }

    pub(crate) fn response_code(&self) -> u16 {
        self.flags & 15
    }

    pub(crate) fn opcode(&self) -> u16 {
        self.flags >> 11 & 15
    }

    pub(crate) fn opcode_is_known(&self) -> bool {
        self.opcode() < 7
    }

    pub(crate) fn reserved_flag(&self) -> bool {
        self.flags & 0x0040 != 0
    }

    /// One question, perhaps an EDNS record, and no flags but those that a stub resolver sets.
    pub(crate) fn is_plain_query(&self) -> bool {
        self.flags & !0x0130 == 0 && matches!(self.counts, [1, 0, 0, 0 | 1])
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Reader<'m> {
    message: &'m [u8],
    pub(crate) rest: Cursor<'m>,
    /// Of the latest name that had one.
    pub(super) fault: Option<Fault>,
}

impl<'m> Reader<'m> {
    pub(crate) fn new(message: &'m [u8]) -> Option<(Header, Self)> {
        let mut rest = Cursor(message);
        let header = Header {
            id: rest.u16()?,
            flags: rest.u16()?,
            counts: [rest.u16()?, rest.u16()?, rest.u16()?, rest.u16()?],
        };
        Some((
            header,
            Self {
                message,
                rest,
                fault: None,
            },
        ))
    }

    pub(crate) fn position(&self) -> usize {
        self.rest.0.as_ptr().addr() - self.message.as_ptr().addr()
    }

    /// Passes a name to `write` piece by piece, with dots between its labels.
    pub(crate) fn name(&mut self, mut write: impl FnMut(&[u8])) -> Option<()> {
        let (mut at, mut after, mut len) = (self.rest, None, 0);
        // Pointers that all lead further back cannot form a loop.
        let (mut earliest, mut may_loop) = (self.position(), false);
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
                    if len > MAX_NAME + 2 {
                        self.fault = Some(Fault::TooLong);
                    }
                }
                high @ 0xc0.. => {
                    let target = usize::from(u16::from_be_bytes([high & 0x3f, at.u8()?]));
                    after.get_or_insert(at);
                    may_loop |= target >= earliest;
                    earliest = earliest.min(target);
                    at = Cursor(self.message.get(target..)?);
                }
                _ => return None,
            }
        }
        self.fault = Some(if may_loop {
            Fault::Loop
        } else {
            Fault::TooManyLabels
        });
        None
    }

    /// Reads a name as [`Reader::name`] does, and then a type and a class.
    pub(crate) fn question(&mut self, write: impl FnMut(&[u8])) -> Option<(u16, u16)> {
        self.name(write)?;
        Some((self.rest.u16()?, self.rest.u16()?))
    }

    /// What follows a record's name, type and class: its time to live and its data.
    pub(crate) fn data(&mut self) -> Option<(u32, Self)> {
        let ttl = self.rest.u32()?;
        let rest = self.rest.prefixed(2)?;
        Some((ttl, Self { rest, ..*self }))
    }
}
