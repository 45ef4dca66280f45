//! The block lists, as a worker uses them: on packet buffers, with their alerts bound for the log.

use std::sync::Arc;

use weir_detect::Listed;
use weir_dpdk::{Mbuf, Pool};
use weir_measure::{Stats, Timestamp};
use weir_packet::Link;
use weir_reputation::{Blocklist, BlocklistVerdict};
use weir_switch::Decision;

use super::ledger::QUEUED;
use crate::clock::Moment;
use crate::control::events::EventLog;
use crate::dns::{self, Dns};

type Switched = (Mbuf, Decision);

/// What a worker's checks are set up from.
#[derive(Clone)]
pub struct Lists {
    pub dns: Dns,
    pub events: Arc<EventLog>,
}

pub struct Reputation {
    screen: Blocklist<Switched>,
    events: Arc<EventLog>,
    /// Whether the input can wait. Then the worker waits for each answer, and holds nothing.
    lossless: bool,
    blocks: bool,
    alerts: u64,
}

impl Reputation {
    pub fn new(lists: &Lists, lossless: bool) -> Option<Self> {
        Some(Self {
            screen: lists.dns.screen()?,
            events: lists.events.clone(),
            lossless,
            blocks: lists.dns.holds_packets(),
            alerts: 0,
        })
    }

    /// Rules on a frame, or keeps it until [`Reputation::release`].
    #[inline(never)]
    pub fn check(
        &mut self,
        frame: Mbuf,
        decision: Decision,
        moment: Moment,
    ) -> Option<BlocklistVerdict<Switched>> {
        let now = moment.of(&frame);
        let verdict = match weir_packet::Datagram::of(frame.head(), Link::Ethernet)
            .and_then(|it| self.screen.flow_to_check(&it, now))
        {
            None => return Some(((frame, decision), Ok(()))),
            Some(flow) if self.lossless => {
                Some(((frame, decision), self.screen.check_blocking(&flow, now)))
            }
            Some(flow) => {
                let buffers = frame.len().div_ceil(Pool::SEGMENT_BYTES);
                self.screen.check(&flow, (frame, decision), buffers, now)
            }
        };
        self.raise_alerts();
        verdict
    }

    /// The next frame whose wait is over by `now`.
    #[inline]
    pub fn release(&mut self, now: Timestamp) -> Option<BlocklistVerdict<Switched>> {
        let verdict = self.screen.release(now);
        self.raise_alerts();
        verdict
    }

    /// When every wait that has begun by `now` will be over.
    pub fn deadline(&self, now: Timestamp) -> Timestamp {
        self.screen.deadline(now)
    }

    pub fn is_waiting(&self) -> bool {
        self.screen.is_waiting()
    }

    pub fn report(&self, stats: &mut Stats) {
        self.screen.report(stats);
        stats.add(&QUEUED, &[], self.screen.held() as u64);
        Listed::report(self.alerts, self.blocks, stats);
    }

    #[inline]
    fn raise_alerts(&mut self) {
        while let Some(hit) = self.screen.next_hit() {
            self.alerts += 1;
            self.events.post(dns::alert(hit));
        }
    }
}
