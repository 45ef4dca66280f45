//! Counts a rule's matches, to tell which of them alert and with which action.

use std::hash::Hash;
use std::net::IpAddr;
use std::time::Duration;

use weir_measure::Timestamp;
use weir_rules::{Action, Addresses, Policy, Threshold, Track, Xbit, address_number};
use weir_stream::Side;

use super::DetectionContext;
use crate::engine::Compiled;
use crate::hosts::{Entry, HostTable};

/// What a rule's thresholds make of a match.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ThresholdResult {
    /// It is not yet enough to act on.
    Ignored,
    /// The action applies, without an alert.
    Silent,
    Alert,
}

/// An address, and the network that it is of.
pub(super) type Host = (IpAddr, u64);

/// Up to two endpoints, the lower first.
pub(super) type TrackedEndpoints = [Option<(Host, u16)>; 2];

pub(super) fn after(now: Timestamp, seconds: u32) -> Timestamp {
    now + Duration::from_secs(seconds.into())
}

/// A rule, the place of a threshold among its own, and whom that counts for.
type Counter = (u32, u32, TrackedEndpoints);

fn judge(policy: Policy, nth: u32, count: u32) -> ThresholdResult {
    match policy {
        Policy::First if nth <= count => ThresholdResult::Alert,
        Policy::Every if nth.is_multiple_of(count) => ThresholdResult::Alert,
        Policy::Once if nth == count => ThresholdResult::Alert,
        Policy::After if nth > count => ThresholdResult::Alert,
        Policy::First | Policy::Once if nth > count => ThresholdResult::Silent,
        _ => ThresholdResult::Ignored,
    }
}

fn back_off(nth: u32, count: u32, multiplier: u32) -> ThresholdResult {
    let mut counts = std::iter::successors(Some(count), |count| count.checked_mul(multiplier));
    match nth < count {
        true => ThresholdResult::Ignored,
        false if multiplier == 1 || counts.any(|count| count == nth) => ThresholdResult::Alert,
        false => ThresholdResult::Silent,
    }
}

impl DetectionContext<'_> {
    /// The first threshold that keeps a match from alerting has the last word.
    pub(super) fn apply_thresholds(
        &self,
        compiled: &Compiled,
        sender: Side,
    ) -> (ThresholdResult, Action) {
        let mut action = compiled.rule.action;
        for (threshold, place) in compiled.rule.thresholds.iter().zip(0..) {
            let counter = |track| (compiled.key(), place, self.tracked(track, sender));
            let result = match *threshold {
                Threshold::Count {
                    policy,
                    track,
                    count,
                    seconds,
                } => judge(policy, self.count_match(counter(track), seconds), count),
                Threshold::Backoff { count, multiplier } => {
                    let started = self.flow.as_ref().map(|flow| flow.started());
                    let nth = self.count_match((counter(Track::Flow), started), u32::MAX);
                    back_off(nth, count, multiplier)
                }
                Threshold::Suppress(ref sources, ref destinations) => {
                    let tuple = self.packet.tuple_from(sender);
                    let lists = |set: &Option<Addresses>, host| {
                        (set.as_ref()).is_some_and(|set| set.contains(address_number(host)))
                    };
                    match lists(sources, tuple.src) || lists(destinations, tuple.dst) {
                        true => ThresholdResult::Silent,
                        false => ThresholdResult::Alert,
                    }
                }
                Threshold::Rate {
                    track,
                    count,
                    seconds,
                    action: other,
                    timeout,
                } => {
                    if self.is_over_rate(counter(track), count, seconds, timeout) {
                        action = other;
                    }
                    ThresholdResult::Alert
                }
            };
            if result != ThresholdResult::Alert {
                return (result, action);
            }
        }
        (ThresholdResult::Alert, action)
    }

    /// `sender` and its peer.
    pub(super) fn hosts_from(&self, sender: Side) -> [Host; 2] {
        [sender, sender.peer()]
            .map(|side| (self.packet.tuple_from(side).src, self.network_of(side)))
    }

    pub(super) fn tracked(&self, track: Track, sender: Side) -> TrackedEndpoints {
        let tuple = self.packet.tuple_from(sender);
        let [src, dst] = self.hosts_from(sender);
        let mut ends = match track {
            Track::Source => return [Some((src, 0)), None],
            Track::Destination => return [Some((dst, 0)), None],
            Track::Rule => return [None, None],
            Track::Pair => [(src, 0), (dst, 0)],
            Track::Flow | Track::Transaction => [(src, tuple.src_port), (dst, tuple.dst_port)],
        };
        ends.sort_unstable();
        ends.map(Some)
    }

    /// Under which an xbit is kept. `place` is that of the transaction at hand.
    pub(super) fn key_of(
        &self,
        xbit: &Xbit,
        sender: Side,
        place: Option<usize>,
    ) -> impl Hash + use<> {
        let transaction = place
            .filter(|_| xbit.track == Track::Transaction)
            .and_then(|place| {
                let id = self.state.session.transactions().nth(place)?.id();
                Some((self.flow.as_ref()?.started(), id))
            });
        (xbit.name.id, self.tracked(xbit.track, sender), transaction)
    }

    /// Which match of its period this one is.
    fn count_match(&self, counter: impl Hash, seconds: u32) -> u32 {
        let (hosts, now) = (&self.worker.settings.hosts, self.packet.time);
        hosts.update(HostTable::Thresholds, counter, now, |period| {
            let period = period.get_or_insert(Entry {
                until: after(now, seconds),
                count: 0,
            });
            period.count = period.count.saturating_add(1);
            period.count
        })
    }

    /// As in Suricata, a timeout is in whole seconds of the clock. Matches within it are not counted,
    /// and nor is the one that finds it over.
    fn is_over_rate(&self, counter: Counter, count: u32, seconds: u32, timeout: u32) -> bool {
        let (hosts, now) = (&self.worker.settings.hosts, self.packet.time);
        // This entry's `count` is the last second of the timeout.
        let (key, second) = ((counter, "timeout"), now.as_secs() as u32);
        let is_running = hosts.update(HostTable::Thresholds, key, now, |entry| {
            let is_running = second <= entry.as_ref()?.count;
            entry.take_if(|_| !is_running);
            Some(is_running)
        });
        is_running.unwrap_or_else(|| {
            let is_over = self.count_match(counter, seconds) > count;
            if is_over {
                let timeout = Entry {
                    until: after(now, u32::MAX),
                    count: second.saturating_add(timeout),
                };
                hosts.update(HostTable::Thresholds, key, now, |entry| {
                    *entry = Some(timeout)
                });
            }
            is_over
        })
    }
}
