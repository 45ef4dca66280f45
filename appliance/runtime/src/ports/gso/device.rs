//! Takes in the frames of a DPDK device, of which a guest or a hypervisor may have left some unfinished.

use std::collections::VecDeque;

use weir_dpdk::Mbuf;
use weir_switch::PortId;

use super::rx::Arrivals;
use crate::ports::opened::PortEnv;
use crate::ports::queue::{PortCounts, RxQueue, Volume};

/// How many frames are asked for while they are large. A whole burst of those would outgrow the cache.
const FEW: usize = 4;

/// Wraps an rx queue that gives frames as its driver does, and counts none.
pub struct Adopting {
    queue: Box<dyn RxQueue>,
    port: PortId,
    /// Whether the device has been asked to verify checksums, and can.
    verifies: bool,
    /// Received, and not looked at yet. They are cut only as bursts have room.
    unread: VecDeque<Mbuf>,
    arrivals: Arrivals,
    /// Takes the place of the burst while frames are large.
    few: Vec<Mbuf>,
    expects_large: bool,
}

impl Adopting {
    pub fn around(queue: Box<dyn RxQueue>, verifies: bool, env: &PortEnv) -> Box<dyn RxQueue> {
        Box::new(Self {
            queue,
            port: env.port,
            verifies,
            unread: VecDeque::new(),
            arrivals: Arrivals::new(env),
            few: Vec::with_capacity(FEW),
            expects_large: false,
        })
    }
}

impl RxQueue for Adopting {
    fn receive(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts) {
        if self.unread.is_empty() && self.arrivals.is_empty() {
            let frames = if self.expects_large {
                &mut self.few
            } else {
                &mut *burst
            };
            self.queue.receive(frames, counts);
            if let Some(bytes) = Mbuf::screen(frames, self.port.0, self.verifies)
                && !self.expects_large
            {
                let packets = burst.len() as u64;
                return counts[self.port].rx += Volume { packets, bytes };
            }
            self.expects_large = frames.iter().any(Mbuf::is_chained);
            self.unread.extend(frames.drain(..));
        }
        while self.arrivals.has_room()
            && let Some(frame) = self.unread.pop_front()
        {
            self.arrivals.adopt(frame);
        }
        self.arrivals.hand_over(burst, counts);
    }
}
