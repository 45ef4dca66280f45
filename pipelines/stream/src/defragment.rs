//! Joins IPv4 and IPv6 fragments.
//!
//! Where fragments overlap, the first to arrive wins. Unfinished datagrams have a memory limit of their
//! own, so a flood of fragments costs no connection its place.

use std::net::IpAddr;
use std::time::Duration;

use weir_measure::{Cycles, Metric, Stats, Timestamp};
use weir_packet::header::{Ipv4, Ipv6};
use weir_packet::{Layers, Tenant, checksum};

use crate::lru_table::LruTable;
use crate::sparse::{PAGE_COST, Sparse};

const TIMEOUT: Duration = Duration::from_secs(60);
/// IP's length field has 16 bits.
const MAX_LENGTH: usize = 65_535;
const IPV6_FRAGMENT_HEADER: usize = 8;
/// All datagrams wait in one age queue, in the order of their first fragments.
const WAITING: usize = 0;

/// Rough costs of a fragment, of each that came before it, and of inspecting a joined byte.
const FRAGMENT_COST: u64 = 600;
const HELD_FRAGMENT_COST: u64 = 16;
const JOINED_BYTE_COST: u64 = 4;
/// Of making room for a datagram, and again of inspecting it once it is whole.
const DATAGRAM_COST: u64 = 1500;

static FRAGMENTS: Metric = Metric::counter(
    "weir_fragments_total",
    "IP fragments, by what became of them.",
);
static ABANDONED: Metric = Metric::counter(
    "weir_datagrams_abandoned_total",
    "Fragmented datagrams that were never completed.",
);
static MEMORY: Metric = Metric::gauge("weir_fragment_memory_bytes", "Memory held for fragments.");

/// What the fragments of one datagram have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct DatagramKey {
    src: IpAddr,
    dst: IpAddr,
    id: u32,
    /// Zero in IPv6, where only the first fragment's counts.
    protocol: u8,
    tenant: Tenant,
}

/// One piece of a datagram.
#[derive(Clone, Copy, Debug)]
pub struct Fragment<'p> {
    key: DatagramKey,
    offset: u16,
    more: bool,
    /// The frame up to the payload, in which the IP header starts at `ip_start`.
    headers: &'p [u8],
    ip_start: usize,
    payload: &'p [u8],
}

impl<'p> Fragment<'p> {
    /// The fragment in a decoded frame, if it is one.
    #[inline]
    pub fn new(frame: &'p [u8], layers: &Layers) -> Option<Self> {
        let ip = layers.ip.as_ref()?;
        let place = ip.fragment?;
        Some(Self {
            key: DatagramKey {
                src: ip.src,
                dst: ip.dst,
                id: place.id,
                protocol: if ip.src.is_ipv4() { ip.proto } else { 0 },
                tenant: Tenant::NONE.with_vlans(layers.vlans),
            },
            offset: place.offset,
            more: place.more,
            headers: frame.get(..ip.header.end as usize)?,
            ip_start: ip.header.start as usize,
            payload: ip.payload.of(frame),
        })
    }

    /// The same in the network of `tenant`, whatever VLANs its frame has.
    #[must_use]
    pub fn within(mut self, tenant: Tenant) -> Self {
        self.key.tenant = tenant;
        self
    }
}

/// What became of a fragment.
#[derive(Debug, PartialEq, Eq)]
pub enum Defragmented {
    /// It waits for the others.
    Held,
    /// It was the last one missing. This is the whole datagram, behind its first fragment's link header.
    Complete(Vec<u8>),
    /// It disagrees with an earlier fragment about some bytes or the datagram's length, or reaches beyond
    /// 65,535 bytes. Inline it is not used, and should be dropped.
    Conflict,
}

#[derive(Debug, Default)]
struct Partial {
    started: Timestamp,
    headers: Vec<u8>,
    ip_start: usize,
    payload: Sparse,
    fragments: u64,
    received: usize,
    highest: usize,
    length: Option<usize>,
}

impl Partial {
    /// Returns whether the fragment agrees with the earlier ones.
    fn add(&mut self, fragment: &Fragment<'_>, inline: bool) -> bool {
        let end = usize::from(fragment.offset) + fragment.payload.len();
        let fits = match (self.length, fragment.more) {
            (Some(length), true) => end <= length,
            (Some(length), false) => end == length,
            (None, more) => end <= MAX_LENGTH && (more || end >= self.highest),
        };
        let offset = u64::from(fragment.offset);
        let overlap = self.payload.compare(offset, fragment.payload);
        if !fits || overlap.differs && inline {
            return false;
        }
        self.payload.write(offset, fragment.payload);
        self.fragments += 1;
        self.received += fragment.payload.len() - overlap.bytes;
        self.highest = self.highest.max(end);
        if !fragment.more {
            self.length = Some(end);
        }
        if offset == 0 && self.headers.is_empty() {
            (self.headers, self.ip_start) = (fragment.headers.to_vec(), fragment.ip_start);
        }
        !overlap.differs
    }

    /// The first fragment's frame with the whole payload, unless that is too long for IP.
    fn join(self, ipv4: bool) -> Option<Vec<u8>> {
        let mut frame = self.headers;
        let header = &mut frame[self.ip_start..];
        let put = |header: &mut [u8], at: usize, value: u16| {
            header[at..at + 2].copy_from_slice(&value.to_be_bytes());
        };
        let length = header.len() + self.received;
        if ipv4 {
            put(header, Ipv4::TOTAL_LEN, length.try_into().ok()?);
            put(header, Ipv4::FRAGMENT, 0);
            put(header, Ipv4::CHECKSUM, 0);
            put(header, Ipv4::CHECKSUM, checksum::of(header));
        } else {
            // The fragment header stays, and now says that its fragment is the only one.
            put(
                header,
                Ipv6::PAYLOAD_LEN,
                (length - Ipv6::LEN).try_into().ok()?,
            );
            put(header, header.len() - IPV6_FRAGMENT_HEADER + 2, 0);
        }
        let start = frame.len();
        frame.reserve_exact(self.received);
        while let run @ [_, ..] = self.payload.run_at((frame.len() - start) as u64) {
            frame.extend_from_slice(run);
        }
        Some(frame)
    }
}

/// One worker's unfinished datagrams.
#[derive(Debug)]
pub struct Defragmenter {
    entries: LruTable<DatagramKey, Partial>,
    memory: usize,
    inline: bool,
    held: u64,
    completed: u64,
    conflicts: u64,
    timed_out: u64,
    evicted: u64,
}

impl Defragmenter {
    /// Holds at most `memory` bytes. `inline` says that the caller drops conflicting fragments.
    pub fn new(memory: usize, inline: bool) -> Self {
        Self {
            entries: LruTable::new(memory / PAGE_COST + 1),
            memory,
            inline,
            held: 0,
            completed: 0,
            conflicts: 0,
            timed_out: 0,
            evicted: 0,
        }
    }

    /// A randomly keyed hash that is the same for all fragments of a datagram.
    #[inline]
    pub fn datagram_of(&self, fragment: &Fragment<'_>) -> u64 {
        self.entries.hash(&fragment.key)
    }

    /// Says whether the next fragments can be dropped. All of one datagram's must have the same.
    #[inline]
    pub fn set_inline(&mut self, inline: bool) {
        self.inline = inline;
    }

    /// Takes in a fragment.
    pub fn insert(&mut self, fragment: &Fragment<'_>, now: Timestamp) -> Defragmented {
        let outcome = self.place(fragment, now).unwrap_or(Defragmented::Held);
        match outcome {
            Defragmented::Held => self.held += 1,
            Defragmented::Complete(_) => self.completed += 1,
            Defragmented::Conflict => self.conflicts += 1,
        }
        while self.entries.charged() > self.memory || self.entries.len() == self.entries.capacity()
        {
            let Some(at) = self.entries.most_wasteful() else {
                break;
            };
            self.entries.remove(at);
            self.evicted += 1;
        }
        outcome
    }

    fn place(&mut self, fragment: &Fragment<'_>, now: Timestamp) -> Option<Defragmented> {
        self.expire(now);
        let hash = self.datagram_of(fragment);
        let known = self.entries.find(&fragment.key, hash);
        let at = match known.filter(|&at| !self.remove_if_stale(at, now)) {
            Some(at) => at,
            None => {
                let partial = Partial {
                    started: now,
                    ..Partial::default()
                };
                self.entries.insert(fragment.key, hash, partial, WAITING)?
            }
        };
        let (_, partial) = self.entries.get_mut(at)?;
        let agrees = partial.add(fragment, self.inline);
        if partial.length == Some(partial.received) {
            let (key, partial) = self.entries.remove(at)?;
            let frame = partial.join(key.src.is_ipv4());
            return Some(frame.map_or(Defragmented::Conflict, Defragmented::Complete));
        }
        let bytes = size_of::<Partial>() + partial.headers.len() + partial.payload.heap_bytes();
        let useful = partial.received as u64;
        self.entries.charge(at, bytes, useful);
        (!agrees).then_some(Defragmented::Conflict)
    }

    /// Gives up the oldest datagram if it has waited too long. Call it now and then on a quiet link.
    pub fn expire(&mut self, now: Timestamp) {
        if let Some(at) = self.entries.oldest(WAITING) {
            self.remove_if_stale(at, now);
        }
    }

    fn remove_if_stale(&mut self, at: u32, now: Timestamp) -> bool {
        let too_old = |(_, partial): (_, &Partial)| now.since(partial.started) > TIMEOUT;
        let stale = self.entries.get(at).is_some_and(too_old);
        if stale {
            self.entries.remove(at);
            self.timed_out += 1;
        }
        stale
    }

    /// The cycles that `fragment` will take, judged by its own datagram alone. Nothing changes.
    pub fn estimate(&self, fragment: &Fragment<'_>) -> Cycles {
        let known = self
            .entries
            .find(&fragment.key, self.entries.hash(&fragment.key));
        let extra = known
            .and_then(|at| self.entries.get(at))
            .map(|(_, partial)| {
                let end = usize::from(fragment.offset) + fragment.payload.len();
                let length = partial.length.or((!fragment.more).then_some(end));
                let joined = length.filter(|&all| partial.received + fragment.payload.len() >= all);
                let joining = joined.map(|bytes| DATAGRAM_COST + JOINED_BYTE_COST * bytes as u64);
                HELD_FRAGMENT_COST * partial.fragments + joining.unwrap_or(0)
            });
        Cycles(FRAGMENT_COST + extra.unwrap_or(DATAGRAM_COST))
    }

    /// How many unfinished datagrams it has given up for want of memory.
    pub fn evicted(&self) -> u64 {
        self.evicted
    }

    /// Adds the defragmenter's counts to `stats`.
    pub fn report(&self, stats: &mut Stats) {
        stats.add(&FRAGMENTS, &[("result", "held")], self.held);
        stats.add(&FRAGMENTS, &[("result", "completed")], self.completed);
        stats.add(&FRAGMENTS, &[("result", "conflict")], self.conflicts);
        stats.add(&ABANDONED, &[("reason", "timeout")], self.timed_out);
        stats.add(&ABANDONED, &[("reason", "memory")], self.evicted);
        stats.add(&MEMORY, &[], self.entries.charged() as u64);
    }
}
