//! Limits the rate of packet-ins, so that no port can have the others' refused.
//!
//! All ports share one allowance. A port that sends few has a small one of its own besides, so one
//! guest's flood leaves its neighbours their DHCP.

use std::time::Duration;

use weir_measure::Timestamp;

use crate::OfPort;

/// Packet-ins may run this far ahead of their rate.
const BURST: Duration = Duration::from_millis(250);
/// Ports whose numbers differ by this have one account.
const PORT_ACCOUNTS: usize = 256;
/// A port's own rate is this much lower.
const PORT_SHARE: u32 = 64;

/// The time up to which packet-ins have been paid for.
#[derive(Clone, Copy, Debug, Default)]
struct Account(Timestamp);

impl Account {
    fn pay(&mut self, cost: Duration, now: Timestamp) -> bool {
        let ahead = self.0.since(now);
        // Only a clock that has stepped back can leave the account further ahead than this.
        if ahead.is_zero() || ahead > BURST + cost * 2 {
            self.0 = now;
        } else if ahead > BURST {
            return false;
        }
        self.0 = self.0 + cost;
        true
    }
}

#[derive(Debug)]
pub(super) struct PacketInLimit {
    /// The time that one packet-in uses up.
    cost: Duration,
    shared: Account,
    ports: Box<[Account; PORT_ACCOUNTS]>,
}

impl PacketInLimit {
    pub fn new(per_second: u32) -> Self {
        Self {
            cost: Duration::from_secs(1) / per_second.max(1),
            shared: Account::default(),
            ports: Box::new([Account::default(); PORT_ACCOUNTS]),
        }
    }

    pub fn admits(&mut self, in_port: OfPort, now: Timestamp) -> bool {
        let (own, cost) = (
            &mut self.ports[usize::from(in_port.0) % PORT_ACCOUNTS],
            self.cost * PORT_SHARE,
        );
        let is_quiet = own.pay(cost, now);
        if !is_quiet {
            // A port that floods never earns its allowance back.
            own.0 = now + BURST + cost;
        }
        self.shared.pay(self.cost, now) || is_quiet
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_held_to_the_rate_and_a_quiet_port_loses_nothing() {
        let (mut limit, mut admitted) = (PacketInLimit::new(2000), [0; 2]);
        for step in 0..100_000 {
            let now = Timestamp::from_secs(9) + Duration::from_micros(step * 10);
            admitted[0] += u32::from(limit.admits(OfPort(1), now));
            admitted[1] += u32::from(step % 5000 == 4999 && limit.admits(OfPort(2), now));
        }
        assert!((2480..=2501).contains(&admitted[0]), "{admitted:?}");
        assert_eq!(admitted[1], 20);
    }
}
