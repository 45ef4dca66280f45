//! The frames that a host and a device exchange. `docs/internals/bbq-protocol.md` describes them.

use std::ops::Range;

use weir_surge::{End, Rank, Tag};

/// An Ethernet address.
pub type Mac = [u8; 6];

/// Every device listens here too.
pub const BROADCAST: Mac = [0xff; 6];
/// The version of the protocol that this host speaks.
pub const VERSION: u8 = 1;
/// The most words in a frame.
pub const MAX_WORDS: usize = 370;

const ETHER_TYPE: [u8; 2] = [0x88, 0xb5];
const SHORTEST_FRAME: usize = 60;
const CRC_BYTES: usize = 4;

const DESTINATION: Range<usize> = 0..6;
const SOURCE: Range<usize> = 6..12;
const TYPE: Range<usize> = 12..14;
const FRAME_VERSION: usize = 14;
const KIND: usize = 15;
const PARTITION: usize = 16;
const VERDICT: usize = 17;
const COUNT: Range<usize> = 18..20;
const SESSION: Range<usize> = 20..24;
const SEQUENCE: Range<usize> = 24..28;
const WORDS: usize = 28;

/// What a frame asks for.
pub mod kind {
    /// Runs operations.
    pub const BATCH: u8 = 1;
    /// Empties a partition and opens a session on it.
    pub const RESET: u8 = 2;
    /// Added to the kind of the request that a frame answers.
    pub const REPLY: u8 = 0x80;
}

/// What a device made of a request.
pub mod verdict {
    /// It was done.
    pub const OK: u8 = 0;
    /// The partition has another session, or none.
    pub const NO_SESSION: u8 = 1;
    /// A request before it is missing.
    pub const GAP: u8 = 2;
    /// It has been done before.
    pub const REPEATED: u8 = 3;
}

/// All of a frame but its words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The receiver.
    pub destination: Mac,
    /// The sender.
    pub source: Mac,
    /// The sender's version of the protocol.
    pub version: u8,
    /// One of [`kind`].
    pub kind: u8,
    /// Which of the device's queues it is about.
    pub partition: u8,
    /// One of [`verdict`].
    pub verdict: u8,
    /// Chosen by the host at each reset.
    pub session: u32,
    /// Counts the requests of a session.
    pub sequence: u32,
}

/// The length of a frame with this many words.
pub fn frame_len(words: usize) -> usize {
    (WORDS + 4 * words + CRC_BYTES).max(SHORTEST_FRAME)
}

/// The partition that a frame is about, if it is of this protocol at all.
pub fn partition_of(frame: &[u8]) -> Option<u8> {
    let partition = *frame.get(PARTITION)?;
    (frame[TYPE] == ETHER_TYPE).then_some(partition)
}

impl Header {
    /// Replaces the bytes of `frame` with this header and up to [`MAX_WORDS`] words.
    pub fn write(&self, words: impl ExactSizeIterator<Item = u32>, frame: &mut Vec<u8>) {
        let count = words.len();
        frame.clear();
        frame.extend([self.destination, self.source].as_flattened());
        frame.extend(ETHER_TYPE);
        frame.extend([self.version, self.kind, self.partition, self.verdict]);
        frame.extend((count as u16).to_be_bytes());
        let numbers = [self.session, self.sequence].into_iter().chain(words);
        frame.extend(numbers.flat_map(u32::to_be_bytes));
        frame.extend(crc32fast::hash(&frame[TYPE.start..]).to_le_bytes());
        frame.resize(frame_len(count), 0);
    }

    /// The header and the words of an intact frame.
    pub fn read(frame: &[u8]) -> Option<(Self, impl ExactSizeIterator<Item = u32>)> {
        fn field<const N: usize>(frame: &[u8], range: Range<usize>) -> Option<[u8; N]> {
            frame.get(range)?.try_into().ok()
        }
        let end = WORDS + 4 * usize::from(u16::from_be_bytes(field(frame, COUNT)?));
        let crc = u32::from_le_bytes(field(frame, end..end + CRC_BYTES)?);
        let header = Self {
            destination: field(frame, DESTINATION)?,
            source: field(frame, SOURCE)?,
            version: frame[FRAME_VERSION],
            kind: frame[KIND],
            partition: partition_of(frame)?,
            verdict: frame[VERDICT],
            session: u32::from_be_bytes(field(frame, SESSION)?),
            sequence: u32::from_be_bytes(field(frame, SEQUENCE)?),
        };
        let words = frame[WORDS..end].as_chunks().0.iter().copied();
        (crc == crc32fast::hash(&frame[TYPE.start..end]))
            .then(|| (header, words.map(u32::from_be_bytes)))
    }
}

/// One word of a batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// Does nothing, and so shows that the device is there.
    Nothing,
    /// Adds an entry.
    Push(Rank, Tag),
    /// Takes one out.
    Pop(End),
}

impl Operation {
    /// Set in the answer to a pop of an empty partition.
    pub const EMPTY: u32 = 1 << 28;

    /// The word that asks for it. All answers but those to pops repeat it.
    pub fn word(self) -> u32 {
        match self {
            Self::Nothing => 0,
            Self::Push(rank, tag) => 1 << 30 | entry_bits(rank, tag),
            Self::Pop(End::Min) => 2 << 30,
            Self::Pop(End::Max) => 3 << 30,
        }
    }
}

/// An entry's part of a word.
pub fn entry_bits(rank: Rank, Tag(tag): Tag) -> u32 {
    u32::from(rank.number()) << 16 | tag
}

/// The tag in a word.
pub fn tag_of(word: u32) -> Tag {
    Tag(word & 0xffff)
}

/// The sizes that a device reports in its answer to a reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sizes {
    /// The bits of a rank.
    pub rank_bits: u32,
    /// The bits of a tag.
    pub tag_bits: u32,
    /// The entries of all partitions together.
    pub entries: usize,
    /// The most operations in a batch.
    pub batch: usize,
    /// The bytes of requests that it can keep waiting.
    pub buffer: usize,
}

impl Sizes {
    /// Those of the bitstream that `hw/` builds. A device may be larger.
    pub const BOARD: Self = Self {
        rank_bits: Rank::COUNT.ilog2(),
        tag_bits: 16,
        entries: 16_383,
        batch: MAX_WORDS,
        buffer: 16 << 10,
    };

    /// Reads a report.
    pub fn read(mut words: impl Iterator<Item = u32>) -> Option<Self> {
        let (widths, entries, limits) = (words.next()?, words.next()?, words.next()?);
        Some(Self {
            rank_bits: widths >> 8 & 0xff,
            tag_bits: widths & 0xff,
            entries: entries as usize,
            batch: limits as usize >> 16,
            buffer: limits as usize & 0xffff,
        })
    }

    /// Whether it can stand in for [`Sizes::BOARD`].
    pub fn suffice(self) -> bool {
        let board = Self::BOARD;
        (self.rank_bits, self.tag_bits) == (board.rank_bits, board.tag_bits)
            && self.entries >= board.entries
            && self.batch >= board.batch
            && self.buffer >= board.buffer
    }
}
