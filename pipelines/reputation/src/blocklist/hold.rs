//! The buffer in which packets wait for lookups.
//!
//! Half of it is common. The other half is a small share for each lookup that can be under way, so
//! that no sender, with one address or with many, can leave another's first packets without a place.

use weir_measure::Timestamp;
use weir_packet::FlowKey;

use super::Terms;
use crate::Address;
use crate::channel::MAX_LOOKUPS;
use crate::listing::Reputation;

/// The most packet buffers that one [`Blocklist`](super::Blocklist) holds.
pub const MAX_HELD_BUFFERS: usize = 4096;
const SHARED_BUFFERS: usize = MAX_HELD_BUFFERS / 2;
const BUFFERS_PER_LOOKUP: usize = (MAX_HELD_BUFFERS - SHARED_BUFFERS) / MAX_LOOKUPS;

pub struct Held<P> {
    pub flow: FlowKey,
    pub terms: Terms,
    pub since: Timestamp,
    pub reputation: Reputation,
    /// Its other address, if that was being looked up too.
    pub then: Option<Address>,
    pub buffers: usize,
    /// Absent if the packet has gone on, and only its alert waits.
    pub packet: Option<P>,
}

/// What waits for one lookup, in order of arrival.
pub struct Queue<P> {
    held: Vec<Held<P>>,
    buffers: usize,
    packets: usize,
}

impl<P> Default for Queue<P> {
    fn default() -> Self {
        Self {
            held: Vec::new(),
            buffers: 0,
            packets: 0,
        }
    }
}

#[derive(Default)]
pub struct HoldBuffer {
    buffers: usize,
    packets: usize,
}

impl HoldBuffer {
    pub fn is_empty(&self) -> bool {
        self.buffers == 0
    }

    pub fn packets(&self) -> usize {
        self.packets
    }

    /// Gives back the packet if there is no room for it.
    pub fn admit<P>(&mut self, queue: &mut Queue<P>, held: Held<P>) -> Option<P> {
        // A lookup's first packet may be a chain that is longer than a share.
        let within_share =
            queue.held.is_empty() || queue.buffers + held.buffers <= BUFFERS_PER_LOOKUP;
        let limit = if within_share {
            MAX_HELD_BUFFERS
        } else {
            SHARED_BUFFERS
        };
        let same_alert = |last: &Held<P>| {
            held.packet.is_none()
                && last.flow.both_ways() == held.flow.both_ways()
                && last.terms.scope == held.terms.scope
        };
        if self.buffers + held.buffers > limit || queue.held.last().is_some_and(same_alert) {
            return held.packet;
        }
        self.readmit(queue, held);
        None
    }

    /// For one that has just left another queue, and so has a place already.
    pub fn readmit<P>(&mut self, queue: &mut Queue<P>, held: Held<P>) {
        let packets = usize::from(held.packet.is_some());
        self.buffers += held.buffers;
        self.packets += packets;
        queue.buffers += held.buffers;
        queue.packets += packets;
        queue.held.push(held);
    }

    pub fn empty<P>(&mut self, queue: Queue<P>) -> Vec<Held<P>> {
        self.buffers -= queue.buffers;
        self.packets -= queue.packets;
        queue.held
    }
}
