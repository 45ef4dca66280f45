//! BFD's packets, on their way from the workers to their sessions.
//!
//! Each port has only a few places, so a flood on one takes nothing from the others.

use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};

use crossbeam::queue::ArrayQueue;
use weir_bfd::ControlPacket;
use weir_switch::PortId;

use crate::ports::MAX_PORTS;

const PACKETS: usize = 4096;
const PACKETS_OF_A_PORT: u8 = 8;

#[derive(Default)]
struct Counts {
    waiting: AtomicU8,
    posted: AtomicU64,
}

pub struct BfdInbox {
    packets: ArrayQueue<(PortId, ControlPacket)>,
    /// By port index.
    counts: Box<[Counts]>,
    lost: AtomicU64,
}

impl BfdInbox {
    pub fn new() -> Self {
        Self {
            packets: ArrayQueue::new(PACKETS),
            counts: (0..MAX_PORTS).map(|_| Counts::default()).collect(),
            lost: AtomicU64::new(0),
        }
    }

    pub fn post(&self, port: PortId, packet: ControlPacket) {
        let Counts { waiting, posted } = &self.counts[port.index()];
        posted.fetch_add(1, Relaxed);
        if waiting.fetch_add(1, Relaxed) >= PACKETS_OF_A_PORT
            || self.packets.push((port, packet)).is_err()
        {
            waiting.fetch_sub(1, Relaxed);
            self.lost.fetch_add(1, Relaxed);
        }
    }

    /// Those that wait now.
    pub fn take(&self) -> impl Iterator<Item = (PortId, ControlPacket)> {
        let packets = std::iter::from_fn(|| self.packets.pop()).take(self.packets.len());
        packets.inspect(|(port, _)| _ = self.counts[port.index()].waiting.fetch_sub(1, Relaxed))
    }

    /// How many have come by the ports that have had this id.
    pub fn posted(&self, port: PortId) -> u64 {
        self.counts[port.index()].posted.load(Relaxed)
    }

    /// How many have found no room.
    pub fn lost(&self) -> u64 {
        self.lost.load(Relaxed)
    }
}
