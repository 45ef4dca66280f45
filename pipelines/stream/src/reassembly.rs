//! Puts one direction of a TCP connection in order.
//!
//! Offsets count from the first byte of the stream, in 64 bits. `next` is the offset of the first
//! byte not yet delivered, and it only grows. A segment that reaches it is lent to the caller as it
//! is. One that lies beyond it is held until the hole fills, or is known to be lost for good.
//!
//! Where segments overlap, one that is in order beats those that are held, as in Linux and the BSDs.
//! Otherwise the first to arrive wins.

mod doubtful;
mod forecast;
mod origin;
mod placement;
mod store;

pub use self::forecast::Forecast;
pub use self::placement::Placement;
use self::store::Store;
use crate::receiver::Receiver;
use crate::sparse::Overlap;
use crate::{SegmentDetails, SeqNumber};

/// No TCP window is larger, so a number further away than this belongs to no stream.
const MAX_WINDOW: i64 = 1 << 30;
/// The memory that one direction may use for held and unacknowledged bytes.
pub(crate) const MAX_STORE_BYTES: usize = 2 << 20;
/// Without acknowledgements to go by, a hole is given up once this much waits behind it.
const ONE_SIDED_PATIENCE: usize = 64 << 10;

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
    receiver: Receiver,
    state: u8,
}

/// The bits of [`Reassembly::state`].
const ANCHORED: u8 = 1;
/// The origin is that of a SYN, and no guess.
const AT_SYN: u8 = 2;
/// There were SYNs with different numbers.
const CONTESTED: u8 = 4;
const STOPPED: u8 = 8;

/// How the caller treats a segment, and what it can see of the connection.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Vantage {
    pub(crate) inline: bool,
    pub(crate) one_sided: bool,
}

impl Reassembly {
    fn is_stopped(&self) -> bool {
        self.state & STOPPED != 0
    }

    pub(crate) fn receiver(&self) -> &Receiver {
        &self.receiver
    }

    pub(crate) fn receiver_mut(&mut self) -> &mut Receiver {
        &mut self.receiver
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
        self.store.as_deref().map_or(0, Store::heap_bytes)
    }

    /// Notes that the receiver has everything before `ack`.
    pub(crate) fn acknowledge(&mut self, ack: SeqNumber, details: &SegmentDetails) {
        let settled = self.settled();
        if let Some(Ok(offset)) = self.offset_of(ack).map(u64::try_from)
            && offset >= settled
        {
            self.receiver.note_window(details, offset > settled);
            self.give_up_before(offset);
            if let Some(store) = &mut self.store {
                store.is_refused = offset <= self.next;
            }
        }
    }

    /// Stops waiting for the bytes before `offset`.
    pub(crate) fn give_up_before(&mut self, offset: u64) {
        let distance =
            (offset.cast_signed() - self.next.cast_signed()).clamp(-MAX_WINDOW, MAX_WINDOW);
        self.to_settled = self.to_settled.max(distance as i32);
    }

    pub(crate) fn stop(&mut self) {
        self.store = None;
        self.state |= STOPPED;
    }

    /// The same, but the bytes that are kept still make a conflict until they are acknowledged. Call it
    /// after each packet, to free those that are.
    #[inline]
    pub(crate) fn stop_delivery(&mut self) {
        self.state |= STOPPED;
        if self.store.is_some() {
            self.skip_to(self.highest());
            let settled = self.settled();
            self.store.take_if(|store| {
                store.doubtful = Default::default();
                store.bytes.free_below(settled);
                store.is_empty()
            });
        }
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
        let (end, highest) = (start + payload.len() as u64, self.highest());
        self.to_highest = self.to_highest.max(end.saturating_sub(self.next) as u32);
        if end > self.next {
            self.weigh_doubtful(start, payload, vantage);
        }
        let overlap = self.compare(start, payload);
        let is_unacknowledged = end > self.settled();
        if let Some(store) = self.store.as_deref_mut().filter(|_| vantage.inline) {
            let is_last_byte = payload.len() == 1 && end == self.next && end == highest;
            if overlap.differs && is_last_byte && store.keep_alives.admit(end) {
                return (Placement::Repeated, &[]);
            }
            if overlap.differs || is_unacknowledged && store.keep_alives.forbid(end) {
                return (Placement::Conflict, &[]);
            }
        }
        let (placement, fresh) = if self.is_stopped() {
            self.skip_to(self.highest());
            (Placement::Unassembled, &[][..])
        } else if start > self.next {
            (
                self.hold(start, payload, overlap, start != highest, vantage),
                &[][..],
            )
        } else {
            let (old, fresh) = payload.split_at((end.min(self.next) - start) as usize);
            let placement = match () {
                () if early > 0 || !self.vouches_for(start, old, vantage) => Placement::Unassembled,
                () if fresh.is_empty() => Placement::Repeated,
                () => Placement::InOrder,
            };
            if !fresh.is_empty() && vantage.inline {
                self.keep(fresh);
            }
            (placement, fresh)
        };
        if let Some(store) = &mut self.store {
            store.keep_alives.note_segment(start..end, highest);
        }
        match overlap.differs {
            true => (Placement::Conflict, fresh),
            false => (placement, fresh),
        }
    }

    /// Compares a segment with the bytes that are kept, but for those that the receiver has and ignores.
    #[inline]
    fn compare(&self, start: u64, payload: &[u8]) -> Overlap {
        let Some(store) = &self.store else {
            return Overlap::default();
        };
        let ignored = self.next.min(self.settled()).saturating_sub(start);
        let live = payload.get(ignored as usize..).unwrap_or_default();
        store.bytes.compare(start + ignored, live)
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

    fn hold(
        &mut self,
        start: u64,
        bytes: &[u8],
        overlap: Overlap,
        is_apart: bool,
        vantage: Vantage,
    ) -> Placement {
        if overlap.bytes == bytes.len() {
            return Placement::Repeated;
        }
        // Inline a hole is waited for, unless its bytes may have passed before the stream was picked up.
        let may_be_missed = vantage.one_sided && !(vantage.inline && self.starts_at_syn());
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
        store.holes += usize::from(is_apart);
        store.held_bytes += bytes.len() - overlap.bytes;
        if may_be_missed && store.held_bytes > ONE_SIDED_PATIENCE {
            let first = store.bytes.first_from(self.next);
            self.give_up_before(first.unwrap_or(0));
        }
        Placement::Held
    }

    /// The offset of the held bytes that can be delivered now: `next`, or the end of a lost hole.
    #[inline]
    pub(crate) fn deliverable(&mut self) -> Option<u64> {
        self.store.as_ref()?;
        self.deliverable_from_store()
    }

    /// Apart, since most streams hold nothing and every packet asks.
    #[inline(never)]
    fn deliverable_from_store(&mut self) -> Option<u64> {
        let settled = self.settled();
        let store = self.store.as_deref_mut()?;
        if !store.doubtful.is_empty() {
            store.confirm(self.next, settled);
        }
        let first = store.bytes.first_from(self.next);
        if first.is_none() {
            (store.holes, store.held_bytes) = (0, 0);
        }
        store.bytes.free_below(self.next.min(settled));
        if store.is_empty() {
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
        store.holes = store.holes.min(store.held_bytes);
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
}
