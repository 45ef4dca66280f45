//! Sums up a megaflow's record in a fixed number of bits, and an edit in a query on those bits.
//!
//! A megaflow that an edit can affect always answers its query. Few others do.
//!
//! | Bits | Are set where |
//! |---|---|
//! | [`ONES`], [`ZEROS`] | every lookup saw that bit of the key with that value |
//! | [`RAISED`] | some lookup saw a 1 in that bit of the metadata, the mark or the registers |
//! | [`TABLES`] | that table was looked in |
//! | [`KINDS`] | there is a dependency of that kind |
//! | [`DEPENDENCIES`] | a Bloom filter of the dependencies has them |
//! | [`VALUES`] | one of whole registers with their values has them |

use std::ops::{ControlFlow, Range};

use crate::Flow;
use crate::bits::{Bits, Context, KEY_WORDS, Key, PIPELINE};
use crate::record::{Dependency, Fact, Reading, digest, recorded_words, replay};

/// The words of a context that hold the metadata, the mark and the registers.
const REGISTERS: Range<usize> = PIPELINE.start..18;

/// Where each part starts, in words.
const ONES: usize = 0;
const ZEROS: usize = ONES + KEY_WORDS;
const RAISED: usize = ZEROS + KEY_WORDS;
const TABLES: usize = RAISED + REGISTERS.end - REGISTERS.start;
const KINDS: usize = TABLES + 256 / 64;
const DEPENDENCIES: usize = KINDS + 1;
const VALUES: usize = DEPENDENCIES + FILTER_BITS / 64;
pub(super) const SIGNATURE_WORDS: usize = VALUES + FILTER_BITS / 64;

const FILTER_BITS: usize = 512;
/// With fewer, a value would too often look like one that all megaflows have.
const BITS_PER_HASH: usize = 4;

pub(super) type Signature = Bits<SIGNATURE_WORDS>;

impl Signature {
    /// That of the megaflow with this record and masked key, unless no signature would be safe.
    pub(super) fn of_megaflow<'f>(
        facts: impl Iterator<Item = &'f Fact>,
        masked_key: (&Context, &Context),
    ) -> Option<Self> {
        let (mut signature, mut last) = (Self::ZERO, [0; REGISTERS.end]);
        let mut certain: Option<(Key, Key)> = None;
        let outcome = replay(facts, masked_key, |reading| {
            match reading {
                Reading::Other(Dependency::Everything) => return ControlFlow::Break(()),
                Reading::Other(dependency) => signature.add_dependency(dependency),
                Reading::Lookups(view, lookups) => {
                    let (value, known): (Key, Key) = (view.value.resized(), view.known.resized());
                    let (ones, zeros) = certain.unwrap_or((known, known));
                    certain = Some((ones & value, zeros & known & !value));
                    for place in REGISTERS {
                        let value = view.value.0[place];
                        if view.known.0[place] != !0 {
                            return ControlFlow::Break(());
                        } else if std::mem::replace(&mut last[place], value) != value {
                            signature.add_registers(place, value, !0);
                        }
                    }
                    lookups.iter().for_each(|it| signature.add_table(it.table));
                }
            }
            ControlFlow::Continue(())
        });
        if let Some((ones, zeros)) = certain {
            signature.0[ONES..ZEROS].copy_from_slice(&ones.0);
            signature.0[ZEROS..RAISED].copy_from_slice(&zeros.0);
        }
        outcome.is_continue().then_some(signature)
    }

    fn add_table(&mut self, table: u8) {
        self.0[TABLES + usize::from(table / 64)] |= 1 << (table % 64);
    }

    /// Zeros are left out, since every packet starts with them.
    fn add_registers(&mut self, place: usize, value: u64, mask: u64) {
        self.0[RAISED + place - REGISTERS.start] |= value;
        for half in [0xffff_ffff, 0xffff_ffff << 32] {
            if mask & half == half && value & half != 0 {
                self.add_hash(VALUES, digest((place, value & half)));
            }
        }
    }

    fn add_dependency(&mut self, dependency: Dependency) {
        let kind = match dependency {
            Dependency::Table(_) => 0,
            Dependency::Group(_) => 1,
            Dependency::Meter(_) => 2,
            Dependency::Flow(..) => 3,
            Dependency::Cookie(..) => 4,
            _ => 5,
        };
        self.0[KINDS] |= 1 << kind;
        self.add_hash(DEPENDENCIES, digest(dependency));
    }

    fn add_hash(&mut self, filter: usize, hash: u64) {
        for part in 0..BITS_PER_HASH {
            let bit = (hash >> (16 * part)) as usize % FILTER_BITS;
            self.0[filter + bit / 64] |= 1 << (bit % 64);
        }
    }
}

/// Asks for the signatures that have all of some bits, and none of some others.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Query {
    pub required: Signature,
    pub excluded: Signature,
}

impl Query {
    pub const ANY: Self = Self {
        required: Signature::ZERO,
        excluded: Signature::ZERO,
    };

    /// For the megaflows that could match this flow.
    pub fn of_flow(flow: &Flow) -> Self {
        let mut query = Self::ANY;
        query.required.add_table(flow.table);
        for (place, value, mask) in recorded_words(&flow.pattern) {
            if place < KEY_WORDS {
                query.excluded.0[ZEROS + place] = value;
                query.excluded.0[ONES + place] = mask & !value;
            } else if REGISTERS.contains(&place) {
                query.required.add_registers(place, value, mask);
            }
        }
        query
    }

    pub fn of_dependency(dependency: Dependency) -> Self {
        let mut query = Self::ANY;
        query.required.add_dependency(dependency);
        query
    }
}
