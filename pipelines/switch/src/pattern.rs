//! The set of packets that a flow matches.

use crate::bits::Context;
use crate::field::ct_state::{INVALID, NEW, TRACKED};
use crate::field::{FRAGMENT_LATER, Field, NO_ETHERNET, Needs};

/// Values for some bits of some fields: what OpenFlow calls a match.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Pattern {
    /// Only those in which it has bits, in order, as in Open vSwitch's miniflow. With none
    /// there is no box, so that a reference to [`Self::ANY`] is static.
    words: Option<Box<[Word]>>,
}

/// What a pattern asks of one word of a [`Context`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Word {
    place: usize,
    /// Zero wherever the mask is.
    value: u64,
    mask: u64,
}

impl Pattern {
    /// Matches every packet.
    pub const ANY: Self = Self { words: None };

    /// Matches the packets that agree with `value` on the bits `mask`.
    pub(crate) fn new(value: &Context, mask: &Context) -> Self {
        let word = |(place, &mask): (usize, &u64)| {
            let value = value.0[place] & mask;
            (mask != 0).then_some(Word { place, value, mask })
        };
        Self::of(Vec::from_iter(mask.0.iter().enumerate().filter_map(word)))
    }

    fn of(words: Vec<Word>) -> Self {
        let words = (!words.is_empty()).then(|| words.into());
        Self { words }
    }

    #[inline]
    fn words(&self) -> &[Word] {
        self.words.as_deref().unwrap_or_default()
    }

    /// The words of a [`Context`] in which it has bits, each with its place, value and mask.
    pub(crate) fn parts(&self) -> impl Iterator<Item = (usize, u64, u64)> {
        (self.words().iter()).map(|word| (word.place, word.value, word.mask))
    }

    /// Requires the bits `mask` of `field` to be as in `value`.
    pub fn set(&mut self, field: Field, value: u128, mask: u128) {
        let mut words = Vec::from(self.words.take().unwrap_or_default());
        for (place, value, mask) in field.words(value, mask).filter(|word| word.2 != 0) {
            let at = words.partition_point(|word| word.place < place);
            match words.get_mut(at).filter(|word| word.place == place) {
                Some(word) => {
                    (word.value, word.mask) = (word.value & !mask | value, word.mask | mask)
                }
                None => words.insert(at, Word { place, value, mask }),
            }
        }
        *self = Self::of(words);
    }

    /// Requires a `packet_type`, once the other fields are set. Those of Ethernet imply theirs, and it
    /// returns false if they contradict it.
    #[must_use]
    pub fn set_packet_type(&mut self, packet_type: u128) -> bool {
        use Field::*;
        let is_ethernet =
            ([EthSrc, EthDst, EthType, VlanTci].iter()).any(|&it| self.get(it).1 != 0);
        if !is_ethernet {
            self.set(PacketType, packet_type, u128::MAX);
        }
        packet_type == 0 || packet_type & NO_ETHERNET != 0 && !is_ethernet
    }

    /// The value and the mask of `field`.
    pub fn get(&self, field: Field) -> (u128, u128) {
        let word = |place| self.words().iter().find(|word| word.place == place);
        (
            field.read(|place| word(place).map_or(0, |word| word.value)),
            field.read(|place| word(place).map_or(0, |word| word.mask)),
        )
    }

    /// Whether every packet that matches has `field`: its prerequisites, in OpenFlow's terms.
    pub fn has(&self, field: Field) -> bool {
        self.meets(field.needs())
    }

    pub(crate) fn meets(&self, needs: Needs) -> bool {
        let mut value = |field| match self.get(field) {
            // `+trk-inv` stands for any of the valid states.
            (state, mask)
                if field == Field::CtState
                    && state & TRACKED != 0
                    && mask & !state & INVALID != 0 =>
            {
                NEW
            }
            (_, 0) if field == Field::EthType => self.get(Field::PacketType).0 & !NO_ETHERNET,
            (value, _) => value,
        };
        needs.is_met(&mut value)
            && !(needs.is_transport() && value(Field::IpFrag) as u8 & FRAGMENT_LATER != 0)
    }

    /// The fields that it constrains, with values and masks. A VLAN tag shows as `vlan_tci`.
    pub fn fields(&self) -> impl Iterator<Item = (Field, u128, u128)> {
        let shown = |field: &Field| !matches!(field, Field::VlanVid | Field::VlanPcp);
        let (values, masks) = (self.value(), self.mask());
        let constraint = move |field: Field| {
            let mask = field.get(&masks);
            (mask != 0 && self.has(field)).then(|| (field, field.get(&values), mask))
        };
        Field::ALL
            .iter()
            .copied()
            .filter(shown)
            .filter_map(constraint)
    }

    /// Zero wherever the [mask](Self::mask) is.
    pub(crate) fn value(&self) -> Context {
        self.expanded(|word| word.value)
    }

    pub(crate) fn mask(&self) -> Context {
        self.expanded(|word| word.mask)
    }

    fn expanded(&self, part: impl Fn(&Word) -> u64) -> Context {
        let mut bits = Context::ZERO;
        (self.words().iter()).for_each(|word| bits.0[word.place] = part(word));
        bits
    }

    #[inline]
    pub(crate) fn matches(&self, packet: &Context) -> bool {
        (self.words().iter()).all(|word| packet.0[word.place] & word.mask == word.value)
    }

    /// Whether every packet that `other` matches, this does too.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        self.words().iter().all(|ours| {
            (other.words().iter()).any(|theirs| {
                theirs.place == ours.place
                    && ours.mask & !theirs.mask == 0
                    && theirs.value & ours.mask == ours.value
            })
        })
    }

    /// Whether some packet matches both.
    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        self.words().iter().all(|ours| {
            (other
                .words()
                .iter()
                .filter(|theirs| theirs.place == ours.place))
            .all(|theirs| (ours.value ^ theirs.value) & ours.mask & theirs.mask == 0)
        })
    }
}
