//! Gives every fragment of a datagram the state and the addresses that its first one got.
//!
//! Nothing is reassembled. The first fragment is tracked as a packet is, and what became of it is
//! remembered for each `ct` that it meets. A later one that comes sooner has to [wait](crate::Waiting).

use std::collections::VecDeque;

use ahash::AHashMap;
use weir_packet::header::{Tcp, ip_proto};
use weir_packet::{DropReason, Fragment};

use super::{Outcome, Tracker};
use crate::metrics::Invalid;
use crate::packet::Network;
use crate::{CtState, Packet, Request, Tracked, Tuple, rewrite};

/// Far fewer than a sender has ids, so that one is forgotten before it is used again.
const REMEMBERED: usize = 4096;
const SECONDS: u32 = 15;

/// One datagram at one `ct` action.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct DatagramId {
    /// Without ports.
    tuple: Tuple,
    id: u32,
    // These tell apart the actions that it meets in one zone.
    commits: bool,
    earlier: CtState,
}

/// What became of a first fragment.
#[derive(Clone, Copy, Debug)]
struct First {
    tracked: Tracked,
    /// Has the addresses with which it left.
    left_as: Tuple,
    dropped: Option<DropReason>,
    /// A later fragment that began before this could overwrite the header that was judged (RFC 1858).
    header_len: usize,
    time: u32,
}

#[derive(Debug, Default)]
pub(super) struct FirstFragments {
    by_id: AHashMap<DatagramId, First>,
    order: VecDeque<DatagramId>,
    latest: DatagramId,
}

impl FirstFragments {
    fn remember(&mut self, first: First) {
        if self.by_id.insert(self.latest, first).is_none() {
            if self.order.len() == REMEMBERED
                && let Some(oldest) = self.order.pop_front()
            {
                self.by_id.remove(&oldest);
            }
            self.order.push_back(self.latest);
        }
    }
}

impl Tracker {
    /// That of the fragment last tracked.
    pub fn datagram(&self) -> DatagramId {
        self.fragments.latest
    }

    pub(super) fn track_fragment(
        &mut self,
        packet: &mut Packet,
        network: Network,
        fragment: Fragment,
        request: &Request,
        tracked: &mut Tracked,
    ) -> Outcome {
        self.fragments.latest = DatagramId {
            tuple: network.tuple,
            id: fragment.id,
            commits: request.commit,
            earlier: tracked.state.when(tracked.zone == request.zone),
        };
        if fragment.offset == 0 {
            return self.track_first(packet, network, request, tracked);
        }
        let first = self.fragments.by_id.get(&self.fragments.latest);
        let Some(&first) = first.filter(|first| first.time.abs_diff(self.clock.1) <= SECONDS)
        else {
            return Outcome::Wait;
        };
        let offset = usize::from(fragment.offset);
        if offset < first.header_len || offset + network.payload.len() > u16::MAX.into() {
            return self.reject(Invalid::Malformed, request, tracked);
        }
        if let Some(reason) = first.dropped {
            return Outcome::Drop(reason);
        }
        if first.left_as != network.tuple {
            rewrite::set_addresses(packet.bytes, &network, &first.left_as);
        }
        *tracked = first.tracked;
        Outcome::Pass
    }

    fn track_first(
        &mut self,
        packet: &mut Packet,
        network: Network,
        request: &Request,
        tracked: &mut Tracked,
    ) -> Outcome {
        let transport = &packet.bytes[network.present(packet.bytes)];
        let header_len = match network.tuple.proto() {
            ip_proto::TCP => Tcp::new(transport).map_or(0, |tcp| tcp.header_len()),
            _ => 0,
        };
        let arrived_as = network.tuple;
        let dropped = match self.track_datagram(packet, network, request, tracked) {
            Outcome::Drop(reason) => Some(reason),
            _ => None,
        };
        self.fragments.remember(First {
            tracked: *tracked,
            left_as: Network::of(packet, request.zone).map_or(arrived_as, |network| network.tuple),
            dropped,
            header_len,
            time: self.clock.1,
        });
        dropped.map_or(Outcome::Release, Outcome::Drop)
    }
}
