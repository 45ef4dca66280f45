//! A flow as it is written, and as it stands in a table.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use weir_measure::Timestamp;

use crate::{Action, GroupId, Pattern};

/// One line of a flow table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Flow {
    /// The table that it belongs to.
    pub table: u8,
    /// Of the flows that match, the highest wins; among equals, the oldest.
    pub priority: u16,
    /// The packets that it matches.
    pub pattern: Pattern,
    /// What it does with them.
    pub actions: Vec<Action>,
    /// A label for the use of whoever added it.
    pub cookie: u64,
    /// It goes after this many seconds without a packet; 0 is never.
    pub idle_timeout: u16,
    /// It goes this many seconds after it was last changed; 0 is never.
    pub hard_timeout: u16,
    /// OpenFlow's flags.
    pub flags: FlowFlags,
}

impl Default for Flow {
    /// Drops every packet, at OpenFlow's default priority.
    fn default() -> Self {
        Self {
            table: 0,
            priority: 0x8000,
            pattern: Pattern::ANY,
            actions: Vec::new(),
            cookie: 0,
            idle_timeout: 0,
            hard_timeout: 0,
            flags: FlowFlags::default(),
        }
    }
}

impl Flow {
    /// Whether it can time out.
    pub fn has_timeout(&self) -> bool {
        self.idle_timeout > 0 || self.hard_timeout > 0
    }

    /// The same with timeouts that are no longer than these, unless it has such already. 0 is never.
    pub(crate) fn with_timeouts_within(&self, idle: u16, hard: u16) -> Option<Self> {
        let within = |own, most| {
            if own == 0 || most != 0 && most < own {
                most
            } else {
                own
            }
        };
        let timeouts @ (idle_timeout, hard_timeout) = (
            within(self.idle_timeout, idle),
            within(self.hard_timeout, hard),
        );
        (timeouts != (self.idle_timeout, self.hard_timeout)).then(|| Self {
            idle_timeout,
            hard_timeout,
            ..self.clone()
        })
    }

    /// The groups that it uses.
    pub fn groups(&self) -> impl Iterator<Item = GroupId> {
        Action::groups_in(&self.actions)
    }

    /// OpenFlow 1.4's rank for eviction. weir evicts no flows, and keeps it for reading back.
    pub fn importance(&self) -> u16 {
        match self.actions.first() {
            Some(&Action::Importance(importance)) => importance,
            _ => 0,
        }
    }

    /// Gives it an importance, which stands among its actions.
    pub fn set_importance(&mut self, importance: u16) {
        let old = usize::from(matches!(self.actions.first(), Some(Action::Importance(_))));
        let new = (importance > 0).then_some(Action::Importance(importance));
        self.actions.splice(..old, new);
    }

    /// Whether it is what OpenFlow calls a table-miss flow.
    pub(crate) fn is_table_miss(&self) -> bool {
        self.priority == 0 && self.pattern == Pattern::ANY
    }
}

/// A set of OpenFlow 1.3's flow flags, with its numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FlowFlags(pub u16);

impl FlowFlags {
    /// Tell the controllers when the flow goes.
    pub const SEND_REMOVED: Self = Self(1);
    /// Refuse the flow if another of its priority could match the same packet.
    pub const CHECK_OVERLAP: Self = Self(2);
    /// Do not take over the counts of the flow that this one replaces.
    pub const RESET_COUNTS: Self = Self(4);
    /// The controller does not need a count of packets.
    pub const NO_PACKET_COUNTS: Self = Self(8);
    /// The controller does not need a count of bytes.
    pub const NO_BYTE_COUNTS: Self = Self(16);

    pub(crate) const NAMES: [(&str, Self); 5] = [
        ("send_flow_rem", Self::SEND_REMOVED),
        ("check_overlap", Self::CHECK_OVERLAP),
        ("reset_counts", Self::RESET_COUNTS),
        ("no_packet_counts", Self::NO_PACKET_COUNTS),
        ("no_byte_counts", Self::NO_BYTE_COUNTS),
    ];

    /// Without the two that only ask something of the change that adds a flow.
    pub(crate) fn lasting(self) -> Self {
        Self(self.0 & !(Self::CHECK_OVERLAP.0 | Self::RESET_COUNTS.0))
    }

    /// Whether `flag` is in the set.
    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }
}

/// Who put a flow or a group in the tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The flow file, or the default that stands in for one. A reload replaces these.
    File,
    /// An OpenFlow peer.
    Controller,
    /// A `learn` action. These are not saved.
    Learnt,
}

/// OpenFlow 1.3's reasons for a flow's removal, with its numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RemovalReason {
    /// It saw no packet for its idle timeout.
    IdleTimeout = 0,
    /// Its hard timeout passed.
    HardTimeout = 1,
    /// It was deleted.
    Delete = 2,
    /// A group that it used was deleted.
    GroupDelete = 3,
    /// A meter that it used was deleted. This number is OpenFlow 1.4's.
    MeterDelete = 4,
}

/// A flow in a table.
#[derive(Debug)]
pub struct FlowEntry {
    /// The flow.
    pub flow: Flow,
    /// Who last changed it.
    pub origin: Origin,
    /// When it was added.
    pub created: Timestamp,
    /// When it was added or last changed.
    pub modified: Timestamp,
    /// Its traffic.
    pub counters: Arc<Counters>,
    /// The packets whose `learn` has found it as it should be, if `learn` was the last to change it.
    pub(crate) refreshes: Option<Arc<Counters>>,
    /// Grows with each flow that is added.
    pub(crate) serial: u64,
}

impl FlowEntry {
    /// When it was last changed or learnt again, which is where its hard timeout starts.
    pub fn refreshed(&self) -> Timestamp {
        (self.refreshes.as_ref()).map_or(self.modified, |it| it.used().max(self.modified))
    }

    /// Where to count a packet that would learn `flow` in its place, if that would change nothing.
    pub(crate) fn refreshes_for(&self, flow: &Flow) -> Option<&Arc<Counters>> {
        let actions = &self.flow.actions[usize::from(self.flow.importance() > 0)..];
        let is_same = actions == flow.actions && self.flow.cookie == flow.cookie;
        self.refreshes.as_ref().filter(|_| is_same)
    }

    /// Another with the same counters.
    pub(crate) fn duplicate(&self) -> Self {
        Self {
            flow: self.flow.clone(),
            counters: self.counters.clone(),
            refreshes: self.refreshes.clone(),
            ..*self
        }
    }

    /// Whether a megaflow that was made with one holds for the other.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        let counters = |it: &Self| {
            (
                Arc::as_ptr(&it.counters),
                it.refreshes.as_ref().map(Arc::as_ptr),
            )
        };
        self.flow == other.flow && counters(self) == counters(other)
    }

    /// The timeout that has passed, if any.
    pub(crate) fn expiry(&self, now: Timestamp) -> Option<RemovalReason> {
        let passed =
            |timeout: u16, start| timeout > 0 && now.since(start).as_secs() >= timeout.into();
        if passed(self.flow.hard_timeout, self.refreshed()) {
            return Some(RemovalReason::HardTimeout);
        }
        let used = self.counters.used().max(self.modified);
        passed(self.flow.idle_timeout, used).then_some(RemovalReason::IdleTimeout)
    }

    /// Of the flows that match, the one of highest rank wins. No rank is 0, and no two are equal.
    pub(crate) fn rank(&self) -> u64 {
        Self::ranks_of(self.flow.priority).end() - self.serial
    }

    pub(crate) fn ranks_of(priority: u16) -> RangeInclusive<u64> {
        const SERIALS: u64 = (1 << 48) - 1;
        let lowest = u64::from(priority) << 48;
        lowest..=lowest | SERIALS
    }
}

/// The traffic of a flow, a group, a bucket or a table's misses, over all workers.
///
/// Workers count in their megaflows. They add to these when they [settle](crate::Switch::settle),
/// when a megaflow goes, and for a flow with an idle timeout, twice a second.
#[derive(Debug, Default)]
pub struct Counters {
    packets: AtomicU64,
    bytes: AtomicU64,
    used: AtomicU64,
}

impl Counters {
    /// The number of packets.
    pub fn packets(&self) -> u64 {
        self.packets.load(Relaxed)
    }

    /// Their bytes, as they arrived.
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    /// When packets were last added.
    pub fn used(&self) -> Timestamp {
        Timestamp::from_nanos(self.used.load(Relaxed))
    }

    /// Starts an idle timeout afresh.
    pub fn touch(&self, now: Timestamp) {
        self.add(0, 0, now);
    }

    pub(crate) fn add(&self, packets: u64, bytes: u64, now: Timestamp) {
        self.packets.fetch_add(packets, Relaxed);
        self.bytes.fetch_add(bytes, Relaxed);
        self.used.store(now.as_nanos(), Relaxed);
    }
}
