//! Groups: lists of buckets of actions, which flows share.

use std::sync::Arc;

use weir_measure::Timestamp;

use crate::action::hash::Murmur;
use crate::{Action, Counters, Field, GroupId, OfPort, Origin};

/// Which of a group's buckets a packet goes to. The numbers are OpenFlow's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GroupKind {
    /// Each gets a copy.
    All = 0,
    /// One, chosen by weight and by a hash that is the same for both directions of a connection.
    Select = 1,
    /// The only one.
    Indirect = 2,
    /// The first that is live.
    FastFailover = 3,
}

impl GroupKind {
    /// Every kind, with its name in a flow file.
    pub const NAMES: [(&str, Self); 4] = [
        ("all", Self::All),
        ("select", Self::Select),
        ("indirect", Self::Indirect),
        ("ff", Self::FastFailover),
    ];
}

/// One way out of a group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bucket {
    /// Its share of a `select` group's connections.
    pub weight: u16,
    /// An action set: it runs in OpenFlow's fixed order, and only its last output counts.
    /// What the bucket watches stands among them.
    pub actions: Vec<Action>,
}

impl Bucket {
    /// The highest id that a bucket can have.
    pub const MAX_ID: u32 = 0xffff_ff00;

    /// The same, live only while this port or this group is.
    #[must_use]
    pub fn watching(mut self, port: Option<OfPort>, group: Option<GroupId>) -> Self {
        self.actions.extend(port.map(Action::WatchPort));
        self.actions.extend(group.map(Action::WatchGroup));
        self
    }

    /// The same with this id, which is otherwise its place in its group.
    #[must_use]
    pub fn with_id(mut self, id: u32) -> Self {
        self.actions.retain(|it| !matches!(it, Action::BucketId(_)));
        self.actions.push(Action::BucketId(id));
        self
    }

    /// Its id, given its place in its group.
    pub fn id(&self, place: usize) -> u32 {
        let given = self.actions.iter().rev().find_map(|action| match *action {
            Action::BucketId(id) => Some(id),
            _ => None,
        });
        given.unwrap_or(place as u32)
    }

    /// The port that keeps it live. A bucket that watches nothing always is.
    pub fn watched_port(&self) -> Option<OfPort> {
        self.actions.iter().find_map(|action| match *action {
            Action::WatchPort(port) => Some(port),
            _ => None,
        })
    }

    /// The group that does so. Either is enough.
    pub fn watched_group(&self) -> Option<GroupId> {
        self.actions.iter().find_map(|action| match *action {
            Action::WatchGroup(group) => Some(group),
            _ => None,
        })
    }
}

/// Names a bucket of a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BucketChoice {
    /// The first, if there is any.
    First,
    /// The last, if there is any.
    Last,
    /// The one with this id, which must exist.
    Id(u32),
}

/// How a `select` group hashes a packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Selection {
    /// The kind of hash.
    pub method: SelectionMethod,
    /// The basis of the hash. For `dp_hash` that is the lower half, and the upper is the algorithm.
    pub param: u64,
    /// For `hash`, the fields with their masks. With none it is `symmetric_l4`.
    pub fields: Vec<(Field, u128)>,
}

/// Open vSwitch's selection methods.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SelectionMethod {
    /// A hash of chosen fields, which picks the bucket that Open vSwitch would.
    Hash,
    /// The datapath's own hash of the 5-tuple.
    DpHash,
}

impl SelectionMethod {
    /// Every method, with its name in a flow file and on the wire.
    pub const NAMES: [(&str, Self); 2] = [("hash", Self::Hash), ("dp_hash", Self::DpHash)];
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
    /// The id of each bucket.
    pub fn bucket_ids(&self) -> impl Iterator<Item = u32> {
        (self.buckets.iter().enumerate()).map(|(place, bucket)| bucket.id(place))
    }

    /// Leaves out the ids that the buckets' places imply, so that equal groups compare as equal.
    pub(crate) fn drop_implied_ids(&mut self) {
        for (place, bucket) in self.buckets.iter_mut().enumerate() {
            (bucket.actions).retain(|action| *action != Action::BucketId(place as u32));
        }
    }

    /// The place of the live bucket for a connection with this hash.
    ///
    /// This is weighted rendezvous hashing: each bucket draws a lot, so that adding or emptying
    /// one bucket moves no connection between the others.
    pub(crate) fn select(
        &self,
        hash: u64,
        mut is_live: impl FnMut(&Bucket) -> bool,
    ) -> Option<usize> {
        let mut lots = fastrand::Rng::with_seed(hash);
        let score = |(place, bucket): (usize, &Bucket)| {
            let score = f64::from(bucket.weight) / -lots.f64().ln();
            (bucket.weight > 0 && is_live(bucket)).then_some((place, score))
        };
        let scores = self.buckets.iter().enumerate().filter_map(score);
        Some(scores.max_by(|a, b| a.1.total_cmp(&b.1))?.0)
    }

    /// The same as Open vSwitch does it for the method `hash`: the highest product of a bucket's weight
    /// and its lot wins. That gives heavy buckets more than their share.
    pub(crate) fn select_by_score(
        &self,
        hash: u32,
        mut is_live: impl FnMut(&Bucket) -> bool,
    ) -> Option<usize> {
        let score = |&(place, bucket): &(usize, &Bucket)| {
            (Murmur::pair(bucket.id(place), hash) & 0xffff) * u32::from(bucket.weight)
        };
        let live = (self.buckets.iter().enumerate()).filter(|(_, bucket)| is_live(bucket));
        Some(live.max_by_key(score)?.0)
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
