//! The workers' side of flow telemetry: all of it that is on the packet path.

use weir_dpdk::Mbuf;
use weir_measure::Cycles;
use weir_packet::{Datagram, FlowKey, Link};
use weir_squid::{Aggregator, HeavyHitters, Item, Sampler};
use weir_switch::{Sampled, Switch};

use super::double_buffer::ActiveTable;
use super::sample_file::PacketHash;
use weir_datapath::{Datapath, Now};

/// Counts the frames that a worker receives, whatever becomes of them.
pub struct Samplers {
    pub(super) talkers: ActiveTable<HeavyHitters<FlowKey, 2>>,
    pub(super) packets: ActiveTable<Sampler<FlowKey>>,
    pub(super) flows: ActiveTable<Aggregator<FlowKey>>,
    /// What `sample` actions draw. The switch has the list, and leaves an empty one here.
    pub(super) drawn: ActiveTable<Vec<Sampled>>,
    /// Cycles of inspection, by connection.
    pub(super) costs: ActiveTable<HeavyHitters<FlowKey, 1>>,
    pub(super) packet_hash: PacketHash,
    /// Where a packet of an unfinished frame is put together.
    pub(super) scratch: Vec<u8>,
}

impl Samplers {
    /// Call it when the switch has classified the frames, and before it rewrites any.
    #[inline]
    pub fn count(&mut self, burst: &[Mbuf], switch: &Switch, now: Now) {
        if let Some(talkers) = &mut self.talkers.table {
            count_talkers(talkers, burst, switch);
        }
        if self.flows.table.is_some() || self.packets.table.is_some() {
            self.sample(burst, now);
        }
    }

    #[inline]
    pub fn charge(&mut self, frame: &Mbuf, cost: Cycles) {
        if let Some(costs) = &mut self.costs.table {
            charge(costs, frame.head(), Link::Ethernet, cost);
        }
    }

    pub fn swap_window_tables(&mut self) {
        self.talkers.swap();
        self.packets.swap();
        self.costs.swap();
    }

    pub fn swap_flow_sample(&mut self, datapath: &mut Datapath) {
        self.flows.swap();
        self.trade_drawn(datapath);
        self.drawn.swap();
        self.trade_drawn(datapath);
    }

    /// Lends the switch the list for its `sample` actions, or takes it back.
    pub fn trade_drawn(&mut self, datapath: &mut Datapath) {
        if let Some(list) = &mut self.drawn.table {
            *list = datapath.swap_samples(std::mem::take(list));
        }
    }

    /// Samples weigh IP packets and not frames, as IPFIX does, and as every instance on a path would.
    #[inline(never)]
    fn sample(&mut self, burst: &[Mbuf], now: Now) {
        for frame in burst {
            for number in 0..frame.packets() {
                // A packet's id covers its checksum.
                let (head, len) = match frame.tx_offload() {
                    None => (frame.head(), frame.len()),
                    Some(_) => {
                        let packet = frame.packet(number, &mut self.scratch);
                        (packet, packet.len())
                    }
                };
                let Some(datagram) = Datagram::of(head, Link::Ethernet) else {
                    continue;
                };
                let (key, weight) = (datagram.flow, datagram.len.min(len as u32));
                if let Some(flows) = &mut self.flows.table {
                    flows.add(key, weight, now.arrival_of(frame));
                }
                if let Some(packets) = &mut self.packets.table {
                    let id = self.packet_hash.of(&datagram);
                    packets.add(Item { id, weight, key });
                }
            }
        }
    }
}

#[inline(never)]
fn count_talkers(talkers: &mut HeavyHitters<FlowKey, 2>, burst: &[Mbuf], switch: &Switch) {
    talkers.add_each(
        burst.len(),
        #[inline(always)]
        |place| {
            let frame = &burst[place];
            let flow = match switch.known_flow(place) {
                Some(flow) => flow,
                None => FlowKey::of(frame.head(), Link::Ethernet)?,
            };
            Some((flow, [frame.wire_len() as u32, frame.packets() as u32]))
        },
    );
}

/// Charges the connection of the frame's outermost packet for its inspection.
pub fn charge(costs: &mut HeavyHitters<FlowKey, 1>, frame: &[u8], link: Link, cost: Cycles) {
    if let Some(flow) = FlowKey::of(frame, link) {
        costs.add(
            flow.both_ways(),
            [u32::try_from(cost.0).unwrap_or(u32::MAX)],
        );
    }
}
