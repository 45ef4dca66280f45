//! Takes in frames whose sender says that it has left work undone.

use std::collections::VecDeque;

use weir_dpdk::kernel::{Offloads, Received};
use weir_dpdk::{Mbuf, Pool};
use weir_packet::header::Ethernet;
use weir_packet::offload::{self, TxOffload};
use weir_switch::{MAX_BURST, PortId};

use crate::ports::opened::PortEnv;
use crate::ports::queue::PortCounts;

/// The frames of one rx queue that wait for a burst. One that is cut can become more than a burst holds.
pub struct Arrivals {
    port: PortId,
    pool: Pool,
    frames: VecDeque<Mbuf>,
    /// What those are on a wire.
    packets: usize,
    missed: u64,
    /// Where a chain is gathered to be finished.
    gathered: Vec<u8>,
}

impl Arrivals {
    pub fn new(env: &PortEnv) -> Self {
        Self {
            port: env.port,
            pool: env.pool,
            frames: VecDeque::new(),
            packets: 0,
            missed: 0,
            gathered: Vec::new(),
        }
    }

    /// Whether a burst has room for more. It is measured in packets, so that one of large frames takes
    /// no longer, and fills no more buffers, than their segments would.
    pub fn has_room(&self) -> bool {
        self.packets < MAX_BURST
    }

    /// Copies a frame from the kernel.
    pub fn add(
        &mut self,
        Received {
            frame,
            offloads,
            truncated,
        }: Received<'_>,
    ) {
        if truncated {
            return self.count_missed(1);
        }
        let is_unfinished = offloads.checksum.is_some() || offloads.segmentation.is_some();
        let len = frame.len();
        let Some(mut offload) = is_unfinished
            .then(|| TxOffload::of(frame, len, offloads))
            .flatten()
        else {
            return self.finish(frame, offloads);
        };
        let (addresses, rest) = frame.split_at(Ethernet::ETHER_TYPE);
        let tag = offloads.vlan.as_ref().map_or(&[][..], |tag| tag);
        match self.pool.frame(&[addresses, tag, rest]) {
            Some(mut frame) => {
                offload.l2_len += tag.len();
                frame.set_tx_offload(offload);
                self.push(frame);
            }
            None => self.count_missed(offload.packets(len) as u64),
        }
    }

    /// Takes a frame from a DPDK device.
    pub fn adopt(&mut self, mut frame: Mbuf) {
        let offloads = frame.take_stated_offloads();
        self.adopt_with(frame, offloads);
    }

    /// Takes a frame in which these `offloads` are left to do.
    pub fn adopt_with(&mut self, mut frame: Mbuf, offloads: Offloads) {
        let len = frame.len();
        if offloads == Offloads::default() {
            self.push(frame);
        } else if let Some(offload) = TxOffload::of(frame.head_mut(), len, offloads) {
            frame.set_tx_offload(offload);
            self.push(frame);
        } else {
            let mut bytes = std::mem::take(&mut self.gathered);
            bytes.clear();
            frame
                .segments()
                .for_each(|part| bytes.extend_from_slice(part));
            self.finish(&mut bytes, offloads);
            self.gathered = bytes;
        }
    }

    pub fn pool(&self) -> Pool {
        self.pool
    }

    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    pub fn count_missed(&mut self, packets: u64) {
        self.missed += packets;
    }

    /// Fills the empty `burst`, and counts what has come.
    pub fn hand_over(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts) {
        burst.extend(self.frames.drain(..self.frames.len().min(burst.capacity())));
        self.packets -= burst.iter().map(Mbuf::packets).sum::<usize>();
        counts[self.port].rx_missed += std::mem::take(&mut self.missed);
        counts.count_rx(self.port, burst);
    }

    fn finish(&mut self, frame: &mut [u8], offloads: Offloads) {
        let keep = |parts: &[&[u8]]| match self.pool.frame(parts) {
            Some(frame) => self.push(frame),
            None => self.count_missed(1),
        };
        if offload::finish(frame, offloads, keep).is_none() {
            self.count_missed(1);
        }
    }

    fn push(&mut self, frame: Mbuf) {
        self.packets += frame.packets();
        self.frames.push_back(frame);
    }
}
