//! What a `balance-slb` bond shares between the control side and the workers.

use std::sync::atomic::{AtomicBool, AtomicU16, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use weir_bond::{Bond, Buckets, Config, Members, Negotiation, Reflections, Source};
use weir_dpdk::Mbuf;
use weir_packet::DropReason;
use weir_switch::Frame;

pub struct Slb {
    pub buckets: Buckets,
    sent: Reflections,
    /// Whether the switch beyond takes the members for separate links, and so floods to each.
    is_flooded: AtomicBool,
    /// The members that take multicast then.
    listeners: AtomicU16,
    takes_all_multicast: bool,
    /// Zero for never.
    rebalance_interval: Duration,
    /// The members that the buckets are spread over, and when they were last rebalanced.
    spread: Mutex<(Members, Instant)>,
}

impl Slb {
    pub fn new(config: &Config, members: usize, now: Instant) -> Self {
        Self {
            buckets: Buckets::new(members),
            sent: Reflections::new(now),
            is_flooded: AtomicBool::new(true),
            listeners: AtomicU16::new(0),
            takes_all_multicast: config.all_members_active,
            rebalance_interval: config.rebalance_interval,
            spread: Mutex::new((Members::default(), now)),
        }
    }

    pub fn follow(&self, bond: &Bond, now: Instant) {
        let usable = bond.selection().distributing;
        let listeners = match self.takes_all_multicast {
            true => usable,
            false => Members::from_iter(bond.active()),
        };
        self.sent.advance(now);
        self.listeners.store(listeners.0, Relaxed);
        (self.is_flooded).store(bond.negotiation() == Negotiation::Off, Relaxed);
        let (members, rebalanced_at) = &mut *self.spread.lock();
        if std::mem::replace(members, usable) != usable {
            self.buckets.follow(usable);
        }
        if !self.rebalance_interval.is_zero() && now >= *rebalanced_at + self.rebalance_interval {
            self.buckets.rebalance(usable);
            *rebalanced_at = now;
        }
    }

    /// The member for a frame that is about to be sent.
    #[inline]
    pub fn member_for(&self, frame: &Mbuf) -> usize {
        let source = Source::of(frame.head());
        self.note_sent(frame.head());
        self.buckets.charge(source, Frame::wire_len(frame) as u64);
        self.buckets.member(source)
    }

    #[inline]
    pub fn note_sent(&self, frame: &[u8]) {
        self.sent.note_sent(frame);
    }

    /// Why a frame that has arrived on a member in use is not taken, if it is not.
    #[inline]
    pub fn refusal(&self, member: usize, frame: &[u8]) -> Option<DropReason> {
        let is_multicast = frame.first().is_some_and(|byte| byte & 1 != 0);
        if !self.is_flooded.load(Relaxed) {
            None
        } else if is_multicast && !Members(self.listeners.load(Relaxed)).contains(member) {
            Some(DropReason::BondInactive)
        } else {
            (self.sent.contains(frame)).then_some(DropReason::BondReflected)
        }
    }
}
