//! Looks a frame's remote addresses up in the DNS blocklists.
//!
//! That costs the same for every frame, so it is no job of the surge queue. A frame waits only for
//! the answer to a lookup.

use weir_detect::{Listed, Mode, Scope, Verdict};
use weir_measure::{Stats, Timestamp};
use weir_packet::{Datagram, DropReason, Offsets};
use weir_reputation::{Blocklist, Terms};
use weir_switch::{Decision, Switch};

use crate::context::Context;
use crate::frame::PacketBuffer;
use crate::io::Io;
use crate::next::{Awaited, Classified, Next};
use crate::scheduler::Ticket;

pub(crate) struct Blocklists {
    blocklist: Blocklist<Ticket>,
    /// Those that were allowed, and those that were blocked.
    alerts: [u64; 2],
}

impl Blocklists {
    pub fn new(blocklist: Blocklist<Ticket>) -> Self {
        Self {
            blocklist,
            alerts: [0; 2],
        }
    }

    /// `offsets` are the frame's, if it has been parsed.
    #[inline(never)]
    pub fn start<F: PacketBuffer>(
        &mut self,
        packet: &Classified<F>,
        offsets: Option<&Offsets>,
        scope: Option<&Scope>,
        cx: &mut Context<'_, F, impl Io<F>>,
    ) -> Next<'static> {
        let (frame, now) = (&packet.frame, cx.now.arrival_of(&packet.frame));
        // An exempt frame takes this way only to stay behind earlier ones.
        let is_checked = packet.decision.inspect()
            || (cx.scheduler.as_ref()).is_some_and(|scheduler| scheduler.has_lookup_before(frame));
        let datagram = match offsets {
            _ if !is_checked => None,
            Some(offsets) if frame.head().len() == frame.len() => {
                Datagram::at(frame.head(), offsets)
            }
            _ => Datagram::of(frame.head(), frame.link()),
        };
        let Some(flow) = datagram.and_then(|it| self.blocklist.flow_to_check(&it, now)) else {
            return Next::Inspection;
        };
        let terms = self.terms_in(scope);
        let mut check = || match &cx.scheduler {
            None => Some(self.blocklist.check_blocking_on(&terms, &flow, now)),
            Some(scheduler) => (self.blocklist)
                .check_on(&terms, &flow, scheduler.next_ticket(), frame.buffers(), now)
                .map(|(_, verdict)| verdict),
        };
        // The lists count each packet. All of a frame's have one answer, for which they wait as one.
        let verdict = (0..frame.packets()).try_fold(Ok(()), |_, _| check());
        self.raise_alerts(Some(frame), cx.io);
        verdict.map_or(Next::Freeze(Awaited::Lookup), |it| {
            obey(packet.decision, it)
        })
    }

    #[inline]
    fn terms_in(&self, scope: Option<&Scope>) -> Terms {
        let usual = self.blocklist.usual_terms();
        let Some(scope) = scope else {
            return usual;
        };
        Terms {
            is_inline: (scope.mode).map_or(usual.is_inline, |mode| mode == Mode::Ips),
            scope: scope.id,
            iface_id: scope.iface_id().cloned(),
        }
    }

    /// The next packet whose lookup has ended by `time`. It leaves by the tables that are now in force.
    #[inline]
    pub fn resume<F: PacketBuffer>(
        &mut self,
        time: Timestamp,
        switch: &mut Switch,
        cx: &mut Context<'_, F, impl Io<F>>,
    ) -> Option<(Classified<F>, Next<'static>)> {
        let released = self.blocklist.release(time);
        self.raise_alerts(None, cx.io);
        let (ticket, verdict) = released?;
        let Classified { frame, decision } = cx.scheduler.as_mut()?.redeem(ticket);
        let decision = switch.revalidate(decision, &frame, cx.now.time());
        Some((Classified { frame, decision }, obey(decision, verdict)))
    }

    /// When every wait that has begun by `now` will be over.
    pub fn deadline(&self, now: Timestamp) -> Timestamp {
        self.blocklist.deadline(now)
    }

    /// Whether a frame or an alert waits for a list's answer.
    pub fn is_waiting(&self) -> bool {
        self.blocklist.is_waiting()
    }

    pub fn report(&self, stats: &mut Stats) {
        self.blocklist.report(stats);
        for blocked in [false, true] {
            Listed::report(self.alerts[usize::from(blocked)], blocked, stats);
        }
    }

    #[inline]
    fn raise_alerts<F>(&mut self, frame: Option<&F>, io: &mut impl Io<F>) {
        while let Some((hit, terms)) = self.blocklist.next_hit_with_terms() {
            let listed = Listed {
                address: hit.address,
                zone: hit.listing.zone.to_string(),
                code: hit.listing.code,
                blocked: hit.blocked,
            };
            self.alerts[usize::from(hit.blocked)] += 1;
            io.log(
                listed.alert(&hit.flow, hit.time).at_port(terms.iface_id),
                frame,
            );
        }
    }
}

/// The lists have no say over an exempt frame, but one that found no room to wait cannot overtake.
fn obey(decision: Decision, verdict: Result<(), DropReason>) -> Next<'static> {
    match verdict {
        Err(reason) if decision.inspect() || reason == DropReason::NoRoom => {
            Next::Actions(Verdict::Drop(reason))
        }
        _ => Next::Inspection,
    }
}
