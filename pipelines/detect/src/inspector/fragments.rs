//! Joins fragments, and keeps a datagram that was stopped from being completed after all.
//!
//! Fragments are forwarded as they come, but for the one that completes their datagram. If that is
//! dropped, the receiver holds the rest and would take a copy of it, which to the defragmenter is the
//! start of another datagram. So such a datagram is remembered for as long as a receiver waits.

use std::time::Duration;

use weir_measure::Timestamp;
use weir_packet::header::{has_ports, ports};
use weir_stream::{Defragmented, Fragment, Tuple};

use super::Inspector;
use super::call::Call;
use super::frame::endpoints;
use super::job::Headers;
use crate::event::{Body, Event};
use crate::hosts::{Entry, HostTable};
use crate::limit::Limit;
use crate::{Disposition, DropReason, Mode, Verdict};

/// The longest that RFC 1122 recommends for a receiver to hold fragments.
const REASSEMBLY_TIMEOUT: Duration = Duration::from_secs(120);

/// The endpoints of the datagram whose first fragment this is.
fn first_fragments_tuple(outermost: &[u8], headers: &Headers) -> Option<Tuple> {
    let (bytes, layers) = (headers.offsets.frame.of(outermost), &headers.layers);
    let ip = (layers.ip).filter(|ip| has_ports(ip.proto))?;
    let [src_port, dst_port] = ports(ip.proto, ip.payload.of(bytes));
    (ip.fragment?.offset == 0).then_some(Tuple {
        src_port,
        dst_port,
        ..endpoints(bytes, layers)?
    })
}

impl Inspector {
    /// Gives the datagram that `fragment` completes.
    pub(super) fn join(
        &mut self,
        fragment: &Fragment<'_>,
        outermost: &[u8],
        headers: &Headers,
        call: &mut Call<'_>,
    ) -> Option<Vec<u8>> {
        let is_inline = self.worker.settings.mode == Mode::Ips;
        let datagram = is_inline.then(|| self.defragmenter.datagram_of(fragment));
        if let Some(datagram) = datagram {
            if self.is_stopped(datagram, call.time) {
                self.discard(DropReason::Rule);
            } else if self.begins_in_blocked_connection(outermost, headers, call.time) {
                self.set_stopped(datagram, true, call.time);
                self.discard(DropReason::Rule);
            } else if call.time < self.fragments_dropped_until {
                self.discard(DropReason::Limit);
            }
            if self.work.verdict != Verdict::Forward {
                return None;
            }
        }
        let evicted = self.defragmenter.evicted();
        let outcome = self.defragmenter.insert(fragment, call.time);
        if self.defragmenter.evicted() > evicted {
            self.report_evicted_datagrams(self.defragmenter.evicted() - evicted, call);
        }
        match outcome {
            Defragmented::Complete(joined) => {
                // Its job may yet be shed, so it counts as stopped until it is forwarded.
                datagram.inspect(|&datagram| self.set_stopped(datagram, true, call.time));
                self.work.datagrams.extend(datagram);
                return Some(joined);
            }
            Defragmented::Held => {}
            Defragmented::Conflict => {
                self.report_overlap(outermost, headers, call);
                self.discard(DropReason::Overlap);
            }
        }
        None
    }

    /// Whether it is of a datagram that was stopped, or the first of one in a blocked connection.
    pub(super) fn is_fragment_blocked(
        &self,
        outermost: &[u8],
        headers: &Headers,
        now: Timestamp,
    ) -> bool {
        (headers.fragment(headers.offsets.frame.of(outermost)))
            .is_some_and(|it| self.is_stopped(self.defragmenter.datagram_of(&it), now))
            || self.begins_in_blocked_connection(outermost, headers, now)
    }

    fn begins_in_blocked_connection(
        &self,
        outermost: &[u8],
        headers: &Headers,
        now: Timestamp,
    ) -> bool {
        first_fragments_tuple(outermost, headers).is_some_and(|tuple| {
            let locator = self.locate_as(&tuple, headers, now);
            self.standing_disposition(&tuple, &locator, now) == Disposition::Drop
        })
    }

    fn is_stopped(&self, datagram: u64, now: Timestamp) -> bool {
        (self.worker.settings.hosts).update(HostTable::Datagrams, datagram, now, |it| it.is_some())
    }

    pub(super) fn set_stopped(&self, datagram: u64, is_stopped: bool, now: Timestamp) {
        let entry = is_stopped.then_some(Entry {
            until: now + REASSEMBLY_TIMEOUT,
            count: 1,
        });
        (self.worker.settings.hosts).update(HostTable::Datagrams, datagram, now, |it| *it = entry);
    }

    /// Any later fragment could complete one of them, so failing closed drops them all for a while.
    #[cold]
    fn report_evicted_datagrams(&mut self, count: u64, call: &mut Call<'_>) {
        let (limit, blocked) = (Limit::Fragments, self.worker.drops_over_limit());
        if blocked {
            self.fragments_dropped_until = call.time + REASSEMBLY_TIMEOUT;
        }
        if self.worker.counts.reach_limit(limit, count, call.time) {
            let body = Body::Uninspected { limit, blocked };
            call.events.emit(Event::new(call.time, None, body));
        }
    }
}
