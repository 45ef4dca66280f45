//! Puts one direction of a TCP connection in order.
//!
//! Offsets count from the first byte of the stream, in 64 bits. `next` is the offset of the first
//! byte not yet delivered, and it only grows. A segment that reaches it is lent to the caller as it
//! is. One that lies beyond it is held until the hole fills, or is known to be lost for good.
//!
//! Where segments overlap, one that is in order beats those that are held, as in Linux and the BSDs.
//! Otherwise the first to arrive wins.

use weir_measure::Cycles;

use crate::SeqNumber;
use crate::sparse::{Overlap, Sparse};

/// No TCP window is larger, so a number further away than this belongs to no stream.
const MAX_WINDOW: i64 = 1 << 30;
/// The memory that one direction may use for held and unacknowledged bytes.
pub(crate) const MAX_STORE_BYTES: usize = 2 << 20;
/// Without acknowledgements to go by, a hole is given up once this much waits behind it.
const ONE_SIDED_PATIENCE: usize = 64 << 10;

/// Rough costs of a segment in order, of holding one, and of inspecting what is released.
const SEGMENT_COST: u64 = 100;
const HOLD_COST: u64 = 400;
const HELD_SEGMENT_COST: u64 = 16;
const RELEASED_BYTE_COST: u64 = 4;

/// What became of a packet's payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// There is none, or the packet is not TCP.
    None,
    /// Its new bytes are among this packet's chunks.
    InOrder,
    /// It lies beyond a hole, and will be in a chunk once that is filled or given up.
    Held,
    /// Its offsets were delivered or held before. Inline, the bytes are also known to be the same,
    /// unless the receiver has acknowledged them and will ignore these.
    Repeated,
    /// It carries other bytes than an earlier segment did. Inline it is not used, and should be dropped.
    Conflict,
    /// Some of it will be in no chunk and can only be inspected as a packet: it belongs to a gap, lies
    /// outside the stream, came with a reset, or reassembly has been stopped.
    Unassembled,
    /// Inline only: it is out of order and there is no room to hold it. Dropped, it will be sent again.
    Refused,
}

/// What tracking and reassembling a packet will take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Forecast {
    /// The cycles for the packet itself.
    pub own: Cycles,
    /// If it makes any bytes ready, the cycles for the held ones among them.
    pub release: Option<Cycles>,
}

impl Forecast {
    pub(crate) fn plain(cycles: u64) -> Self {
        Self {
            own: Cycles(cycles),
            release: None,
        }
    }
}

/// What a direction holds besides its counters. Most have none, most of the time.
#[derive(Debug, Default)]
struct Store {
    /// Held bytes, and delivered ones that a retransmission may have to be compared with.
    bytes: Sparse,
    held_segments: usize,
    held_bytes: usize,
}

#[derive(Debug, Default)]
pub(crate) struct Reassembly {
    store: Option<Box<Store>>,
    next: u64,
    /// These three are distances from `next`, which keeps an idle connection small.
    to_highest: u32,
    to_settled: i32,
    since_gap: u32,
    /// The sequence number of offset 0.
    origin: SeqNumber,
    anchored: bool,
    stopped: bool,
}

/// How the caller treats a segment, and what it can see of the connection.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Vantage {
    pub(crate) inline: bool,
    pub(crate) one_sided: bool,
    /// A server may ignore the data on a SYN and take other bytes later, so even a tap keeps a copy.
    pub(crate) syn: bool,
}

impl Reassembly {
    pub(crate) fn origin(&self) -> Option<SeqNumber> {
        self.anchored.then_some(self.origin)
    }

    /// Numbers the stream from `origin`. Once it has carried data, it is too late.
    pub(crate) fn anchor(&mut self, origin: SeqNumber) {
        if self.highest() == 0 {
            (self.origin, self.anchored, self.to_settled) = (origin, true, 0);
        }
    }

    /// The offset that `seq` stands for; negative before the stream's start.
    pub(crate) fn offset_of(&self, seq: SeqNumber) -> Option<i64> {
        let distance = seq.ahead_of(self.origin.plus(self.next));
        (self.anchored && distance.abs() <= MAX_WINDOW).then(|| self.next.cast_signed() + distance)
    }

    pub(crate) fn next(&self) -> u64 {
        self.next
    }

    /// The bytes delivered since the last gap. A sender cannot raise this by leaving holes.
    pub(crate) fn delivered(&self) -> u64 {
        self.since_gap.into()
    }

    /// The end of the furthest segment.
    pub(crate) fn highest(&self) -> u64 {
        self.next + u64::from(self.to_highest)
    }

    /// The bytes before this offset have reached the receiver, or passed unseen, and will not come again.
    pub(crate) fn settled(&self) -> u64 {
        self.next.saturating_add_signed(self.to_settled.into())
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        let size = |store: &Store| size_of::<Store>() + store.bytes.heap_bytes();
        self.store.as_deref().map_or(0, size)
    }

    /// Notes that the receiver has everything before `ack`.
    pub(crate) fn acknowledge(&mut self, ack: SeqNumber) {
        if let Some(Ok(offset)) = self.offset_of(ack).map(u64::try_from) {
            self.give_up_before(offset);
        }
    }

    /// Stops waiting for the bytes before `offset`.
    pub(crate) fn give_up_before(&mut self, offset: u64) {
        let distance =
            (offset.cast_signed() - self.next.cast_signed()).clamp(-MAX_WINDOW, MAX_WINDOW);
        self.to_settled = self.to_settled.max(distance as i32);
    }

    pub(crate) fn stop(&mut self) {
        (self.store, self.stopped) = (None, true);
    }

    /// Takes in a segment. Returns its new bytes if they are in order, and then the caller must
    /// either [`advance`](Self::advance) over them or lose them.
    pub(crate) fn insert<'p>(
        &mut self,
        seq: SeqNumber,
        payload: &'p [u8],
        vantage: Vantage,
    ) -> (Placement, &'p [u8]) {
        let Some(offset) = self.offset_of(seq) else {
            return (Placement::Unassembled, &[]);
        };
        let early = usize::try_from(-offset).unwrap_or(0).min(payload.len());
        let (start, payload) = (offset.max(0).cast_unsigned(), &payload[early..]);
        let end = start + payload.len() as u64;
        self.to_highest = self.to_highest.max(end.saturating_sub(self.next) as u32);
        if self.stopped {
            self.skip_to(self.highest());
            return (Placement::Unassembled, &[]);
        }

        let compare = |store: &Store| store.bytes.compare(start, payload);
        let overlap = self.store.as_deref().map(compare).unwrap_or_default();
        if overlap.differs && vantage.inline {
            return (Placement::Conflict, &[]);
        }
        let (placement, fresh) = if start > self.next {
            (self.hold(start, payload, overlap, vantage), &[][..])
        } else {
            let (old, fresh) = payload.split_at((end.min(self.next) - start) as usize);
            let placement = match () {
                () if early > 0 || !self.vouches_for(start, old, vantage) => Placement::Unassembled,
                () if fresh.is_empty() => Placement::Repeated,
                () => Placement::InOrder,
            };
            if !fresh.is_empty() && (vantage.inline || vantage.syn) {
                self.keep(fresh);
            }
            (placement, fresh)
        };
        match overlap.differs {
            true => (Placement::Conflict, fresh),
            false => (placement, fresh),
        }
    }

    /// Whether bytes from before `next` need no second look.
    fn vouches_for(&self, start: u64, old: &[u8], vantage: Vantage) -> bool {
        if old.is_empty() || self.next - start > self.delivered() {
            return old.is_empty();
        }
        let ignored = self.settled().saturating_sub(start).min(old.len() as u64);
        let live = &old[ignored as usize..];
        let known = |store: &Store| store.bytes.compare(start + ignored, live).bytes;
        !vantage.inline || self.store.as_deref().map_or(0, known) == live.len()
    }

    /// Copies in-order bytes for comparison with their retransmissions. The oldest copies make way.
    fn keep(&mut self, fresh: &[u8]) {
        let store = self.store.get_or_insert_default();
        let oldest = self.next.saturating_sub(MAX_STORE_BYTES as u64 / 4);
        store.bytes.free_below(oldest);
        store.bytes.write(self.next, fresh);
    }

    fn hold(&mut self, start: u64, bytes: &[u8], overlap: Overlap, vantage: Vantage) -> Placement {
        if overlap.bytes == bytes.len() {
            return Placement::Repeated;
        }
        let store = self.store.get_or_insert_default();
        // Junk far ahead must not crowd out what is needed sooner. Inline, what has been let through
        // has to be kept, so it is the newcomer that gives way.
        while store.bytes.heap_bytes() >= MAX_STORE_BYTES {
            if vantage.inline {
                return Placement::Refused;
            }
            if !store.bytes.free_last_beyond(start + bytes.len() as u64) {
                return Placement::Unassembled;
            }
        }
        store.bytes.write(start, bytes);
        store.held_segments += 1;
        store.held_bytes += bytes.len() - overlap.bytes;
        if vantage.one_sided && !vantage.inline && store.held_bytes > ONE_SIDED_PATIENCE {
            let first = store.bytes.first_from(self.next);
            self.give_up_before(first.unwrap_or(0));
        }
        Placement::Held
    }

    /// The offset of the held bytes that can be delivered now: `next`, or the end of a lost hole.
    #[inline]
    pub(crate) fn deliverable(&mut self) -> Option<u64> {
        let settled = self.settled();
        let store = self.store.as_deref_mut()?;
        let first = store.bytes.first_from(self.next);
        if first.is_none() {
            (store.held_segments, store.held_bytes) = (0, 0);
        }
        store.bytes.free_below(self.next.min(settled));
        if store.bytes.is_empty() {
            self.store = None;
        }
        first.filter(|&first| first <= self.next.max(settled))
    }

    /// Delivers the held run at `offset`, which [`deliverable`](Self::deliverable) returned.
    pub(crate) fn take_run(&mut self, offset: u64) -> &[u8] {
        if offset > self.next {
            self.skip_to(offset);
        }
        let len = self
            .store
            .as_ref()
            .map_or(0, |store| store.bytes.run_at(offset).len());
        self.advance(len);
        let Some(store) = self.store.as_deref_mut() else {
            return &[];
        };
        store.held_bytes = store.held_bytes.saturating_sub(len);
        store.held_segments = store.held_segments.min(store.held_bytes);
        store.bytes.run_at(offset)
    }

    /// Moves `next` over bytes that lie before the end of the furthest segment.
    pub(crate) fn advance(&mut self, bytes: usize) {
        self.next += bytes as u64;
        self.to_highest -= bytes as u32;
        self.to_settled = self.to_settled.saturating_sub_unsigned(bytes as u32);
        self.since_gap = self.since_gap.saturating_add(bytes as u32);
    }

    fn skip_to(&mut self, offset: u64) {
        self.advance((offset - self.next) as usize);
        self.since_gap = 0;
    }

    /// The job size of a segment, from this direction's state alone, so no sender can spoil another's.
    ///
    /// It grows with the number of segments held. Holding one more takes no longer here, but each is
    /// inspected on its own when the holes around it are given up.
    pub(crate) fn forecast_segment(&self, seq: SeqNumber, len: usize) -> Forecast {
        let mut forecast = Forecast::plain(SEGMENT_COST);
        match self.offset_of(seq).unwrap_or(0) - self.next.cast_signed() {
            _ if len == 0 || self.stopped => {}
            1.. => {
                let held = self.store.as_ref().map_or(0, |store| store.held_segments);
                forecast.own += Cycles(HOLD_COST + HELD_SEGMENT_COST * held as u64);
            }
            _ => forecast.release = Some(self.release_cost()),
        }
        forecast
    }

    /// The cost of the held bytes, if acknowledging `ack` would give up the hole before them.
    pub(crate) fn forecast_acknowledgement(&self, ack: SeqNumber) -> Option<Cycles> {
        let passes = self.offset_of(ack)? > self.next.cast_signed();
        Some(passes.then(|| self.release_cost())?).filter(|&cost| cost > Cycles::ZERO)
    }

    fn release_cost(&self) -> Cycles {
        let held = self.store.as_ref().map_or(0, |store| store.held_bytes);
        Cycles(RELEASED_BYTE_COST * held as u64)
    }
}
