//! A cache of DNS answers with its channel to the resolver: lifetimes, time-outs and the rate
//! limit.
//!
//! A flood of new addresses must not take anything from those that are in use. So an answer that is
//! requested near the end of its life is renewed before anybody has to wait for it, renewals may use
//! a reserve of the rate and of the channel that new addresses cannot, and a miss that gets no
//! lookup takes no place in the cache.

use std::collections::VecDeque;
use std::thread;
use std::time::{Duration, Instant};

use weir_delayed::{Cache, Found, Life, Policy, Shape};
use weir_measure::{Delays, Stats, Timestamp};

use crate::Address;
use crate::channel::{Channel, Failure, MAX_LOOKUPS, Reply};
use crate::counts::Counts;
use crate::token_bucket::{Priority, TokenBucket};

/// Every packet is a request, so even an answer with a TTL of zero must serve for a moment.
const MIN_TTL: Duration = Duration::from_secs(1);
const MAX_TTL: Duration = Duration::from_secs(24 * 3600);
/// For a negative answer that has no SOA record to give its TTL.
const DEFAULT_TTL: Duration = Duration::from_secs(30);
/// A request renews an answer that has less than one part in this many of its TTL left.
const RENEWAL_SHARE: u32 = 8;
/// A lookup that failed is tried again after this long.
const RETRY_AFTER: Duration = Duration::from_secs(1);
const BLOCKING_RETRY_AFTER: Duration = Duration::from_secs(300);
/// What MAD takes a lookup to cost until one has been timed.
const FIRST_DELAY: Duration = Duration::from_millis(20);
/// How often input that can wait looks for its answer.
const POLL_INTERVAL: Duration = Duration::from_micros(200);

/// The limits of one cache.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most answers.
    pub entries: usize,
    /// Which answer leaves when there are that many.
    pub policy: Policy,
    /// The most lookups a second.
    pub rate: f64,
    /// How long a lookup may take.
    pub timeout: Duration,
}

pub type Answer<T> = Result<Option<T>, Failure>;

/// What is known about an address now.
pub enum Status<T> {
    Known(Answer<T>),
    /// A lookup is under way.
    Pending,
    /// No lookup could be had.
    Limited,
}

/// A lookup that is under way, with whatever waits for it.
pub struct InFlight<W> {
    pub began: Timestamp,
    pub waiting: W,
}

impl<W: Default> InFlight<W> {
    fn since(began: Timestamp) -> Self {
        Self {
            began,
            waiting: W::default(),
        }
    }
}

pub struct Lookups<T, W> {
    cache: Cache<Address, Answer<T>, InFlight<W>>,
    channel: Channel<T>,
    bucket: TokenBucket,
    timeout: Duration,
    /// When each recent lookup began, in order. It may have ended since.
    begun: VecDeque<(Timestamp, Address)>,
    /// The rate and the time-out follow this clock when the input has one of its own.
    created: Instant,
    counts: Counts,
    /// How long the requests waited that had to.
    pub waits: Delays,
}

impl<T: Clone, W: Default> Lookups<T, W> {
    pub fn new(limits: Limits, channel: Channel<T>) -> Self {
        let shape = Shape {
            entries: limits.entries,
            history: limits.entries,
            delay: FIRST_DELAY.as_nanos() as u64,
        };
        let mut cache = Cache::new(limits.policy, shape);
        cache.reserve(limits.policy.keys_kept(shape) + MAX_LOOKUPS);
        Self {
            cache,
            channel,
            bucket: TokenBucket::new(limits.rate),
            timeout: limits.timeout,
            begun: VecDeque::new(),
            created: Instant::now(),
            counts: Counts::default(),
            waits: Delays::default(),
        }
    }

    /// Seeks `address`, and begins a lookup if one is needed and allowed. If it is not allowed, an
    /// expired answer is better than none. `priority` counts if the address has had no real answer.
    #[inline]
    pub fn request(&mut self, address: Address, priority: Priority, now: Timestamp) -> Status<T> {
        let priority_after = |last: Option<&Answer<T>>| match last {
            Some(Ok(_)) => Priority::High,
            _ => priority,
        };
        match self.cache.request(&address, now.as_nanos()) {
            Found::Hit(answer) => {
                self.counts.hits += 1;
                Status::Known(answer.clone())
            }
            Found::Ageing(answer) => {
                let answer = answer.clone();
                self.counts.hits += 1;
                self.begin(address, priority_after(Some(&answer)), now);
                Status::Known(answer)
            }
            Found::Delayed(_) => {
                self.counts.delayed_hits += 1;
                Status::Pending
            }
            Found::Miss(expired) => {
                let expired = expired.cloned();
                if self.begin(address, priority_after(expired.as_ref()), now) {
                    self.counts.misses += 1;
                    return Status::Pending;
                }
                self.counts.limited += 1;
                expired.map_or(Status::Limited, Status::Known)
            }
        }
    }

    fn begin(&mut self, address: Address, priority: Priority, now: Timestamp) -> bool {
        let most = MAX_LOOKUPS - (MAX_LOOKUPS as f64 * priority.reserve()) as usize;
        let begun = self.cache.lookups() < most
            && self.bucket.spend(priority, now)
            && self.channel.ask(address);
        if begun {
            self.cache
                .fetch(address, now.as_nanos(), InFlight::since(now));
            self.begun.push_back((now, address));
        }
        begun
    }

    /// Seeks `address` for input that can wait: it returns with the answer, however long the rate
    /// limit and the resolver take. `now` may be on a capture's clock, and only ages the answers.
    pub fn resolve(&mut self, address: Address, now: Timestamp) -> Answer<T> {
        if let Found::Hit(answer) | Found::Ageing(answer) =
            self.cache.request(&address, now.as_nanos())
        {
            self.counts.hits += 1;
            return answer.clone();
        }
        self.counts.misses += 1;
        let started = Instant::now();
        while !self.bucket.spend(
            Priority::High,
            Timestamp::default() + self.created.elapsed(),
        ) {
            thread::sleep(POLL_INTERVAL);
        }
        let reply = self.await_reply(address);
        self.waits.add(started.elapsed());
        let answer = reply.found.clone();
        self.cache
            .fetch(address, now.as_nanos(), InFlight::since(now));
        // To try again would stop the input for another time-out, so that is done rarely.
        let life = match answer {
            Ok(_) => self.life_of(&reply),
            Err(_) => life(BLOCKING_RETRY_AFTER, BLOCKING_RETRY_AFTER),
        };
        self.counts.note_ending(&answer);
        self.cache.fill(&address, reply.found, life, now.as_nanos());
        answer
    }

    fn await_reply(&self, address: Address) -> Reply<T> {
        while self.channel.next_reply().is_some() {}
        let (asked, started) = (self.channel.ask(address), Instant::now());
        while asked && started.elapsed() < self.timeout {
            match self.channel.next_reply() {
                Some((about, reply)) if about == address => return reply,
                Some(_too_late) => {}
                None => thread::sleep(POLL_INTERVAL),
            }
        }
        Failure::Timeout.into()
    }

    /// The lookup of `address`, if one is under way. This is not a request.
    pub fn in_flight(&mut self, address: Address) -> Option<&mut InFlight<W>> {
        self.cache.waiting(&address)
    }

    /// The last answer about `address`, if it is still cached. This is not a request.
    pub fn last_answer(&self, address: Address) -> Option<&Answer<T>> {
        self.cache.peek(&address).map(|(answer, _)| answer)
    }

    /// A lookup that has been answered or has run out of time, with what waited for it. The time-out
    /// is kept here, so it holds even if the resolver's thread is starved.
    #[inline]
    pub fn next_ended(&mut self, now: Timestamp) -> Option<(Address, Answer<T>, W)> {
        loop {
            // A reply that came too late is dropped here, or it would answer the next lookup.
            let (address, reply) = match self.channel.next_reply() {
                Some(answered) => answered,
                None => (self.next_overdue(now)?, Failure::Timeout.into()),
            };
            let answer = reply.found.clone();
            if let Some(waiting) = self.end(address, reply, now) {
                return Some((address, answer, waiting));
            }
        }
    }

    fn next_overdue(&mut self, now: Timestamp) -> Option<Address> {
        while let Some(&(began, address)) = self.begun.front() {
            let in_flight = self
                .in_flight(address)
                .is_some_and(|lookup| lookup.began == began);
            if in_flight {
                return (now.since(began) >= self.timeout).then_some(address);
            }
            self.begun.pop_front();
        }
        None
    }

    /// A renewal that fails leaves the old answer for the rest of its life.
    fn end(&mut self, address: Address, reply: Reply<T>, now: Timestamp) -> Option<W> {
        self.cache.waiting(&address)?;
        self.counts.note_ending(&reply.found);
        let still_good =
            |(answer, expires): (&Answer<T>, _)| answer.is_ok() && now.as_nanos() < expires;
        let lookup = if reply.found.is_err() && self.cache.peek(&address).is_some_and(still_good) {
            self.cache.abandon(&address)
        } else {
            let life = self.life_of(&reply);
            self.cache.fill(&address, reply.found, life, now.as_nanos())
        };
        lookup.map(|lookup| lookup.waiting)
    }

    /// A failure outlasts the lookup that tries again, so that busy traffic waits for only the first.
    fn life_of(&self, reply: &Reply<T>) -> Life {
        let ttl = reply.ttl.unwrap_or(DEFAULT_TTL).clamp(MIN_TTL, MAX_TTL);
        match reply.found {
            Ok(_) => life(ttl - ttl / RENEWAL_SHARE, ttl),
            Err(_) => life(RETRY_AFTER, 2 * RETRY_AFTER + self.timeout),
        }
    }

    pub fn timeout(&self) -> Duration {
        self.timeout
    }

    pub fn report(&self, kind: &'static str, stats: &mut Stats) {
        self.counts.report(kind, self.cache.answers(), stats);
    }
}

fn life(fresh: Duration, valid: Duration) -> Life {
    Life {
        fresh: fresh.as_nanos() as u64,
        valid: valid.as_nanos() as u64,
    }
}
