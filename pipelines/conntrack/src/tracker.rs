//! A worker's use of the table: what a `ct` action does to a packet.
//!
//! This is the whole procedure. [`established`] is a shortcut through it for the common case.

mod commit;
mod established;
mod prefetch;

use std::sync::Arc;
use std::time::Duration;

use weir_measure::{Stats, Timestamp};
use weir_packet::DropReason;

pub use self::prefetch::{Hint, Probe};
use crate::config::seconds;
use crate::metrics::{self, Invalid};
use crate::nat::Picker;
use crate::packet::{Content, Network, Parsed};
use crate::table::Entry;
use crate::tcp::{Fit, Peers, Segment};
use crate::tuple::End;
use crate::{Conntrack, CtState, Packet, Phase, Request, Tracked, rewrite};

/// How often a packet starts again because another worker changed its connection first.
const RACES: usize = 8;
const SWEEP_EVERY: Duration = Duration::from_millis(1);
/// A worker looks at this share of the table in a sweep, within these bounds.
const SWEEP_SHARE: u32 = 4096;
const SWEEP_SLOTS: (u32, u32) = (16, 512);

/// What the caller is to do with a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Outcome {
    /// Carry on. An invalid packet does too, and the flows decide.
    Pass,
    /// Its connection could not be committed. To pass it would send it untranslated.
    Drop(DropReason),
}

/// Another worker changed the connection first.
struct Raced;

/// A packet's connection, committed or not, and what the packet is to it.
struct Found {
    entry: Entry,
    is_reply: bool,
    state: CtState,
}

/// One worker's access to a [`Conntrack`].
#[derive(Debug)]
pub struct Tracker {
    table: Arc<Conntrack>,
    /// It changes nothing in the table.
    is_dry: bool,
    picker: Picker,
    /// The time last given, and the same in seconds.
    clock: (Timestamp, u32),
    swept: Timestamp,
    invalid: [u64; Invalid::NAMES.len()],
}

impl Tracker {
    /// A tracker for one worker.
    pub fn new(table: Arc<Conntrack>) -> Self {
        Self {
            picker: Picker::new(table.nat_keys.clone()),
            table,
            is_dry: false,
            clock: Default::default(),
            swept: Timestamp::default(),
            invalid: Default::default(),
        }
    }

    /// A tracker that says what would happen, translates packets, and changes no connection.
    pub fn dry(table: Arc<Conntrack>) -> Self {
        Self {
            is_dry: true,
            ..Self::new(table)
        }
    }

    /// The table.
    pub fn table(&self) -> &Arc<Conntrack> {
        &self.table
    }

    /// Runs a `ct` action on an IPv4 or IPv6 packet.
    ///
    /// `tracked` holds what an earlier `ct` found for this packet, or the default, and gets what
    /// this one finds. Within one zone a packet counts once and is translated once, however many
    /// actions it meets.
    #[inline(always)]
    pub fn track(
        &mut self,
        mut packet: Packet,
        request: &Request,
        now: Timestamp,
        tracked: &mut Tracked,
    ) -> Outcome {
        if now != self.clock.0 {
            self.clock = (now, seconds(now));
        }
        match self.track_established(&mut packet, request, tracked) {
            Some(()) => Outcome::Pass,
            None => self.track_any(packet, request, tracked),
        }
    }

    #[inline(never)]
    fn track_any(
        &mut self,
        mut packet: Packet,
        request: &Request,
        tracked: &mut Tracked,
    ) -> Outcome {
        match Network::of(&packet, request.zone) {
            Some(network) if network.fragment.is_none() => {
                self.track_datagram(&mut packet, network, request, tracked)
            }
            _ => self.reject(Invalid::Malformed, request, tracked),
        }
    }

    fn reject(&mut self, why: Invalid, request: &Request, tracked: &mut Tracked) -> Outcome {
        self.invalid[why as usize] += 1;
        *tracked = Tracked::invalid(request.zone);
        Outcome::Pass
    }

    /// For a whole packet, or a first fragment.
    fn track_datagram(
        &mut self,
        packet: &mut Packet,
        network: Network,
        request: &Request,
        tracked: &mut Tracked,
    ) -> Outcome {
        let is_checked = tracked.state.has(CtState::TRK) && !tracked.state.has(CtState::INV);
        let Some(parsed) = Parsed::new(packet, network, is_checked) else {
            return self.reject(Invalid::Malformed, request, tracked);
        };
        let found = match self.recall(&parsed, request, tracked) {
            Some(found) => Ok(Some(found)),
            None => (0..RACES)
                .find_map(|_| self.find_or_begin(&parsed, request).ok())
                .unwrap_or(Err(DropReason::ConntrackClash)),
        };
        match found {
            Ok(Some(found)) => self.apply(packet, &parsed, request, found, tracked),
            Ok(None) => self.reject(Invalid::NoConnection, request, tracked),
            Err(reason) => Outcome::Drop(reason),
        }
    }

    /// What an earlier `ct` in this zone found, unless other actions have since changed the tuple.
    fn recall(&self, parsed: &Parsed, request: &Request, earlier: &Tracked) -> Option<Found> {
        let is_reply = earlier.is_reply;
        if earlier.zone != request.zone || request.commit && request.force && is_reply {
            return None;
        }
        let entry = self.table.entry_of(earlier.handle?)?;
        let expected = match earlier.is_translated() {
            true => entry.leaving(is_reply),
            false => *entry.arriving(is_reply),
        };
        (expected == parsed.tuple).then_some(Found {
            entry,
            is_reply,
            state: earlier.state,
        })
    }

    /// None for a packet that has no connection and cannot begin one.
    fn find_or_begin(
        &mut self,
        parsed: &Parsed,
        request: &Request,
    ) -> Result<Result<Option<Found>, DropReason>, Raced> {
        let found = self.table.find(&parsed.tuple);
        let Some((entry, is_reply)) = found.filter(|(entry, _)| !entry.is_expired(self.clock.1))
        else {
            return self.begin(parsed, request, None);
        };
        let direction = CtState::RPL.when(is_reply);
        let related = CtState::REL.when(entry.traits.is_related());
        let fit = match &parsed.content {
            Content::Error(_) => None,
            _ if request.commit && request.force && is_reply => Some(Fit::Reopens),
            Content::Tcp(segment) => Some(self.update_tcp(&entry, is_reply, segment)?),
            Content::Other => Some(self.update_other(&entry, is_reply)?),
        };
        let state = match fit {
            None => CtState::REL | direction,
            Some(Fit::Valid) => CtState::EST | direction | related,
            Some(Fit::Opening) => CtState::NEW | related,
            Some(Fit::Reopens) => return self.begin(parsed, request, Some(&entry)),
            Some(Fit::Invalid) => {
                self.invalid[Invalid::OutOfWindow as usize] += 1;
                CtState::INV
            }
        };
        Ok(Ok(Some(Found {
            entry,
            is_reply,
            state,
        })))
    }

    fn update_tcp(&self, entry: &Entry, is_reply: bool, segment: &Segment) -> Result<Fit, Raced> {
        let seen = self.table.peers(entry).ok_or(Raced)?;
        let mut peers = Peers::unpack(seen, is_reply);
        let fit = peers.update(segment);
        if matches!(fit, Fit::Valid | Fit::Opening) && !self.is_dry {
            if !self
                .table
                .swap_peers(entry.slot, seen, peers.pack(is_reply))
            {
                return Err(Raced);
            }
            self.refresh(entry, peers.phase())?;
        }
        Ok(fit)
    }

    fn update_other(&self, entry: &Entry, is_reply: bool) -> Result<Fit, Raced> {
        let is_answered = is_reply
            || entry
                .status
                .phase()
                .is_some_and(|phase| !phase.is_evictable());
        let phase = match (entry.original.is_icmp(), is_answered) {
            (true, true) => Phase::IcmpReply,
            (true, false) => Phase::IcmpFirst,
            (false, true) => Phase::UdpMultiple,
            (false, false) => Phase::UdpSingle,
        };
        self.refresh(entry, phase)?;
        Ok(if is_answered {
            Fit::Valid
        } else {
            Fit::Opening
        })
    }

    fn refresh(&self, entry: &Entry, phase: Phase) -> Result<(), Raced> {
        let is_done = self.is_dry || self.table.refresh(entry, phase, self.clock.1);
        is_done.then_some(()).ok_or(Raced)
    }

    /// Does the rest of what the action asks, once the connection is known.
    fn apply(
        &mut self,
        packet: &mut Packet,
        parsed: &Parsed,
        request: &Request,
        found: Found,
        tracked: &mut Tracked,
    ) -> Outcome {
        let Found {
            mut entry,
            is_reply,
            mut state,
        } = found;
        let labels = (
            request.mark.over(entry.mark),
            request.label.over(entry.label),
        );
        if request.commit && labels != (entry.mark, entry.label) && !state.has(CtState::INV) {
            if !self.is_dry && entry.slot != 0 {
                self.table
                    .write()
                    .relabel(&entry, request.mark, request.label);
            }
            (entry.mark, entry.label) = labels;
        }
        let is_pending = request.nat.is_some() && !state.has(CtState::SNAT | CtState::DNAT);
        if let Some(end) = entry.traits.nat(is_reply).filter(|_| is_pending) {
            rewrite::translate(packet, parsed, &entry.leaving(is_reply), end);
            state |= translated(end);
        }
        *tracked = Tracked {
            state: state | CtState::TRK,
            zone: request.zone,
            mark: entry.mark,
            label: entry.label,
            original: entry.master,
            handle: entry.handle(),
            is_reply,
        };
        Outcome::Pass
    }

    /// Removes some of the connections that have expired. Call it between bursts, and when idle: it
    /// does a bounded amount of work, at most once a millisecond.
    #[inline]
    pub fn expire(&mut self, now: Timestamp) {
        let slots = self.table.slots();
        if slots > 0 && (now < self.swept || now >= self.swept + SWEEP_EVERY) {
            self.sweep(slots, now);
        }
    }

    #[inline(never)]
    fn sweep(&mut self, slots: u32, now: Timestamp) {
        // An idle worker calls less often, and does more each time.
        let due = now
            .since(self.swept)
            .as_millis()
            .clamp(1, SWEEP_SHARE.into()) as u32;
        let share = (slots / SWEEP_SHARE + 1).saturating_mul(due);
        self.swept = now;
        self.table
            .write()
            .expire(share.clamp(SWEEP_SLOTS.0, SWEEP_SLOTS.1), seconds(now));
    }

    /// Adds this worker's counters. Those of the table are in [`Conntrack::report`].
    pub fn report(&self, stats: &mut Stats) {
        for (reason, count) in Invalid::NAMES.into_iter().zip(self.invalid) {
            stats.add(&metrics::INVALID, &[("reason", reason)], count);
        }
    }
}

#[inline(always)]
fn translated(end: End) -> CtState {
    match end {
        End::Src => CtState::SNAT,
        End::Dst => CtState::DNAT,
    }
}
