//! The cache: answers, the lookups that are under way, and the demand for keys that have left.
//!
//! A key has an entry while any of three things holds: its answer is cached, it is being fetched,
//! or it is remembered, by the policy or in the history. Only the second is not bounded here, since
//! the caller chooses which misses to fetch. A miss that is not fetched leaves no trace.

use std::hash::Hash;

use ahash::AHashMap;
use slab::Slab;

use crate::demand::{Demand, Estimator};
use crate::eviction::Eviction;
use crate::lists::TrackedLists;
use crate::{Policy, Shape, Slot, Ticks};

/// A lookup's time counts for one part in this many of the running mean.
const SMOOTHING: Ticks = 8;
const HISTORY: usize = 0;

/// How long an answer holds, from the moment that it is cached.
#[derive(Clone, Copy, Debug)]
pub struct Life {
    /// After this long it is [`Found::Ageing`].
    pub fresh: Ticks,
    /// After this long it has expired.
    pub valid: Ticks,
}

impl Life {
    /// The answer holds until it is evicted.
    pub const ENDLESS: Self = Self {
        fresh: Ticks::MAX,
        valid: Ticks::MAX,
    };
}

/// What a request found.
#[derive(Debug)]
pub enum Found<'a, V, W> {
    /// The answer.
    Hit(&'a V),
    /// The answer, which will soon expire. To [`Cache::fetch`] it now spares later requests a wait.
    Ageing(&'a V),
    /// The key is being fetched. These are the requests that wait for it.
    Delayed(&'a mut W),
    /// Nothing, or only an answer that has expired.
    Miss(Option<&'a V>),
}

struct Entry<K, V, W> {
    key: K,
    answer: Option<Answer<V>>,
    lookup: Option<Lookup<W>>,
    /// Whether the policy has it, as cached or as a ghost.
    in_policy: bool,
}

struct Answer<V> {
    value: V,
    ageing: Ticks,
    expires: Ticks,
}

struct Lookup<W> {
    began: Ticks,
    waiting: W,
}

/// Maps keys `K` to answers `V`, and keeps a `W` of waiting requests for each key being fetched.
///
/// Every operation takes constant time.
pub struct Cache<K, V, W> {
    slots: AHashMap<K, Slot>,
    entries: Slab<Entry<K, V, W>>,
    /// By slot. They lie apart from the entries, so that policies need not know the entries' types.
    demands: Vec<Demand>,
    eviction: Box<dyn Eviction + Send>,
    estimator: Estimator,
    history: TrackedLists,
    history_limit: usize,
    mean_delay: Ticks,
    answers: usize,
    lookups: usize,
}

impl<K: Clone + Eq + Hash, V, W> Cache<K, V, W> {
    /// An empty cache. It takes memory as it fills.
    pub fn new(policy: Policy, shape: Shape) -> Self {
        let history = if policy.is_mad() { shape.history } else { 0 };
        let eviction = policy.eviction(shape.entries.max(1));
        Self::with(eviction, policy.estimator(), Shape { history, ..shape })
    }

    pub(crate) fn with(
        eviction: Box<dyn Eviction + Send>,
        estimator: Estimator,
        shape: Shape,
    ) -> Self {
        Self {
            slots: AHashMap::new(),
            entries: Slab::new(),
            demands: Vec::new(),
            eviction,
            estimator,
            history: TrackedLists::new(1),
            history_limit: shape.history,
            mean_delay: shape.delay,
            answers: 0,
            lookups: 0,
        }
    }

    /// Makes room for this many keys at once, so that no request pays for growing a table.
    pub fn reserve(&mut self, keys: usize) {
        self.slots.reserve(keys);
        self.entries.reserve(keys);
        self.demands.reserve(keys);
    }

    /// How many answers are cached, expired ones among them.
    pub fn answers(&self) -> usize {
        self.answers
    }

    /// How many keys are being fetched.
    pub fn lookups(&self) -> usize {
        self.lookups
    }

    /// How many keys take memory: those cached, being fetched or remembered.
    pub fn keys(&self) -> usize {
        self.entries.len()
    }

    /// Asks for `key`, and counts the request towards its aggregate delay.
    #[inline]
    pub fn request(&mut self, key: &K, now: Ticks) -> Found<'_, V, W> {
        let Some(&slot) = self.slots.get(key) else {
            return Found::Miss(None);
        };
        self.demands[slot].note_request(now);
        let Entry { answer, lookup, .. } = &mut self.entries[slot];
        if answer.is_some() {
            self.eviction.touch(slot, &self.demands[slot]);
        }
        match (&*answer, lookup) {
            (Some(answer), None) if (answer.ageing..answer.expires).contains(&now) => {
                Found::Ageing(&answer.value)
            }
            (Some(answer), _) if now < answer.expires => Found::Hit(&answer.value),
            (_, Some(lookup)) => Found::Delayed(&mut lookup.waiting),
            (expired, None) => Found::Miss(expired.as_ref().map(|answer| &answer.value)),
        }
    }

    /// The answer for `key`, even an expired one, and when it expires. This is not a request.
    pub fn peek(&self, key: &K) -> Option<(&V, Ticks)> {
        let answer = self.entries[*self.slots.get(key)?].answer.as_ref()?;
        Some((&answer.value, answer.expires))
    }

    /// The requests that wait for `key`, if it is being fetched. This is not a request.
    pub fn waiting(&mut self, key: &K) -> Option<&mut W> {
        let lookup = self.entries[*self.slots.get(key)?].lookup.as_mut()?;
        Some(&mut lookup.waiting)
    }

    /// Notes that a lookup of `key` has begun, after a request found it missing or ageing. If one is
    /// under way already, that one stands.
    pub fn fetch(&mut self, key: K, now: Ticks, waiting: W) {
        let slot = match self.slots.get(&key) {
            Some(&slot) => slot,
            None => self.create(key, now),
        };
        let lookup = &mut self.entries[slot].lookup;
        if lookup.is_none() {
            *lookup = Some(Lookup {
                began: now,
                waiting,
            });
            self.demands[slot].since_miss = 1;
            self.lookups += 1;
        }
    }

    /// Ends the lookup of `key` with an answer that holds for `life`, and gives back the requests
    /// that waited. Nothing happens if the key is not being fetched.
    pub fn fill(&mut self, key: &K, value: V, life: Life, now: Ticks) -> Option<W> {
        let slot = *self.slots.get(key)?;
        let entry = &mut self.entries[slot];
        let Lookup { began, waiting } = entry.lookup.take()?;
        self.lookups -= 1;

        let delay = now.saturating_sub(began).max(1);
        self.demands[slot].delay = delay;
        self.mean_delay = self.mean_delay - self.mean_delay / SMOOTHING + delay / SMOOTHING;

        let answer = Answer {
            value,
            ageing: now.saturating_add(life.fresh),
            expires: now.saturating_add(life.valid),
        };
        if entry.answer.replace(answer).is_none() {
            self.admit(slot, now);
        }
        Some(waiting)
    }

    /// Ends the lookup of `key` with no answer. One that is cached lives out its time, and is not
    /// offered for renewal again.
    pub fn abandon(&mut self, key: &K) -> Option<W> {
        let slot = *self.slots.get(key)?;
        let lookup = self.entries[slot].lookup.take()?;
        self.lookups -= 1;
        if let Some(answer) = &mut self.entries[slot].answer {
            answer.ageing = answer.expires;
        }
        self.remove_if_unused(slot);
        Some(lookup.waiting)
    }

    fn create(&mut self, key: K, now: Ticks) -> Slot {
        let slot = self.entries.insert(Entry {
            key: key.clone(),
            answer: None,
            lookup: None,
            in_policy: false,
        });
        self.slots.insert(key, slot);
        let demand = Demand::new(self.estimator, self.mean_delay, now);
        match self.demands.get_mut(slot) {
            Some(earlier) => *earlier = demand,
            None => self.demands.push(demand),
        }
        slot
    }

    fn admit(&mut self, slot: Slot, now: Ticks) {
        self.history.remove(slot);
        self.entries[slot].in_policy = true;
        self.answers += 1;
        let displaced = self.eviction.admit(slot, &self.demands, now);
        if let Some(evicted) = displaced.evicted {
            self.entries[evicted].answer = None;
            self.answers -= 1;
        }
        if let Some(forgotten) = displaced.forgotten {
            self.entries[forgotten].in_policy = false;
            self.history.push(HISTORY, forgotten);
        }
        if self.history.len(HISTORY) > self.history_limit
            && let Some(oldest) = self.history.pop_oldest(HISTORY)
        {
            self.remove_if_unused(oldest);
        }
    }

    fn remove_if_unused(&mut self, slot: Slot) {
        let entry = &self.entries[slot];
        if !entry.in_policy && entry.lookup.is_none() && self.history.list_of(slot).is_none() {
            self.slots.remove(&self.entries.remove(slot).key);
        }
    }
}
