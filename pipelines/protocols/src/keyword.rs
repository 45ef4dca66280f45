//! The rule keywords that protocols add, besides each buffer's own name.
//!
//! A protocol says which syntax a keyword has. `weir-rules` reads each syntax, and knows no protocol.

use std::ops::RangeInclusive;

use weir_stream::Direction;

use crate::{AppProto, Buffer, KEYWORDS};

/// A keyword that reads a buffer.
#[derive(Clone, Copy, Debug)]
pub struct Keyword {
    /// As rules write it.
    pub name: &'static str,
    /// The buffer that it reads.
    pub buffer: Buffer,
    /// How it is written, and what it asks of the buffer.
    pub syntax: Syntax,
    /// The protocols and the direction that it is for, if those are fewer than the buffer's.
    pub only: Option<(&'static [AppProto], Direction)>,
}

impl Keyword {
    /// The keywords of every protocol.
    pub fn all() -> impl Iterator<Item = &'static Self> {
        KEYWORDS.iter().copied().flatten()
    }
}

/// How a keyword is written. A number is the buffer's last 16 bits, and an integer is the whole buffer,
/// big-endian.
#[derive(Clone, Copy, Debug)]
pub enum Syntax {
    /// No value: another name for the sticky buffer.
    Sticky,
    /// No value: moves the `content` before it to the buffer, as this flag does for a `pcre`.
    Modifier(char),
    /// A `content`.
    Content,
    /// A `content` that matches in any case.
    Caseless,
    /// What follows a dot at the buffer's end, in any case.
    Extension,
    /// The text that the buffer starts with.
    Prefix,
    /// A comparison with the buffer's size, and perhaps one of these words for the buffer to measure.
    Size(&'static [(&'static str, Buffer)]),
    /// A comparison with a number.
    Number,
    /// A list of numbers, and of ranges that include their ends.
    Ranges,
    /// One of these names, or a number in hexadecimal.
    Name(Names),
    /// A list of these names, of which all or none are negated.
    NameList(Names),
    /// A list of these names of bits, of which one must be set or, if it is negated, clear.
    AnyBit(&'static [(&'static str, u16)]),
    /// The UUID that the buffer starts with, and perhaps comparisons with a number.
    Uuid {
        /// Options that are accepted and change nothing.
        ignored: &'static [&'static str],
    },
    /// The whole buffer, in digits and dots.
    Version {
        /// A word for several versions, and the regular expression that matches those.
        alias: (&'static str, &'static str),
    },
    /// A comparison with an integer, a test of some of its bits, or a name, which `!` can negate. If the
    /// buffer has many instances, `any`, `all` or an index may follow.
    Integer {
        /// How wide the integer is.
        bits: u32,
        /// Values that rules may call by name.
        names: &'static [(&'static str, u64)],
    },
    /// A list of these names of bits, of which each must be set or, if it is negated, clear. Or else what
    /// [`Syntax::Integer`] takes.
    Flags(&'static [(&'static str, u64)]),
    /// One of these names for an integer's high 32 bits, and perhaps a comparison with its low 32 bits.
    Attribute(&'static [(&'static str, u64)]),
    /// A file that lists hashes, which `!` can negate.
    Hashes {
        /// How many bytes each has.
        len: usize,
    },
    /// Perhaps a direction and a scope, of the files that a match has stored.
    Store,
    /// A text that stands for tests, which one instance of an integer must all pass.
    Fields {
        /// How it is written, for an error.
        usage: &'static str,
        /// The tests, if the text is valid.
        parse: fn(&str) -> Option<Vec<FieldTest>>,
    },
    /// A text that stands for one integer.
    Encoded {
        /// How it is written, for an error.
        usage: &'static str,
        /// The integer, if the text is valid.
        encode: fn(&str) -> Option<u64>,
    },
    /// A comparison with a text that stands for an integer, or two such texts around `<>`.
    Ordered {
        /// How one is written, for an error.
        usage: &'static str,
        /// The integer, if the text is valid.
        encode: fn(&str) -> Option<u64>,
    },
    /// A text that stands for some numbers.
    Tested {
        /// How it is written, for an error.
        usage: &'static str,
        /// What tells those numbers, if the text is valid.
        parse: fn(&str) -> Option<NumberTest>,
    },
    /// No value: the integer is 1.
    IsSet,
}

/// Says whether a number is one of those that a rule means.
pub type NumberTest = Box<dyn Fn(u16) -> bool>;

/// Numbers that rules call by name.
#[derive(Clone, Copy, Debug)]
pub struct Names {
    /// Each name, with its number.
    pub numbers: &'static [(&'static str, u16)],
    /// The number that one on the wire counts as.
    pub canonical: fn(u16) -> u16,
}

/// Asks that some bits of an integer lie in a range.
#[derive(Clone, Debug)]
pub struct FieldTest {
    mask: u64,
    range: RangeInclusive<u64>,
}

impl FieldTest {
    /// A test of the field whose lowest bit is `start`.
    pub(crate) fn new(start: u32, mask: u64, range: RangeInclusive<u64>) -> Self {
        Self {
            mask: mask << start,
            range: range.start() << start..=range.end() << start,
        }
    }

    /// The bits that count.
    pub fn mask(&self) -> u64 {
        self.mask
    }

    /// What the integer can be once its other bits are cleared.
    pub fn range(&self) -> &RangeInclusive<u64> {
        &self.range
    }
}
