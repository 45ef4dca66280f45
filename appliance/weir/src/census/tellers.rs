//! The workers' side of the census: all of it that is on the packet path.

use weir_dpdk::Mbuf;
use weir_measure::Cycles;
use weir_packet::{Datagram, FlowKey, Link};
use weir_squid::{Aggregator, HeavyHitters, Item, Sampler};

use super::relay::Leg;
use super::sample_file::PacketHash;
use crate::clock::Moment;

/// Charges wait until there are this many, so that their cache misses overlap.
const CHARGES_AT_ONCE: usize = 32;

/// Counts the frames that a worker receives, whatever becomes of them.
pub struct Tellers {
    pub(super) talkers: Leg<HeavyHitters<FlowKey, 2>>,
    pub(super) packets: Leg<Sampler<FlowKey>>,
    pub(super) flows: Leg<Aggregator<FlowKey>>,
    pub(super) packet_hash: PacketHash,
}

impl Tellers {
    /// Call it before the switch has rewritten any of the frames.
    #[inline]
    pub fn count(&mut self, burst: &[Mbuf], moment: Moment) {
        if let Some(talkers) = &mut self.talkers.table {
            count_talkers(talkers, burst);
        }
        if self.flows.table.is_some() || self.packets.table.is_some() {
            self.sample(burst, moment);
        }
    }

    /// Samples weigh IP packets and not frames, as IPFIX does, and as every instance on a path would.
    #[inline(never)]
    fn sample(&mut self, burst: &[Mbuf], moment: Moment) {
        for frame in burst {
            let Some(datagram) = Datagram::of(frame.head(), Link::Ethernet) else {
                continue;
            };
            let (key, weight) = (datagram.flow, datagram.len.min(frame.len() as u32));
            if let Some(flows) = &mut self.flows.table {
                flows.add(key, weight, moment.of(frame));
            }
            if let Some(packets) = &mut self.packets.table {
                let id = self.packet_hash.of(&datagram);
                packets.add(Item { id, weight, key });
            }
        }
    }
}

#[inline(never)]
fn count_talkers(talkers: &mut HeavyHitters<FlowKey, 2>, burst: &[Mbuf]) {
    talkers.add(burst.iter().filter_map(|frame| {
        let flow = FlowKey::of(frame.head(), Link::Ethernet)?;
        Some((flow, [frame.len() as u32, 1]))
    }));
}

/// The cycles of inspection, by connection.
pub struct CostTable {
    table: HeavyHitters<FlowKey, 1>,
    charges: Vec<(FlowKey, [u32; 1])>,
}

impl CostTable {
    pub fn new(slots: usize, seed: u64) -> Self {
        Self {
            table: HeavyHitters::new(slots, seed),
            charges: Vec::with_capacity(CHARGES_AT_ONCE),
        }
    }

    /// Charges the connection of the frame's outermost packet.
    #[inline]
    pub fn charge(&mut self, frame: &[u8], link: Link, cost: Cycles) {
        if let Some(flow) = FlowKey::of(frame, link) {
            let cycles = u32::try_from(cost.0).unwrap_or(u32::MAX);
            self.charges.push((flow.both_ways(), [cycles]));
            if self.charges.len() == CHARGES_AT_ONCE {
                self.settled();
            }
        }
    }

    /// The table, with every charge so far.
    #[inline(never)]
    pub fn settled(&mut self) -> &mut HeavyHitters<FlowKey, 1> {
        self.table.add(self.charges.drain(..));
        &mut self.table
    }
}

/// One worker's [`CostTable`].
pub struct CostTeller(pub(super) Leg<CostTable>);

impl CostTeller {
    #[inline]
    pub fn charge(&mut self, frame: &Mbuf, cost: Cycles) {
        if let Some(table) = &mut self.0.table {
            table.charge(frame.head(), Link::Ethernet, cost);
        }
    }
}
