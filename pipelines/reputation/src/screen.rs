//! Rules on packets by whether a list has their remote address.
//!
//! A packet whose address is being looked up waits with that lookup, behind the earlier packets of
//! the same address, so a connection keeps its order. A packet between two remote hosts can wait for
//! one lookup and then the other; both began by the time it came, so no packet waits for longer than
//! the time-out.

mod recent;
mod room;
mod sightings;
mod upstream;

use std::collections::VecDeque;
use std::net::{Ipv4Addr, SocketAddr};

use weir_measure::{Metric, Stats, Timestamp};
use weir_packet::{Datagram, FlowKey, Link};

pub use self::room::ROOM_BUFFERS;
use self::room::{Held, Queue, Room};
pub use self::sightings::Sighting;
use self::sightings::Sightings;
use self::upstream::Upstream;
use crate::budget::Claim;
use crate::lookups::{Answer, Lookups, Status};
use crate::{Address, Failure, Home, Limits, Line, Zone};

static WAIT: Metric = Metric::histogram(
    "weir_dnsbl_wait_seconds",
    "How long the packets that waited for a list's answer waited.",
);
static HELD: Metric = Metric::gauge(
    "weir_dnsbl_held_packets",
    "Packets that wait for a list's answer.",
);
static UNCHECKED: Metric = Metric::counter(
    "weir_dnsbl_unchecked_packets_total",
    "Packets with a remote address about which no answer could be had.",
);

/// A list's entry for an address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listing {
    /// The list.
    pub zone: Zone,
    /// Its answer, whose meaning is the list's own.
    pub code: Ipv4Addr,
}

/// What becomes of a packet about whose address no answer can be had.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnFailure {
    /// It goes on.
    Pass,
    /// It is refused.
    Drop,
}

/// Why a packet is to be dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// A list has its address.
    Listed,
    /// No answer could be had, and [`OnFailure::Drop`] is in force.
    Unchecked,
    /// There was no room for it to wait.
    NoRoom,
}

impl Refusal {
    /// Every reason.
    pub const ALL: [Self; 3] = [Self::Listed, Self::Unchecked, Self::NoRoom];

    /// A word for metric labels.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Listed => "dnsbl_listed",
            Self::Unchecked => "dnsbl_unchecked",
            Self::NoRoom => "dnsbl_queue_full",
        }
    }
}

/// A packet, and whether it may go on.
pub type Ruling<P> = (P, Result<(), Refusal>);

/// How a [`Screen`] is set up.
#[derive(Clone, Debug)]
pub struct Screening {
    /// The addresses that are not looked up.
    pub home: Home,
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

/// What is known about the ends of a packet so far, from the best to the worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    Clean,
    Unchecked,
    Listed,
}

/// One worker's view of the lists. `P` is a packet, which the screen holds and never looks into.
pub struct Screen<P> {
    home: Home,
    inline: bool,
    on_failure: OnFailure,
    lookups: Lookups<Listing, Queue<P>>,
    upstream: Upstream,
    room: Room,
    released: VecDeque<Ruling<P>>,
    sightings: Sightings,
    unchecked: u64,
}

impl<P> Screen<P> {
    /// A screen whose misses go along `line`.
    pub fn new(screening: Screening, line: Line<Listing>) -> Self {
        Self {
            upstream: Upstream::new(screening.resolver, &screening.zones),
            home: screening.home,
            inline: screening.inline,
            on_failure: screening.on_failure,
            lookups: Lookups::new(screening.limits, line),
            room: Room::default(),
            released: VecDeque::new(),
            sightings: Sightings::new(),
            unchecked: 0,
        }
    }

    /// The flow of a frame that has to be checked. Only its headers need be given.
    #[inline]
    pub fn subject(&mut self, frame: &[u8], link: Link, now: Timestamp) -> Option<FlowKey> {
        let datagram = Datagram::of(frame, link)?;
        (!self.upstream.is_own(&datagram, &self.home, now)).then_some(datagram.flow)
    }

    /// Rules on a packet that fills `buffers` packet buffers, or keeps it until [`Screen::release`].
    #[inline]
    pub fn check(
        &mut self,
        flow: &FlowKey,
        packet: P,
        buffers: usize,
        now: Timestamp,
    ) -> Option<Ruling<P>> {
        let (mut standing, mut pending) = (Standing::Clean, None);
        let remote = self.home.remote_ends(flow);
        // The peers that hosts at home choose come before those that a flood from outside brings.
        let claim = match remote.contains(&Some(flow.src().ip().into())) {
            true => Claim::Weak,
            false => Claim::Fair,
        };
        for &address in remote.iter().flatten() {
            match self.lookups.request(address, claim, now) {
                Status::Known(answer) => {
                    standing = standing.max(self.weigh(address, &answer, flow, now))
                }
                Status::Limited => standing = standing.max(Standing::Unchecked),
                Status::Pending => {
                    pending =
                        Some(pending.map_or((address, None), |(first, _)| (first, Some(address))))
                }
            }
        }
        let Some((address, then)) = pending.filter(|_| standing != Standing::Listed) else {
            return Some((packet, self.rule(standing)));
        };
        self.hold(
            address,
            Held {
                flow: *flow,
                since: now,
                standing,
                then,
                buffers,
                packet: Some(packet),
            },
        )
    }

    /// Rules on a packet of input that can wait, such as a capture. It returns when the answers have
    /// come, so nothing is held, no lookup is refused, and packets keep their order among them all.
    pub fn check_patiently(&mut self, flow: &FlowKey, now: Timestamp) -> Result<(), Refusal> {
        let mut standing = Standing::Clean;
        for address in self.home.remote_ends(flow).into_iter().flatten() {
            let answer = self.lookups.resolve(address, now);
            standing = standing.max(self.weigh(address, &answer, flow, now));
        }
        self.rule(standing)
    }

    /// The next packet whose wait is over. Call it until there is none before checking another
    /// packet, which would otherwise overtake them.
    #[inline]
    pub fn release(&mut self, now: Timestamp) -> Option<Ruling<P>> {
        while self.released.is_empty() {
            let (address, answer, queue) = self.lookups.next_ended(now)?;
            for held in self.room.empty(queue) {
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
    pub fn next_sighting(&mut self) -> Option<Sighting> {
        self.sightings.pop()
    }

    /// Whether any packet or alert waits for an answer.
    #[inline]
    pub fn is_waiting(&self) -> bool {
        !self.room.is_empty()
    }

    /// How many packets are held.
    pub fn held(&self) -> usize {
        self.room.packets() + self.released.len()
    }

    /// Adds its counts.
    pub fn report(&self, stats: &mut Stats) {
        self.lookups.report("dnsbl", stats);
        self.sightings.report(stats);
        self.lookups.waits.report(&WAIT, stats);
        stats.add(&HELD, &[], self.held() as u64);
        stats.add(&UNCHECKED, &[], self.unchecked);
    }

    /// A packet that is only watched goes on at once, and leaves its flow to wait for an alert.
    #[inline(never)]
    fn hold(&mut self, address: Address, mut held: Held<P>) -> Option<Ruling<P>> {
        let watched = held.packet.take_if(|_| !self.inline);
        let refused = match self.lookups.underway(address) {
            Some(lookup) => self.room.admit(&mut lookup.waiting, held),
            None => held.packet,
        };
        watched
            .map(|packet| (packet, Ok(())))
            .or(refused.map(|packet| (packet, Err(Refusal::NoRoom))))
    }

    /// The lookup of one of the packet's addresses has ended.
    fn resume(
        &mut self,
        mut held: Held<P>,
        address: Address,
        answer: &Answer<Listing>,
        now: Timestamp,
    ) {
        held.standing = held
            .standing
            .max(self.weigh(address, answer, &held.flow, held.since));
        if let Some(other) = held
            .then
            .take()
            .filter(|_| held.standing != Standing::Listed)
        {
            if let Some(lookup) = self
                .lookups
                .underway(other)
                .filter(|lookup| lookup.began <= held.since)
            {
                return self.room.readmit(&mut lookup.waiting, held);
            }
            let answer = self
                .lookups
                .last_answer(other)
                .cloned()
                .unwrap_or(Err(Failure::Timeout));
            held.standing = held
                .standing
                .max(self.weigh(other, &answer, &held.flow, held.since));
        }
        self.lookups.waits.add(now.since(held.since));
        let ruling = self.rule(held.standing);
        self.released
            .extend(held.packet.map(|packet| (packet, ruling)));
    }

    #[inline]
    fn weigh(
        &mut self,
        address: Address,
        answer: &Answer<Listing>,
        flow: &FlowKey,
        time: Timestamp,
    ) -> Standing {
        match answer {
            Ok(None) => Standing::Clean,
            Err(_) => Standing::Unchecked,
            Ok(Some(listing)) => {
                self.sightings.note(Sighting {
                    time,
                    flow: *flow,
                    address: address.into(),
                    listing: listing.clone(),
                    blocked: self.inline,
                });
                Standing::Listed
            }
        }
    }

    #[inline]
    fn rule(&mut self, standing: Standing) -> Result<(), Refusal> {
        self.unchecked += u64::from(standing == Standing::Unchecked);
        match standing {
            Standing::Listed if self.inline => Err(Refusal::Listed),
            Standing::Unchecked if self.inline && self.on_failure == OnFailure::Drop => {
                Err(Refusal::Unchecked)
            }
            _ => Ok(()),
        }
    }
}
