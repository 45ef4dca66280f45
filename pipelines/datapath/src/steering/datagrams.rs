//! Remembers which worker each fragmented datagram was given to.
//!
//! Only a first fragment shows whether its datagram is a tunnel's, and whose connection is inside.
//! The table has a fixed size, and a new datagram takes the place of whichever shares its slot.

use std::time::Duration;

use ahash::RandomState;
use weir_measure::Timestamp;
use weir_packet::Offsets;
use weir_packet::header::ip_proto;

const SLOTS: usize = 4096;
/// A sender may use a datagram's id again after this long.
const LIFETIME: Duration = Duration::from_secs(2);

/// One fragment of a datagram that may be a tunnel's.
#[derive(Clone, Copy)]
pub(super) struct Piece {
    /// A hash of what its datagram's fragments have in common.
    pub datagram: u64,
    pub is_first: bool,
    bytes: u32,
    /// The size of the datagram's payload, which only the last fragment tells.
    total: Option<u32>,
}

#[derive(Clone, Copy)]
struct Entry {
    datagram: u64,
    worker: usize,
    since: Timestamp,
    bytes: u32,
    total: Option<u32>,
}

pub(super) struct Datagrams {
    hasher: RandomState,
    entries: Box<[Option<Entry>]>,
}

impl Datagrams {
    pub fn new() -> Self {
        Self {
            hasher: RandomState::new(),
            entries: vec![None; SLOTS].into(),
        }
    }

    #[inline]
    pub fn piece(&self, frame: &[u8], offsets: &Offsets) -> Option<Piece> {
        let ip = offsets.ip.as_ref()?;
        let fragment = ip.fragment?;
        if matches!(ip.proto, ip_proto::TCP | ip_proto::ICMP | ip_proto::ICMPV6) {
            return None;
        }
        let bytes = ip.end.saturating_sub(ip.header.end);
        Some(Piece {
            datagram: (self.hasher).hash_one((offsets.hosts(frame), fragment.id, ip.proto)),
            is_first: fragment.offset == 0,
            bytes,
            total: (!fragment.more).then_some(u32::from(fragment.offset) + bytes),
        })
    }

    pub fn begin(&mut self, datagram: u64, worker: usize, now: Timestamp) {
        self.entries[datagram as usize % SLOTS] = Some(Entry {
            datagram,
            worker,
            since: now,
            bytes: 0,
            total: None,
        });
    }

    /// The worker of a piece whose datagram has begun. A datagram is forgotten once it is whole.
    pub fn follow(&mut self, piece: Piece, now: Timestamp) -> Option<usize> {
        let slot = &mut self.entries[piece.datagram as usize % SLOTS];
        let entry = (slot.as_mut()).filter(|entry| {
            entry.datagram == piece.datagram && now.since(entry.since) < LIFETIME
        })?;
        entry.bytes = entry.bytes.saturating_add(piece.bytes);
        entry.total = piece.total.or(entry.total);
        let worker = entry.worker;
        slot.take_if(|entry| entry.total == Some(entry.bytes));
        Some(worker)
    }
}
