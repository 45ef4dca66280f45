//! A worker's use of the table: what a `ct` action does to a packet.
//!
//! This is the whole procedure. [`established`] is a shortcut through it for the common case.

mod commit;
mod established;
mod fragments;
mod helpers;
mod prefetch;
mod sweep;

use std::sync::Arc;

use weir_measure::{Stats, Timestamp};
use weir_packet::DropReason;

pub use self::fragments::DatagramId;
use self::fragments::FirstFragments;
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

/// What the caller is to do with a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Outcome {
    /// Carry on. An invalid packet does too, and the flows decide.
    Pass,
    /// Its connection could not be committed. To pass it would send it untranslated.
    Drop(DropReason),
    /// Carry on with [`Tracker::replacement`] in its place: a helper has rewritten its data.
    Replace,
    /// It is a fragment, and the first of [`Tracker::datagram`] has not come. Nothing has been done
    /// to it. Let it [wait](crate::Waiting).
    Wait,
    /// Carry on. It is the first fragment of [`Tracker::datagram`], so then track those that wait again.
    Release,
}

/// Why a packet has no connection.
enum Failure {
    /// Another worker changed it first.
    Raced,
    /// It has none, and cannot begin one.
    NoConnection,
    Refused(DropReason),
}

/// A packet's connection, committed or not, and what the packet is to it.
struct Found {
    entry: Entry,
    is_reply: bool,
    state: CtState,
    /// An earlier `ct` has counted the packet.
    is_recalled: bool,
}

/// One worker's access to a [`Conntrack`].
#[derive(Debug)]
pub struct Tracker {
    table: Arc<Conntrack>,
    /// It changes nothing in the table.
    is_dry: bool,
    /// The connection that it has last pretended to commit.
    pretended: Option<Box<Entry>>,
    ignores_windows: bool,
    picker: Picker,
    fragments: FirstFragments,
    replacement: Vec<u8>,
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
            pretended: None,
            ignores_windows: false,
            fragments: FirstFragments::default(),
            replacement: Vec::new(),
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

    /// The same for packets that are made up, and so have no sequence numbers.
    pub fn dry_without_windows(table: Arc<Conntrack>) -> Self {
        Self {
            ignores_windows: true,
            ..Self::dry(table)
        }
    }

    /// The table.
    pub fn table(&self) -> &Arc<Conntrack> {
        &self.table
    }

    /// After [`Outcome::Replace`]: the new packet, from its IP header on, with finished checksums.
    pub fn replacement(&self) -> &[u8] {
        &self.replacement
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
        match self.track_if_established(&mut packet, request, now, tracked) {
            true => Outcome::Pass,
            false => self.track_any(packet, request, tracked),
        }
    }

    /// The same for the commonest packets of established connections, which always [pass](Outcome::Pass).
    /// For any other it does nothing, and returns false.
    #[inline(always)]
    pub fn track_if_established(
        &mut self,
        packet: &mut Packet,
        request: &Request,
        now: Timestamp,
        tracked: &mut Tracked,
    ) -> bool {
        if now != self.clock.0 {
            self.clock = (now, seconds(now));
        }
        self.track_established(packet, request, tracked).is_some()
    }

    #[inline(never)]
    fn track_any(
        &mut self,
        mut packet: Packet,
        request: &Request,
        tracked: &mut Tracked,
    ) -> Outcome {
        let Some(network) = Network::of(&packet, request.zone) else {
            return self.reject(Invalid::Malformed, request, tracked);
        };
        match network.fragment {
            None => self.track_datagram(&mut packet, network, request, tracked),
            Some(fragment) => self.track_fragment(&mut packet, network, fragment, request, tracked),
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
        let mut found = self.recall(&parsed, request, tracked).ok_or(Failure::Raced);
        for _ in 0..RACES {
            if let Err(Failure::Raced) = found {
                found = self.find_or_begin(&parsed, request);
            }
        }
        match found {
            Ok(found) => self.apply(packet, &parsed, request, found, tracked),
            Err(Failure::NoConnection) => self.reject(Invalid::NoConnection, request, tracked),
            Err(Failure::Refused(reason)) => Outcome::Drop(reason),
            Err(Failure::Raced) => Outcome::Drop(DropReason::ConntrackClash),
        }
    }

    /// What an earlier `ct` in this zone found, unless other actions have since changed the tuple.
    fn recall(&self, parsed: &Parsed, request: &Request, earlier: &Tracked) -> Option<Found> {
        let is_reply = earlier.is_reply;
        if earlier.zone != request.zone || request.commit && request.force && is_reply {
            return None;
        }
        let entry = match earlier.handle {
            Some(handle) => self.table.entry_of(handle)?,
            None => *(self.pretended.as_deref()).filter(|_| earlier.state.has(CtState::NEW))?,
        };
        let expected = match earlier.is_translated() {
            true => entry.leaving(is_reply),
            false => *entry.arriving(is_reply),
        };
        (expected == parsed.tuple).then_some(Found {
            entry,
            is_reply,
            state: earlier.state,
            is_recalled: true,
        })
    }

    fn find_or_begin(&mut self, parsed: &Parsed, request: &Request) -> Result<Found, Failure> {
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
        Ok(Found {
            entry,
            is_reply,
            state,
            is_recalled: false,
        })
    }

    fn update_tcp(&self, entry: &Entry, is_reply: bool, segment: &Segment) -> Result<Fit, Failure> {
        let seen = self.table.peers(entry).ok_or(Failure::Raced)?;
        let mut peers = Peers::unpack(seen, is_reply);
        if self.ignores_windows {
            return Ok(peers.fit_by_flags(segment).unwrap_or(Fit::Valid));
        }
        let fit = peers.update(&self.unskewed(entry, is_reply, *segment));
        if matches!(fit, Fit::Valid | Fit::Opening) && !self.is_dry {
            if !self
                .table
                .swap_peers(entry.slot, seen, peers.pack(is_reply))
            {
                return Err(Failure::Raced);
            }
            self.refresh(entry, peers.phase())?;
        }
        Ok(fit)
    }

    fn update_other(&self, entry: &Entry, is_reply: bool) -> Result<Fit, Failure> {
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

    fn refresh(&self, entry: &Entry, phase: Phase) -> Result<(), Failure> {
        let is_done = self.is_dry || self.table.refresh(entry, phase, self.clock.1);
        is_done.then_some(()).ok_or(Failure::Raced)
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
            is_recalled,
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
        let nat = entry.traits.nat(is_reply);
        if let Some(end) = nat.filter(|_| is_pending) {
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
        let is_due = if nat.is_some() {
            is_pending
        } else {
            !is_recalled
        };
        match entry.traits.alg().is_some() && is_due && !state.has(CtState::INV) && !self.is_dry {
            true => self.help(packet, parsed, &entry, is_reply),
            false => Outcome::Pass,
        }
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
