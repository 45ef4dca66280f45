//! Passes or drops packets by whether a list has their remote address.
//!
//! A packet whose address is being looked up waits with that lookup, behind the earlier packets of
//! the same address, so a connection keeps its order. A packet between two remote hosts can wait for
//! one lookup and then the other; both began by the time it came, so no packet waits for longer than
//! the time-out.

mod hits;
mod hold;
mod recent;
mod terms;
mod upstream;

use std::collections::VecDeque;
use std::net::SocketAddr;

use weir_measure::{Metric, Stats, Timestamp};
use weir_packet::{Datagram, DropReason, FlowKey};

pub use self::hits::BlocklistHit;
use self::hits::Hits;
pub use self::hold::MAX_HELD_BUFFERS;
use self::hold::{Held, HoldBuffer, Queue};
pub use self::terms::Terms;
use self::upstream::Upstream;
use crate::listing::{Listing, Reputation};
use crate::lookups::{Answer, Lookups, Status};
use crate::token_bucket::Priority;
use crate::{Address, Channel, Failure, HomeNet, Limits, Zone};

static WAIT: Metric = Metric::histogram(
    "weir_dnsbl_wait_seconds",
    "How long the packets that waited for a list's answer waited.",
);
static HELD: Metric = Metric::gauge(
    "weir_dnsbl_held_packets",
    "Packets that wait for a list's answer.",
);
/// Whether they were passed or dropped for it.
pub static UNCHECKED: Metric = Metric::counter(
    "weir_dnsbl_unchecked_packets_total",
    "Packets with a remote address about which no answer could be had.",
);

/// What becomes of a packet about whose address no answer can be had.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnFailure {
    /// It goes on.
    Pass,
    /// It is refused.
    Drop,
}

/// A packet, and whether it may go on.
pub type BlocklistVerdict<P> = (P, Result<(), DropReason>);

/// How a [`Blocklist`] is set up.
#[derive(Clone, Debug)]
pub struct BlocklistConfig {
    /// The addresses that are not looked up.
    pub home: HomeNet,
    /// The lists. Queries about them are weir's own, and are not checked.
    pub zones: Vec<Zone>,
    /// The server that is asked, whose DNS traffic is not checked either.
    pub resolver: SocketAddr,
    /// Whether packets wait and can be refused. Otherwise they are only watched.
    pub inline: bool,
    /// What becomes of inline packets when a lookup fails.
    pub on_failure: OnFailure,
    /// The limits of the cache.
    pub limits: Limits,
}

/// One worker's view of the lists. `P` is a packet, which the blocklist holds and never looks into.
pub struct Blocklist<P> {
    home: HomeNet,
    inline: bool,
    on_failure: OnFailure,
    lookups: Lookups<Listing, Queue<P>>,
    upstream: Upstream,
    hold_buffer: HoldBuffer,
    released: VecDeque<BlocklistVerdict<P>>,
    hits: Hits,
    unchecked: u64,
}

impl<P> Blocklist<P> {
    /// A blocklist whose misses go along `channel`.
    pub fn new(config: BlocklistConfig, channel: Channel<Listing>) -> Self {
        Self {
            upstream: Upstream::new(config.resolver, &config.zones),
            home: config.home,
            inline: config.inline,
            on_failure: config.on_failure,
            lookups: Lookups::new(config.limits, channel),
            hold_buffer: HoldBuffer::default(),
            released: VecDeque::new(),
            hits: Hits::new(),
            unchecked: 0,
        }
    }

    /// Whether packets wait and can be refused.
    pub fn is_inline(&self) -> bool {
        self.inline
    }

    /// The flow of a packet, if it has to be checked. Only its headers need be given.
    #[inline]
    pub fn flow_to_check(&mut self, datagram: &Datagram<'_>, now: Timestamp) -> Option<FlowKey> {
        (!self.upstream.is_own(datagram, &self.home, now)).then_some(datagram.flow)
    }

    /// Gives the verdict on a packet that fills `buffers` packet buffers, or keeps it until
    /// [`Blocklist::release`].
    #[inline]
    pub fn check(
        &mut self,
        flow: &FlowKey,
        packet: P,
        buffers: usize,
        now: Timestamp,
    ) -> Option<BlocklistVerdict<P>> {
        self.check_on(&self.usual_terms(), flow, packet, buffers, now)
    }

    /// Those of a packet of which nothing more is known.
    #[inline]
    pub fn usual_terms(&self) -> Terms {
        Terms {
            is_inline: self.inline,
            ..Terms::default()
        }
    }

    /// As [`check`](Self::check), on other terms.
    #[inline]
    pub fn check_on(
        &mut self,
        terms: &Terms,
        flow: &FlowKey,
        packet: P,
        buffers: usize,
        now: Timestamp,
    ) -> Option<BlocklistVerdict<P>> {
        let (mut reputation, mut pending) = (Reputation::Clean, None);
        let remote = self.home.remote_ends(flow);
        // The peers that hosts at home choose come before those that a flood from outside brings.
        let priority = match remote.contains(&Some(flow.src().ip().into())) {
            true => Priority::Low,
            false => Priority::Normal,
        };
        for &address in remote.iter().flatten() {
            match self.lookups.request(address, priority, now) {
                Status::Known(answer) => {
                    reputation =
                        reputation.max(self.reputation_of(address, &answer, flow, terms, now))
                }
                Status::Limited => reputation = reputation.max(Reputation::Unchecked),
                Status::Pending => {
                    pending =
                        Some(pending.map_or((address, None), |(first, _)| (first, Some(address))))
                }
            }
        }
        let Some((address, then)) = pending.filter(|_| reputation != Reputation::Listed) else {
            return Some((packet, self.verdict(reputation, terms)));
        };
        self.hold(
            address,
            Held {
                flow: *flow,
                terms: terms.clone(),
                since: now,
                reputation,
                then,
                buffers,
                packet: Some(packet),
            },
        )
    }

    /// Gives the verdict on a packet of input that can wait, such as a capture. It returns when the
    /// answers have come, so nothing is held, no lookup is refused, and packets keep their order
    /// among them all.
    pub fn check_blocking(&mut self, flow: &FlowKey, now: Timestamp) -> Result<(), DropReason> {
        self.check_blocking_on(&self.usual_terms(), flow, now)
    }

    /// The same on other terms.
    pub fn check_blocking_on(
        &mut self,
        terms: &Terms,
        flow: &FlowKey,
        now: Timestamp,
    ) -> Result<(), DropReason> {
        let mut reputation = Reputation::Clean;
        for address in self.home.remote_ends(flow).into_iter().flatten() {
            let answer = self.lookups.resolve(address, now);
            reputation = reputation.max(self.reputation_of(address, &answer, flow, terms, now));
        }
        self.verdict(reputation, terms)
    }

    /// The next packet whose wait is over. Call it until there is none before checking another
    /// packet, which would otherwise overtake them.
    #[inline]
    pub fn release(&mut self, now: Timestamp) -> Option<BlocklistVerdict<P>> {
        while self.released.is_empty() {
            let (address, answer, queue) = self.lookups.next_ended(now)?;
            for held in self.hold_buffer.empty(queue) {
                self.resume(held, address, &answer, now);
            }
        }
        self.released.pop_front()
    }

    /// The time by which every lookup that is under way `now` will have run out.
    pub fn deadline(&self, now: Timestamp) -> Timestamp {
        now + self.lookups.timeout()
    }

    /// The next connection with a listed address, for an alert.
    #[inline]
    pub fn next_hit(&mut self) -> Option<BlocklistHit> {
        Some(self.hits.pop()?.0)
    }

    /// The same, with the terms on which its packet was checked.
    #[inline]
    pub fn next_hit_with_terms(&mut self) -> Option<(BlocklistHit, Terms)> {
        self.hits.pop()
    }

    /// Whether any packet or alert waits for an answer.
    #[inline]
    pub fn is_waiting(&self) -> bool {
        !self.hold_buffer.is_empty()
    }

    /// How many packets are held.
    pub fn held(&self) -> usize {
        self.hold_buffer.packets() + self.released.len()
    }

    /// Adds its counts.
    pub fn report(&self, stats: &mut Stats) {
        self.lookups.report("dnsbl", stats);
        self.hits.report(stats);
        self.lookups.waits.report(&WAIT, stats);
        stats.add(&HELD, &[], self.held() as u64);
        stats.add(&UNCHECKED, &[], self.unchecked);
    }

    /// A packet that is only watched goes on at once, and leaves its flow to wait for an alert.
    #[inline(never)]
    fn hold(&mut self, address: Address, mut held: Held<P>) -> Option<BlocklistVerdict<P>> {
        let watched = held.packet.take_if(|_| !held.terms.is_inline);
        let refused = match self.lookups.in_flight(address) {
            Some(lookup) => self.hold_buffer.admit(&mut lookup.waiting, held),
            None => held.packet,
        };
        watched
            .map(|packet| (packet, Ok(())))
            .or(refused.map(|packet| (packet, Err(DropReason::NoRoom))))
    }

    /// The lookup of one of the packet's addresses has ended.
    fn resume(
        &mut self,
        mut held: Held<P>,
        address: Address,
        answer: &Answer<Listing>,
        now: Timestamp,
    ) {
        held.reputation = held.reputation.max(self.reputation_of(
            address,
            answer,
            &held.flow,
            &held.terms,
            held.since,
        ));
        if let Some(other) = held
            .then
            .take()
            .filter(|_| held.reputation != Reputation::Listed)
        {
            if let Some(lookup) = self
                .lookups
                .in_flight(other)
                .filter(|lookup| lookup.began <= held.since)
            {
                return self.hold_buffer.readmit(&mut lookup.waiting, held);
            }
            let answer = self
                .lookups
                .last_answer(other)
                .cloned()
                .unwrap_or(Err(Failure::Timeout));
            held.reputation = held.reputation.max(self.reputation_of(
                other,
                &answer,
                &held.flow,
                &held.terms,
                held.since,
            ));
        }
        self.lookups.waits.add(now.since(held.since));
        let verdict = self.verdict(held.reputation, &held.terms);
        self.released
            .extend(held.packet.map(|packet| (packet, verdict)));
    }

    #[inline]
    fn reputation_of(
        &mut self,
        address: Address,
        answer: &Answer<Listing>,
        flow: &FlowKey,
        terms: &Terms,
        time: Timestamp,
    ) -> Reputation {
        match answer {
            Ok(None) => Reputation::Clean,
            Err(_) => Reputation::Unchecked,
            Ok(Some(listing)) => {
                let hit = BlocklistHit {
                    time,
                    flow: *flow,
                    address: address.into(),
                    listing: listing.clone(),
                    blocked: terms.is_inline,
                };
                self.hits.note(hit, terms);
                Reputation::Listed
            }
        }
    }

    #[inline]
    fn verdict(&mut self, reputation: Reputation, terms: &Terms) -> Result<(), DropReason> {
        self.unchecked += u64::from(reputation == Reputation::Unchecked);
        match reputation {
            Reputation::Listed if terms.is_inline => Err(DropReason::Listed),
            Reputation::Unchecked if terms.is_inline && self.on_failure == OnFailure::Drop => {
                Err(DropReason::Unchecked)
            }
            _ => Ok(()),
        }
    }
}
