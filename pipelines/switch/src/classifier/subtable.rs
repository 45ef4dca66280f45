//! The flows of one table that have the same mask, in a hash table.
//!
//! The mask is split into stages: pipeline fields, then Ethernet, network and transport. For each
//! stage but the last, an index holds the hashes of the flows' bits so far. A lookup that misses
//! in one has not looked at the later stages, and so they stay wild in the megaflow.

use std::hash::{BuildHasher, Hasher};
use std::sync::{Arc, LazyLock};

use ahash::{AHasher, RandomState};
use arrayvec::ArrayVec;
use imbl::shared_ptr::DefaultSharedPtr;
use imbl::{GenericHashMap, OrdSet};

use crate::bits::Context;
use crate::field::{Needs, Storage};
use crate::{Field, FlowEntry, Pattern};

/// Keyed by a hash of flows' bits.
type Map<V> = GenericHashMap<u64, V, RandomState, DefaultSharedPtr>;

/// In the order in which they are looked at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Layer {
    Pipeline,
    Ethernet,
    Network,
    Transport,
}

impl Layer {
    pub fn of(field: Field) -> Self {
        use Storage::{Conntrack, Derived, Pipeline};
        match field.needs() {
            _ if matches!(field.storage(), Pipeline | Derived | Conntrack) => Self::Pipeline,
            Needs::Nothing => Self::Ethernet,
            needs if needs.is_transport() => Self::Transport,
            _ => Self::Network,
        }
    }
}

static LAYERS: LazyLock<[(Layer, Context); 4]> = LazyLock::new(|| {
    use Layer::*;
    [Pipeline, Ethernet, Network, Transport].map(|layer| {
        let fields = Field::ALL.iter().copied();
        (
            layer,
            Field::mask_of(fields.filter(|&f| Layer::of(f) == layer)),
        )
    })
});

#[derive(Clone, Debug)]
pub(super) struct StageIndex {
    pub layer: Layer,
    /// The words in which the stage has bits, and those bits.
    words: Arc<[(usize, u64)]>,
    /// How many flows have each hash. The last stage has none, as the flows themselves follow.
    index: Option<Map<u32>>,
}

impl StageIndex {
    fn feed(&self, hasher: &mut AHasher, bits: &Context) -> u64 {
        for &(word, mask) in self.words.iter() {
            hasher.write_u64(bits.0[word] & mask);
        }
        hasher.finish()
    }

    /// Looks at this stage's bits of `packet`, adds them to `seen`, and tells whether to go on.
    pub fn admits(&self, hasher: &mut AHasher, packet: &Context, seen: &mut Context) -> bool {
        for &(word, mask) in self.words.iter() {
            seen.0[word] |= mask;
        }
        let hash = self.feed(hasher, packet);
        (self.index.as_ref()).is_none_or(|index| index.contains_key(&hash))
    }
}

#[derive(Clone, Debug)]
pub(super) struct Subtable {
    pub mask: Context,
    pub stages: ArrayVec<StageIndex, 4>,
    keys: RandomState,
    /// Each list is in falling order of rank.
    flows: Map<Vec<Arc<FlowEntry>>>,
    ranks: OrdSet<u64>,
}

impl Subtable {
    pub fn new(mask: Context) -> Self {
        let stage = |&(layer, bits): &(Layer, Context)| {
            let words = (mask & bits).0.into_iter().enumerate();
            let words: Arc<[_]> = words.filter(|&(_, mask)| mask != 0).collect();
            (!words.is_empty()).then(|| StageIndex {
                layer,
                words,
                index: Some(Map::default()),
            })
        };
        let mut stages: ArrayVec<_, 4> = LAYERS.iter().filter_map(stage).collect();
        if let Some(last) = stages.last_mut() {
            last.index = None;
        }
        Self {
            mask,
            stages,
            keys: RandomState::new(),
            flows: Map::default(),
            ranks: OrdSet::new(),
        }
    }

    pub fn hasher(&self) -> AHasher {
        self.keys.build_hasher()
    }

    pub fn top_rank(&self) -> Option<u64> {
        self.ranks.get_max().copied()
    }

    pub fn has_priority(&self, priority: u16) -> bool {
        self.ranks
            .range(FlowEntry::ranks_of(priority))
            .next()
            .is_some()
    }

    pub fn entries(&self) -> impl Iterator<Item = &Arc<FlowEntry>> {
        self.flows.values().flatten()
    }

    /// The flows that have this hash of all their stages, in falling order of rank.
    pub fn with_hash(&self, hash: u64) -> &[Arc<FlowEntry>] {
        self.flows.get(&hash).map_or(&[], |list| list)
    }

    /// The flows with this pattern, whose mask is the subtable's, and seldom a few others.
    pub fn candidates(&self, pattern: &Pattern) -> &[Arc<FlowEntry>] {
        let (mut hasher, value) = (self.hasher(), pattern.value());
        for stage in &self.stages {
            stage.feed(&mut hasher, &value);
        }
        self.with_hash(hasher.finish())
    }

    pub fn insert(&mut self, entry: Arc<FlowEntry>) {
        let hash = self.count_in_stages(&entry.flow.pattern, 1);
        self.ranks.insert(entry.rank());
        let list = (self.flows.entry(hash)).or_insert_with(|| Vec::with_capacity(1));
        list.insert(list.partition_point(|e| e.rank() > entry.rank()), entry);
    }

    /// Removes a flow that is here.
    pub fn remove(&mut self, entry: &FlowEntry) {
        let hash = self.count_in_stages(&entry.flow.pattern, -1);
        self.ranks.remove(&entry.rank());
        let list = self.flows.entry(hash).or_default();
        list.remove(list.partition_point(|other| other.rank() > entry.rank()));
        if list.is_empty() {
            self.flows.remove(&hash);
        }
    }

    /// Returns the hash of the whole pattern.
    fn count_in_stages(&mut self, pattern: &Pattern, change: i32) -> u64 {
        let (mut hasher, value) = (self.hasher(), pattern.value());
        for stage in &mut self.stages {
            let hash = stage.feed(&mut hasher, &value);
            if let Some(index) = &mut stage.index {
                let count = index.entry(hash).or_default();
                *count = count.saturating_add_signed(change);
                if *count == 0 {
                    index.remove(&hash);
                }
            }
        }
        hasher.finish()
    }
}
