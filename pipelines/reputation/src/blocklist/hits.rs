//! Turns the packets of listed addresses into alerts: one for a connection, and not too many.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use weir_measure::{Metric, Stats, Timestamp};
use weir_packet::FlowKey;

use super::Terms;
use super::recent::Recent;
use crate::Listing;
use crate::token_bucket::{Priority, TokenBucket};

/// A connection that has been silent for this long is taken for a new one.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
/// A sender can start a connection with every packet, and must not fill the log by that.
const ALERTS_A_SECOND: f64 = 1000.0;

static UNREPORTED: Metric = Metric::counter(
    "weir_dnsbl_unreported_packets_total",
    "Packets of listed addresses whose alert was left out, because there were too many.",
);

/// The first packet of a connection with a listed address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BlocklistHit {
    /// When the packet came.
    pub time: Timestamp,
    /// Its addresses and ports.
    pub flow: FlowKey,
    /// The end that is listed.
    pub address: IpAddr,
    /// Where and how.
    pub listing: Listing,
    /// Whether the connection's packets are refused.
    pub blocked: bool,
}

pub struct Hits {
    reported: Recent,
    bucket: TokenBucket,
    /// The address of the last alert. Others may use the bucket's reserve, so it cannot hide them.
    loudest: Option<IpAddr>,
    ready: VecDeque<(BlocklistHit, Terms)>,
    unreported: u64,
}

impl Hits {
    pub fn new() -> Self {
        Self {
            reported: Recent::new(IDLE_TIMEOUT),
            bucket: TokenBucket::new(ALERTS_A_SECOND),
            loudest: None,
            ready: VecDeque::new(),
            unreported: 0,
        }
    }

    #[inline(never)]
    pub fn note(&mut self, hit: BlocklistHit, terms: &Terms) {
        let BlocklistHit {
            time,
            flow,
            address,
            ..
        } = hit;
        if !self.reported.has_in(terms.scope, &flow, time) {
            let priority = if self.loudest == Some(address) {
                Priority::Low
            } else {
                Priority::High
            };
            if !self.bucket.spend(priority, time) {
                self.unreported += 1;
                return;
            }
            self.loudest = Some(address);
            self.ready.push_back((hit, terms.clone()));
        }
        self.reported.note_in(terms.scope, &flow, time);
    }

    #[inline]
    pub fn pop(&mut self) -> Option<(BlocklistHit, Terms)> {
        self.ready.pop_front()
    }

    pub fn report(&self, stats: &mut Stats) {
        stats.add(&UNREPORTED, &[], self.unreported);
    }
}
