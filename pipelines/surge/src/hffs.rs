//! A hierarchical find-first-set queue: a bucket for each rank, under two levels of bitmaps.
//!
//! A bit is set exactly when something is below it, so either end is two bit scans away, whatever
//! a sender has put in the queue. Among equal ranks the oldest is served and the newest is shed.

use std::collections::VecDeque;

use weir_slots::{Links, List};

use crate::{Answer, End, Rank, RankQueue, Tag};

const WIDTH: usize = u64::BITS as usize;
const _: () = assert!(WIDTH * WIDTH == Rank::COUNT);

/// The software [`RankQueue`]. Its answers are ready at once.
#[derive(Debug)]
pub struct Hffs {
    root: u64,
    leaves: [u64; WIDTH],
    /// The tags of each rank.
    buckets: Box<[List; Rank::COUNT]>,
    links: Links,
    capacity: usize,
    answers: [VecDeque<Answer>; 2],
}

impl Hffs {
    /// An empty queue for the tags below `capacity`.
    pub fn new(capacity: usize) -> Self {
        Self {
            root: 0,
            leaves: [0; WIDTH],
            buckets: Box::new([List::EMPTY; Rank::COUNT]),
            links: Links::new(capacity),
            capacity,
            answers: [(); 2].map(|()| VecDeque::with_capacity(1)),
        }
    }

    /// Takes out the entry at `end`.
    #[inline]
    pub fn extract(&mut self, end: End) -> Option<(Rank, Tag)> {
        let scan = |bitmap: u64| match end {
            End::Min => bitmap.trailing_zeros() as usize,
            End::Max => bitmap.ilog2() as usize,
        };
        let leaf = (self.root != 0).then(|| scan(self.root))?;
        let bit = scan(self.leaves[leaf]);
        let bucket = &mut self.buckets[leaf * WIDTH + bit];
        let tag = match end {
            End::Min => bucket.oldest()?,
            End::Max => self.links.newest(*bucket)?,
        };
        self.links.remove(bucket, tag);
        if bucket.is_empty() {
            self.leaves[leaf] &= !(1 << bit);
            self.root &= !(u64::from(self.leaves[leaf] == 0) << leaf);
        }
        Some((Rank::new((leaf * WIDTH + bit) as u16), Tag(tag)))
    }
}

impl RankQueue for Hffs {
    fn capacity(&self) -> usize {
        self.capacity
    }

    #[inline]
    fn push(&mut self, rank: Rank, Tag(tag): Tag) {
        let bucket = usize::from(rank.number());
        let (leaf, bit) = (bucket / WIDTH, bucket % WIDTH);
        if self.buckets[bucket].is_empty() {
            self.leaves[leaf] |= 1 << bit;
            self.root |= 1 << leaf;
        }
        self.links.push(&mut self.buckets[bucket], tag);
    }

    #[inline]
    fn pop(&mut self, end: End) {
        let found = self.extract(end);
        let answer = found.map_or(Answer::Empty, |(_, tag)| Answer::Entry(tag));
        self.answers[end as usize].push_back(answer);
    }

    #[inline]
    fn answer(&mut self, end: End) -> Option<Answer> {
        self.answers[end as usize].pop_front()
    }
}
