//! Groups: lists of buckets of actions, which flows share.

use std::sync::Arc;

use weir_measure::Timestamp;

use crate::{Action, Counters, GroupId, Origin};

/// Which of a group's buckets a packet goes to. The numbers are OpenFlow's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GroupKind {
    /// Each gets a copy.
    All = 0,
    /// One, chosen by weight and by a hash that is the same for both directions of a connection.
    Select = 1,
    /// The only one.
    Indirect = 2,
}

impl GroupKind {
    /// Every kind, with its name in a flow file.
    pub const NAMES: [(&str, Self); 3] = [
        ("all", Self::All),
        ("select", Self::Select),
        ("indirect", Self::Indirect),
    ];
}

/// One way out of a group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bucket {
    /// Its share of a `select` group's connections.
    pub weight: u16,
    /// An action set: it runs in OpenFlow's fixed order, and only its last output counts.
    pub actions: Vec<Action>,
}

/// A group as it is written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    /// Its number.
    pub id: GroupId,
    /// How it uses its buckets.
    pub kind: GroupKind,
    /// The buckets.
    pub buckets: Vec<Bucket>,
}

impl Group {
    /// The place of the bucket for a connection with this hash.
    ///
    /// This is weighted rendezvous hashing: each bucket draws a lot, so that adding or emptying
    /// one bucket moves no connection between the others.
    pub(crate) fn select(&self, hash: u64) -> Option<usize> {
        let mut lots = fastrand::Rng::with_seed(hash);
        let score = |(place, bucket): (usize, &Bucket)| {
            let score = f64::from(bucket.weight) / -lots.f64().ln();
            (bucket.weight > 0).then_some((place, score))
        };
        let scores = self.buckets.iter().enumerate().filter_map(score);
        Some(scores.max_by(|a, b| a.1.total_cmp(&b.1))?.0)
    }
}

/// A group in the tables.
#[derive(Debug)]
pub struct GroupEntry {
    /// The group.
    pub group: Group,
    /// Who last changed it.
    pub origin: Origin,
    /// When it was added.
    pub created: Timestamp,
    /// Its traffic.
    pub counters: Arc<Counters>,
    /// The traffic of each bucket.
    pub bucket_counters: Vec<Arc<Counters>>,
}
