//! What a rule looks for in one buffer.
//!
//! A search is a list of steps that share a cursor. A step that finds something leaves the cursor
//! after it, and a relative step counts from there.

use weir_protocols::{Buffer, FrameType};
use weir_stream::Direction;

use crate::{Comparison, End, Lookup, Regex};

/// How many values `byte_extract` and `byte_math` may name in one rule.
pub const MAX_VALUES: usize = 16;
/// Entropy is compared in so many parts of a bit.
pub const ENTROPY_SCALE: f64 = 1e9;

/// The steps that one buffer must pass.
#[derive(Clone, Debug, PartialEq, Hash)]
pub struct Search {
    /// The bytes that are searched.
    pub subject: Subject,
    /// What is done to them first, in order.
    pub transforms: Vec<Transform>,
    /// The steps, in order.
    pub steps: Vec<Step>,
}

impl Search {
    /// Whether it asks nothing about where its buffer starts, so that a match in any part is a match.
    pub fn floats(&self) -> bool {
        let floats = |step: &Step| match step {
            Step::Content(content) => {
                !content.negated && content.skip.is_none() && content.span.is_none()
            }
            Step::Regex { regex, negated, .. } => !negated && !regex.looks_back(),
            _ => false,
        };
        let follows = |step: &Step| {
            step.is_relative()
                && !matches!(
                    step,
                    Step::Jump {
                        origin: Origin::Start,
                        ..
                    }
                )
        };
        let steps = match &self.steps[..] {
            [Step::Half(_), steps @ ..] | steps => steps,
        };
        self.transforms.is_empty()
            && steps.first().is_some_and(floats)
            && steps.iter().all(|step| floats(step) || follows(step))
    }

    /// Whether it reads the request, in a rule that is tried on the response.
    pub fn reads_request(&self) -> bool {
        self.steps.first() == Some(&Step::Half(Direction::ToServer))
    }

    /// If it passes where there is no buffer, whether it can also pass where there is one.
    pub fn if_absent(&self) -> Option<bool> {
        self.steps.iter().take(2).find_map(|step| match *step {
            Step::Absent { or_else } => Some(or_else),
            _ => None,
        })
    }
}

/// Where a search's bytes come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Subject {
    /// A packet's payload, or the stream.
    Payload,
    /// One of a packet's headers.
    Header(Layer),
    /// A part of a transaction.
    Buffer(Buffer),
    /// The four or sixteen bytes of an address.
    Address(End),
    /// A part of a stream or a datagram that its parser has marked.
    Frame(FrameType),
}

/// A kind of header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Layer {
    Ipv4,
    Ipv6,
    Tcp,
    Udp,
    Icmpv4,
    Icmpv6,
}

/// A change to a buffer before it is searched, named as its keyword is.
#[derive(Clone, Debug, PartialEq, Hash)]
#[allow(missing_docs)]
pub enum Transform {
    Dotprefix,
    StripWhitespace,
    CompressWhitespace,
    ToLowercase,
    ToUppercase,
    HeaderLowercase,
    StripPseudoHeaders,
    UrlDecode,
    ToMd5,
    ToSha1,
    ToSha256,
    Xor(Vec<u8>),
    Pcrexform(Regex),
    Domain,
    Tld,
    /// With no `bytes`, to the end.
    FromBase64 {
        offset: u16,
        bytes: u16,
        mode: Base64Mode,
    },
    /// To at most this many bytes.
    Gunzip(u32),
    /// The same for zlib's format.
    ZlibDeflate(u32),
}

/// What `from_base64` does about a byte that is not of its alphabet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Base64Mode {
    /// It stops there.
    Rfc4648,
    /// It skips it.
    Rfc2045,
    /// It decodes nothing.
    Strict,
}

/// One condition on a buffer.
#[derive(Clone, Debug, PartialEq, Hash)]
pub enum Step {
    /// `content`.
    Content(Content),
    /// `pcre`.
    Regex {
        /// The expression.
        regex: Regex,
        /// Its subject starts at the cursor.
        relative: bool,
        /// It must not match.
        negated: bool,
    },
    /// `bsize` and `urilen`.
    Size(Comparison),
    /// `isdataat`.
    DataAt {
        /// Where.
        position: Position,
        /// There must be none.
        negated: bool,
    },
    /// `byte_test`.
    Test {
        /// The number in the buffer.
        read: Read,
        /// How it is compared.
        test: Test,
        /// What it is compared with.
        with: Operand,
        /// The comparison must fail.
        negated: bool,
    },
    /// `byte_jump`.
    Jump {
        /// How far.
        read: Read,
        /// From where.
        origin: Origin,
        /// Added last.
        post_offset: i32,
    },
    /// `byte_extract`, and `byte_math` if there is something to compute.
    Extract {
        /// The number in the buffer.
        read: Read,
        /// What is done to it.
        compute: Option<(Arithmetic, Operand)>,
        /// Which of the rule's values it becomes.
        slot: u8,
    },
    /// `base64_decode`. The steps after it search the decoded bytes.
    Base64 {
        /// Where the encoded bytes start.
        position: Position,
        /// How many there are at most.
        limit: Option<u32>,
    },
    /// `asn1`.
    Asn1(Asn1),
    /// `ftpbounce`: at the cursor stands an address other than the sender's.
    FtpBounce,
    /// `dataset` and `datarep`.
    Lookup(Box<Lookup>),
    /// `entropy`.
    Entropy {
        /// Where the bytes start.
        offset: u32,
        /// How many there are; with none, all that follow.
        bytes: u32,
        /// Of bits for each byte, times [`ENTROPY_SCALE`].
        test: Comparison,
        /// What events call the value that was measured.
        label: &'static str,
    },
    /// `absent`, which comes before any other condition: the search passes if there is no buffer.
    Absent {
        /// If there is one, the other steps decide.
        or_else: bool,
    },
    /// The first step of each search in a rule with `=>`: whose buffer it reads.
    Half(Direction),
    /// The whole buffer is a big-endian integer, of which the bits in `mask` are compared.
    Integer {
        /// The bits that count.
        mask: u64,
        /// What they must pass.
        comparison: Comparison,
        /// Which of the buffer's instances must pass.
        instances: Instances,
    },
}

/// Some of the instances of a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Instances {
    /// Any one.
    Any,
    /// All, of which there must be one.
    All,
    /// The one at this index, which counts from the end if it is negative.
    At(i32),
}

/// Bytes to find, and where.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
pub struct Content {
    /// Never empty.
    pub bytes: Vec<u8>,
    /// ASCII letters match in either case.
    pub nocase: bool,
    /// The bytes must not be there.
    pub negated: bool,
    /// `skip` and `span` count from the cursor.
    pub relative: bool,
    /// `offset` or `distance`.
    pub skip: Option<Operand>,
    /// `depth` or `within`.
    pub span: Option<Operand>,
    /// The bytes must end the buffer.
    pub at_end: bool,
    /// The part that the rule's author chose for the prefilter.
    pub fast_pattern: Option<std::ops::Range<u16>>,
}

impl Content {
    pub(crate) fn new(bytes: Vec<u8>, negated: bool) -> Self {
        Self {
            bytes,
            negated,
            ..Self::default()
        }
    }
}

/// A number in a rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operand {
    /// As written. A number above `i64::MAX` has wrapped.
    Fixed(i64),
    /// One of the values that an earlier step extracted.
    Value(u8),
}

/// A place in a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Position {
    /// How far in.
    pub offset: Operand,
    /// From the cursor, and not from the start.
    pub relative: bool,
}

/// How a number is taken from a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Read {
    /// Where it starts.
    pub position: Position,
    /// How many bytes it has; for digits, at most.
    pub width: Operand,
    /// How it is written.
    pub notation: Notation,
    /// The bits that count, which are then shifted to the right end.
    pub mask: u64,
    /// It is multiplied by this.
    pub multiplier: u16,
    /// It is then rounded up to a multiple of this.
    pub alignment: u8,
}

/// How a number is written in a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Notation {
    /// Binary, most significant byte first.
    BigEndian,
    /// Binary, least significant byte first.
    LittleEndian,
    /// Digits in this base, or with `None` in the base that their prefix shows, as in C.
    Digits(Option<u8>),
    /// Binary, in the order that the header of a DCE/RPC call gives, or else least significant byte first.
    Dce,
}

/// The comparisons of `byte_test`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Test {
    Equal,
    Less,
    Greater,
    AtMost,
    AtLeast,
    And,
    Xor,
}

/// The operations of `byte_math`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    ShiftLeft,
    ShiftRight,
}

/// What a jump counts from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Origin {
    /// The end of the number that was read.
    Number,
    /// The buffer's start.
    Start,
    /// The buffer's end.
    End,
}

/// Faults to look for in BER-encoded data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Asn1 {
    /// Where the data starts.
    pub position: Position,
    /// A bit string with more unused bits than it has bits.
    pub bitstring_overflow: bool,
    /// A real number in too many digits.
    pub double_overflow: bool,
    /// A length above this.
    pub oversize_length: Option<u32>,
}

impl Step {
    /// Whether it counts from the cursor.
    pub fn is_relative(&self) -> bool {
        match self {
            Self::Content(Content { relative, .. }) | Self::Regex { relative, .. } => *relative,
            Self::FtpBounce => true,
            _ => self.position().is_some_and(|position| position.relative),
        }
    }

    /// Whether it leaves the cursor somewhere new.
    pub fn moves_cursor(&self) -> bool {
        match self {
            Self::Content(Content { negated, .. }) | Self::Regex { negated, .. } => !negated,
            _ => matches!(
                self,
                Self::Jump { .. } | Self::Extract { .. } | Self::Base64 { .. }
            ),
        }
    }

    /// The one place at which it looks, if it has one.
    pub fn position(&self) -> Option<Position> {
        match self {
            Self::Test { read, .. } | Self::Jump { read, .. } | Self::Extract { read, .. } => {
                Some(read.position)
            }
            Self::DataAt { position, .. }
            | Self::Base64 { position, .. }
            | Self::Asn1(Asn1 { position, .. }) => Some(*position),
            _ => None,
        }
    }
}
