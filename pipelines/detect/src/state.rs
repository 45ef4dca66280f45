//! What inspection keeps with each connection.
//!
//! Most connections are idle or encrypted, so all but a few bytes of it are made on demand.

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::num::NonZeroU32;
use std::ops::Range;

use safe_arch::prefetch_t0;
use weir_measure::{Cycles, Timestamp};
use weir_protocols::{Buffer, BufferSet, EventSet, Progress, Recognition, Session};
use weir_stream::{Attached, Side, Window};

use crate::anomalies::TcpWatch;
use crate::decision::{Decision, Kind};
use crate::elephant::RateTracker;
use crate::engine::RuleRef;
use crate::event::History;
use crate::hosts::Entry;
use crate::pending::Parked;
use crate::reload::Generation;
use crate::rule_map::RuleMap;
use crate::variables::Variables;
use crate::verdict::Disposition;

/// A stall of the worker looks like a costly packet, so no more than this is held against a connection.
const MAX_DEBT: u64 = 1 << 20;

#[derive(Debug, Default)]
pub(crate) struct State {
    pub session: Session<TransactionState>,
    pub detail: Option<Box<Detail>>,
    /// The cycles by which recent packets overran their estimates. Shedding pays it off too, and has
    /// only a shared reference.
    debt: Cell<u32>,
    /// The memory that it held when last counted. Most packets change nothing, and need not look.
    memuse: u32,
    /// These two spare most packets a look at `detail`.
    pub tagged: bool,
    has_parked: bool,
    /// What rules have decided about the rest of it.
    pub decision: Decision,
    /// By side: the rules that its last packet met.
    pub generations: [Generation; 2],
    /// By side: the protocol for which the rules about the protocol alone have been tried.
    pub recognised: [Recognition; 2],
    pub alerted: bool,
    /// An event has said that a rule dropped a packet of it.
    pub has_drop_event: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Detail {
    /// By sender.
    pub streams: [RawStream; 2],
    /// Who sent the latest bytes.
    pub last_sender: Option<Side>,
    /// The ids of the flowbits that are set.
    pub bits: Vec<u64>,
    pub numbers: Vec<(u64, u32)>,
    pub tag: Option<(TagUnit, Entry)>,
    /// By direction: a rule has asked for all its files to be stored.
    pub stores_files: [bool; 2],
    pub history: Option<Box<History>>,
    pub rare: Option<Box<RareState>>,
    /// Only if the events of streams are asked for.
    pub tcp_watch: Option<Box<TcpWatch>>,
    /// Work that a job began and has not finished. It comes before the connection's next packet.
    parked: Option<Box<Parked>>,
}

impl Detail {
    #[inline]
    fn heap_bytes(&self) -> usize {
        size_of::<Self>()
            + self
                .streams
                .iter()
                .map(RawStream::heap_bytes)
                .sum::<usize>()
            + size_of_val(&self.bits[..])
            + size_of_val(&self.numbers[..])
            + self.history.as_deref().map_or(0, History::heap_bytes)
            + self.rare.as_deref().map_or(0, RareState::heap_bytes)
            + self.tcp_watch.as_deref().map_or(0, size_of_val)
            + self.parked.as_deref().map_or(0, Parked::heap_bytes)
    }
}

/// What the keywords that few rules have keep with a connection.
#[derive(Debug, Default)]
pub(crate) struct RareState {
    pub variables: Variables,
    /// By side.
    pub rates: [RateTracker; 2],
    /// The ids of the open transactions that get no record.
    pub unlogged: Vec<u64>,
    /// The exchanges whose requests got none, and whose answers are yet to come.
    pub unlogged_answers: VecDeque<u16>,
    /// A rule has asked for the server's certificates, and they have not been stored yet.
    pub stores_certificates: bool,
}

impl RareState {
    fn heap_bytes(&self) -> usize {
        size_of::<Self>()
            + self.variables.heap_bytes()
            + self
                .rates
                .iter()
                .map(RateTracker::heap_bytes)
                .sum::<usize>()
            + size_of_val(&self.unlogged[..])
            + self.unlogged_answers.capacity() * size_of::<u16>()
    }
}

/// What a tag's count counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum TagUnit {
    Packets,
    Bytes,
}

impl TagUnit {
    /// Charges a frame to a tag, and says whether the tag covers it.
    pub fn spend(self, tag: &mut Entry, frame_len: usize, now: Timestamp) -> bool {
        let covered = tag.count > 0 && now < tag.until;
        tag.count = tag.count.saturating_sub(if self == Self::Bytes {
            frame_len as u32
        } else {
            1
        });
        covered
    }
}

/// One side's raw bytes. Offsets count from the start of the stream.
#[derive(Debug, Default)]
pub(crate) struct RawStream {
    pub window: Window,
    /// Where the bytes since the last gap start.
    pub run_start: u64,
    /// Where the bytes since the other side last sent start.
    pub turn_start: u64,
    /// Where the latest segment lies, if it arrived in order.
    pub segment: Range<u64>,
    /// How much of the window is kept in this turn, once it has grown enough for that to matter.
    pub lookback: Option<NonZeroU32>,
    pub rule_states: RuleMap<StreamRuleState>,
    /// The rules that also read a transaction, and whose part about these bytes matched in this turn.
    pub stream_matches: RuleMap<()>,
    /// The rules that have matched a frame or wait for more of it, by its id.
    pub frame_rules: BTreeMap<u64, RuleMap<MatchState>>,
}

impl RawStream {
    pub fn end(&self) -> u64 {
        self.window.offset() + self.window.bytes().len() as u64
    }

    #[inline]
    fn heap_bytes(&self) -> usize {
        // Even an empty tree takes some time to walk, and this runs for most packets.
        let of_frames = match self.frame_rules.is_empty() {
            true => 0,
            false => self.frame_rules.values().map(RuleMap::heap_bytes).sum(),
        };
        let of_rules = self.rule_states.heap_bytes() + self.stream_matches.heap_bytes();
        self.window.heap_bytes() + of_rules + of_frames
    }

    pub fn has_provisional_match(&self) -> bool {
        self.rule_states
            .iter()
            .any(|(_, stored)| stored.state == MatchState::Provisional)
    }
}

/// Why a rule is remembered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MatchState {
    /// There is nothing to try until its literal is seen again.
    Idle,
    /// More bytes could complete a match.
    NeedsData,
    /// A flowbit or the like stands in its way.
    AwaitsCondition,
    /// It matches unless more bytes come.
    Provisional,
    /// It has matched this transaction or frame.
    Matched,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct StreamRuleState {
    pub state: MatchState,
    /// A match in the bytes before this offset has been reported.
    pub floor: u64,
    /// It is forgotten once the usual lookback has passed this offset.
    pub until: u64,
}

/// How far inspection has come with a transaction, by direction.
#[derive(Debug, Default)]
pub(crate) struct TransactionState(pub [DirectionState; 2]);

#[derive(Debug, Default)]
pub(crate) struct DirectionState {
    /// The buffers that the prefilter has seen all of.
    pub scanned: BufferSet,
    /// For each buffer that it has seen some of: the instance to go on with, and the bytes seen of it.
    pub cursors: Vec<(Buffer, usize, usize)>,
    /// What had happened when the waiting rules were last tried.
    pub seen: (Progress, EventSet),
    pub rule_states: RuleMap<MatchState>,
    /// For each rule on files that has matched: how many files had begun. It can match a later one too.
    pub files_matched: RuleMap<u8>,
}

impl DirectionState {
    /// Whether a rule has matched, and nothing has come that it could match again.
    pub fn is_spent(&self, rule: RuleRef, files_begun: u8) -> bool {
        self.rule_states.get(rule) == Some(MatchState::Matched)
            && (self.files_matched.get(rule)).is_none_or(|files| files == files_begun)
    }
}

impl TransactionState {
    pub fn heap_bytes(&self) -> usize {
        self.0
            .iter()
            .map(|half| half.rule_states.heap_bytes() + half.files_matched.heap_bytes())
            .sum()
    }
}

impl State {
    pub fn detail(&mut self) -> &mut Detail {
        self.detail.get_or_insert_default()
    }

    #[inline]
    pub fn rare(&self) -> Option<&RareState> {
        self.detail.as_ref()?.rare.as_deref()
    }

    pub fn rare_mut(&mut self) -> &mut RareState {
        self.detail().rare.get_or_insert_default()
    }

    /// The raw bytes that `side` has sent, if any are kept.
    #[inline]
    pub fn stream_mut(&mut self, side: Side) -> Option<&mut RawStream> {
        Some(&mut self.detail.as_mut()?.streams[side.index()])
    }

    pub fn parked(&self) -> Option<&Parked> {
        self.detail
            .as_ref()
            .filter(|_| self.has_parked)?
            .parked
            .as_deref()
    }

    pub fn park(&mut self, parked: Parked) {
        (self.detail().parked, self.has_parked) = (Some(Box::new(parked)), true);
        self.update_memuse();
    }

    /// `count` is of the connections that have had work parked.
    pub fn unpark(&mut self, count: &mut usize) -> Option<Box<Parked>> {
        *count -= usize::from(std::mem::take(&mut self.has_parked));
        self.detail.as_mut()?.parked.take()
    }

    #[inline]
    pub fn disposition(&self) -> Disposition {
        self.decision.disposition()
    }

    /// Takes its decision back. Returns whether its streams had been stopped, and have to start anew.
    pub fn lift(&mut self) -> bool {
        let was_opaque = self.is_opaque();
        (self.decision, self.has_drop_event) = Default::default();
        if was_opaque {
            self.session.clear();
            self.free_streams();
        }
        was_opaque
    }

    /// Whether no more of its payload is read: a rule has decided, or it is encrypted.
    #[inline]
    pub fn is_opaque(&self) -> bool {
        match self.decision.kind() {
            Kind::None => self.session.is_encrypted() && !self.session.is_parsing(),
            Kind::PassAndLog => !self.session.is_parsing(),
            _ => true,
        }
    }

    /// What is added to the estimate of the connection's next bytes.
    pub fn surcharge(&self) -> Cycles {
        Cycles(u64::from(self.debt.get() / 2))
    }

    /// Notes that a packet cost `overrun` more than it seemed to. Older overruns count for half.
    pub fn charge(&self, overrun: Cycles) {
        self.debt.set(
            (Cycles(u64::from(self.debt.get() / 2)) + overrun)
                .0
                .min(MAX_DEBT) as u32,
        );
    }

    /// Whether ending the connection would leave something to inspect.
    pub fn is_unsettled(&self) -> bool {
        let waits = |detail: &Detail| {
            detail.parked.is_some() || detail.streams.iter().any(RawStream::has_provisional_match)
        };
        self.session.transactions().next().is_some()
            || self.session.marks_frames()
            || self.detail.as_deref().is_some_and(waits)
    }

    /// Frees the raw bytes, and whatever else is kept if nothing is left in it.
    pub fn free_streams(&mut self) {
        if let Some(detail) = &mut self.detail {
            detail.streams = Default::default();
        }
        self.detail.take_if(|detail| {
            detail.bits.is_empty()
                && detail.numbers.is_empty()
                && detail.tag.is_none()
                && detail.history.is_none()
                && detail.rare.is_none()
                && detail.tcp_watch.is_none()
                && detail.parked.is_none()
        });
    }

    /// Counts its memory again.
    #[inline]
    pub fn update_memuse(&mut self) {
        let detail = self.detail.as_deref().map_or(0, Detail::heap_bytes);
        let detect_state: usize = self
            .session
            .transactions_mut()
            .map(|(_, detect_state)| detect_state.heap_bytes())
            .sum();
        self.memuse = (self.session.heap_bytes() + detect_state + detail)
            .try_into()
            .unwrap_or(u32::MAX);
    }
}

impl Attached for State {
    #[inline]
    fn heap_bytes(&self) -> usize {
        self.memuse as usize
    }

    #[inline]
    fn prefetch(&self) {
        self.session.prefetch();
        if let Some(detail) = self.detail.as_deref() {
            prefetch_t0(&detail.last_sender);
            for stream in &detail.streams {
                prefetch_t0(&stream.window);
                prefetch_t0(&stream.segment);
                prefetch_t0(&stream.rule_states);
            }
        }
    }

    #[inline]
    fn is_pinned(&self) -> bool {
        self.decision.kind() == Kind::PinnedBlock
    }

    fn strip(&mut self) {
        self.session.clear();
        (self.detail, self.tagged, self.memuse) = (None, false, 0);
    }

    /// Raw bytes are kept unless a parser vouches that no message is under way. Otherwise a pause in
    /// the middle of one would hide it.
    fn rest(&mut self) {
        self.session.rest();
        let known = matches!(self.session.protocol(), Recognition::Known(_));
        if known
            && self.session.is_parsing()
            && self.session.heap_bytes() == 0
            && !self.is_unsettled()
        {
            self.free_streams();
        }
        let streams = self
            .detail
            .iter_mut()
            .flat_map(|detail| &mut detail.streams);
        streams.for_each(|stream| stream.window.shrink());
        self.update_memuse();
    }
}

#[cfg(test)]
mod tests {
    use weir_stream::Table;

    use super::State;

    #[test]
    fn an_idle_connection_takes_no_more_than_the_manual_says() {
        let bytes = Table::<State>::IDLE_BYTES;
        assert!(bytes <= 292, "{bytes} bytes");
    }
}
