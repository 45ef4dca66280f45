//! `balance-slb`: which member each source sends on.
//!
//! A source is a MAC address in a VLAN. It keeps to one member, so the switches beyond need not know of
//! the bond. Sources are hashed into buckets, and a bucket moves only if its member fails, or if that
//! evens the load out by enough to be worth the frames that may be reordered.

use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};

use weir_packet::header::{Ethernet, Vlan, ether_type, word};

use crate::Members;

const BUCKETS: usize = 256;
/// A move has to narrow the gap between two members by this part of the busier one's load.
const WORTHWHILE: u64 = 10;
/// A member that has sent fewer bytes lately needs no relief.
const MIN_LOAD: u64 = 100_000;

/// A MAC address in a VLAN.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Source(u64);

impl Source {
    /// That of an Ethernet frame, by its outer tag.
    #[inline]
    pub fn of(frame: &[u8]) -> Self {
        let field = |at| u64::from(word(frame, at).unwrap_or(0));
        let vlan = match field(Ethernet::ETHER_TYPE) as u16 {
            ether_type::VLAN | ether_type::QINQ => field(Ethernet::LEN + Vlan::TCI) & 0xfff,
            _ => 0,
        };
        let words = [0, 2, 4].map(|at| field(Ethernet::SRC + at));
        Self(words.into_iter().fold(vlan, |high, word| high << 16 | word))
    }

    /// It is not keyed, so a source keeps its member through a restart.
    #[inline]
    fn bucket(self) -> usize {
        (self.0.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as usize
    }
}

/// The buckets of one bond. Workers read and count, and one thread moves them.
#[derive(Debug)]
pub struct Buckets {
    members: [AtomicU8; BUCKETS],
    /// Bytes, halved at each rebalancing.
    loads: [AtomicU64; BUCKETS],
    /// How many members the bond has.
    count: usize,
}

impl Buckets {
    /// Those of a bond of `count` members.
    pub fn new(count: usize) -> Self {
        Self {
            members: std::array::from_fn(|bucket| AtomicU8::new((bucket % count) as u8)),
            loads: std::array::from_fn(|_| AtomicU64::new(0)),
            count,
        }
    }

    /// The member on which a source sends.
    #[inline]
    pub fn member(&self, source: Source) -> usize {
        self.member_of(source.bucket())
    }

    /// Notes that it has sent this many bytes.
    #[inline]
    pub fn charge(&self, source: Source, bytes: u64) {
        self.loads[source.bucket()].fetch_add(bytes, Relaxed);
    }

    /// Call it when the `usable` members change. Buckets leave the others, and idle ones are spread anew.
    pub fn follow(&self, usable: Members) {
        for bucket in 0..BUCKETS {
            if (!usable.contains(self.member_of(bucket)) || self.load_of(bucket) == 0)
                && let Some(member) = usable.pick(bucket as u16, self.count)
            {
                self.members[bucket].store(member as u8, Relaxed);
            }
        }
    }

    /// Moves buckets from the busiest of the `usable` members to the idlest, for as long as that helps.
    pub fn rebalance(&self, usable: Members) {
        let loads: [u64; BUCKETS] = std::array::from_fn(|bucket| self.load_of(bucket));
        for _ in 0..BUCKETS {
            let Some((bucket, to)) = self.best_move(usable, &loads) else {
                break;
            };
            self.members[bucket].store(to as u8, Relaxed);
        }
        for (counter, load) in self.loads.iter().zip(loads) {
            counter.fetch_sub(load.div_ceil(2), Relaxed);
        }
    }

    fn best_move(&self, usable: Members, loads: &[u64; BUCKETS]) -> Option<(usize, usize)> {
        let buckets_of = |member| (0..BUCKETS).filter(move |&it| self.member_of(it) == member);
        let total = |member| (buckets_of(member).map(|it| loads[it]).sum::<u64>(), member);
        let totals = (0..self.count).filter(|&it| usable.contains(it)).map(total);
        let ((least, to), (most, from)) = (totals.clone().min()?, totals.max()?);
        let gap_after = |bucket: usize| (most - least).abs_diff(2 * loads[bucket]);
        let best = buckets_of(from).min_by_key(|&bucket| gap_after(bucket))?;
        (most >= MIN_LOAD && gap_after(best) + most / WORTHWHILE <= most - least)
            .then_some((best, to))
    }

    #[inline]
    fn member_of(&self, bucket: usize) -> usize {
        self.members[bucket].load(Relaxed).into()
    }

    fn load_of(&self, bucket: usize) -> u64 {
        self.loads[bucket].load(Relaxed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BOTH: Members = Members(0b11);

    /// Sources in different buckets of the first member, which have sent this many megabytes.
    fn crowded(megabytes: &[u64]) -> (Buckets, Vec<Source>) {
        let (buckets, mut sources) = (Buckets::new(2), Vec::new());
        for (place, megabytes) in megabytes.iter().enumerate() {
            let source = (0..)
                .map(Source)
                .find(|it| it.bucket() == 2 * place)
                .unwrap();
            buckets.charge(source, megabytes << 20);
            sources.push(source);
        }
        (buckets, sources)
    }

    #[test]
    fn load_is_evened_out_once_and_a_lone_source_stays() {
        for (megabytes, members) in [
            (&[9][..], &[0][..]),
            (&[100, 1], &[0, 0]),
            (&[2, 6, 4], &[0, 1, 0]),
        ] {
            let (buckets, sources) = crowded(megabytes);
            for _ in 0..3 {
                buckets.rebalance(BOTH);
                let after = Vec::from_iter(sources.iter().map(|&it| buckets.member(it)));
                assert_eq!(after, members);
            }
        }
    }

    #[test]
    fn a_member_that_returns_takes_no_busy_source_back() {
        let (buckets, sources) = crowded(&[1, 0]);
        for (usable, members) in [(Members(0b10), [1, 1]), (BOTH, [1, 0])] {
            buckets.follow(usable);
            assert_eq!([0, 1].map(|it| buckets.member(sources[it])), members);
        }
    }
}
