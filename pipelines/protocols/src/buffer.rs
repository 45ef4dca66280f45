//! The parts of a transaction that rules can read.

use weir_stream::Direction;

use crate::bit_set::{BitSet, words_for};
use crate::{AppProto, BUFFERS, Buffer};

/// How far one direction of a transaction has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Progress {
    /// Nothing is final yet.
    #[default]
    Started,
    /// The first line, hello or banner has been read.
    Opened,
    /// The headers or certificates have been read.
    Described,
    /// Nothing more will be added.
    Complete,
}

pub(crate) const REQUEST: &[Direction] = &[Direction::ToServer];
pub(crate) const RESPONSE: &[Direction] = &[Direction::ToClient];
pub(crate) const BOTH: &[Direction] = &Direction::BOTH;

/// How many instances of a buffer one direction of a transaction can have, and whether they grow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    One,
    /// One instance, which has few usual values.
    Token,
    Many,
    Body,
    Bodies,
    /// One instance, which is no text but a value for a keyword of its own to compare.
    Value,
    Values,
}

/// A row of a protocol's table of buffers.
#[derive(Clone, Copy)]
pub(crate) struct BufferRow {
    pub(crate) name: &'static str,
    pub(crate) protocols: &'static [AppProto],
    pub(crate) directions: &'static [Direction],
    pub(crate) final_at: Progress,
    pub(crate) shape: Shape,
}

impl Buffer {
    #[inline]
    const fn row(self) -> &'static BufferRow {
        &BUFFERS[self.index()]
    }

    /// Its keyword.
    pub const fn name(self) -> &'static str {
        self.row().name
    }

    /// The protocols whose transactions can have it.
    pub const fn protocols(self) -> &'static [AppProto] {
        self.row().protocols
    }

    /// The directions that can have it.
    #[inline]
    pub const fn directions(self) -> &'static [Direction] {
        self.row().directions
    }

    /// The progress at which all its instances are there and whole, or it is absent for good.
    #[inline]
    pub const fn final_at(self) -> Progress {
        self.row().final_at
    }

    /// Its position in [`Buffer::ALL`].
    #[inline]
    pub const fn index(self) -> usize {
        self as usize
    }

    /// The buffer that a keyword names. `http.response_body` is `file.data` to the client.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL
            .iter()
            .copied()
            .find(|buffer| buffer.name() == name)
    }

    /// Whether one direction of a transaction can have several instances of it.
    #[inline]
    pub const fn is_multiple(self) -> bool {
        matches!(
            self.row().shape,
            Shape::Many | Shape::Bodies | Shape::Values
        )
    }

    /// Whether it is no sticky buffer, but holds a value for the keyword of that name to compare.
    ///
    /// `ftpdata_command` holds `stor` or `retr`, and `dcerpc.iface` the 16 bytes of a UUID as it is
    /// written followed by two of the major version. The others hold four bytes. All are big-endian.
    pub const fn is_value(self) -> bool {
        matches!(self.row().shape, Shape::Value | Shape::Values)
    }

    /// Whether it has so few usual values that a literal in it makes a poor prefilter.
    pub const fn is_predictable(self) -> bool {
        matches!(self.row().shape, Shape::Token)
    }

    /// Whether an instance can be read while it is still growing.
    #[inline]
    pub const fn grows(self) -> bool {
        matches!(self.row().shape, Shape::Body | Shape::Bodies)
    }
}

/// A set of buffers, such as those that the loaded rules read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BufferSet(BitSet<{ words_for(Buffer::ALL.len()) }>);

impl BufferSet {
    /// No buffer.
    pub const EMPTY: Self = Self(BitSet::EMPTY);
    /// Every buffer.
    pub const ALL: Self = Self(BitSet::below(Buffer::ALL.len()));

    /// Adds `buffer`.
    #[inline]
    pub const fn insert(&mut self, buffer: Buffer) {
        self.0.insert(buffer.index());
    }

    /// Whether `buffer` is in the set.
    #[inline]
    pub const fn contains(self, buffer: Buffer) -> bool {
        self.0.contains(buffer.index())
    }

    /// The buffers that are in both sets.
    #[must_use]
    #[inline]
    pub const fn intersection(self, other: Self) -> Self {
        Self(self.0.intersection(other.0))
    }

    /// Whether there is no buffer in the set.
    #[inline]
    pub const fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    /// The members, in the order of their indices.
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Buffer> {
        self.0.iter().map(|index| Buffer::ALL[index])
    }
}

impl FromIterator<Buffer> for BufferSet {
    fn from_iter<I: IntoIterator<Item = Buffer>>(buffers: I) -> Self {
        let mut set = Self::EMPTY;
        buffers.into_iter().for_each(|buffer| set.insert(buffer));
        set
    }
}
