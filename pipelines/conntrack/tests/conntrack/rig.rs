//! A tracker with a clock, and short ways to write packets and actions.

use std::net::SocketAddr;
use std::sync::Arc;

use weir_conntrack::*;
use weir_measure::{Label, Stats, Timestamp};
use weir_packet::build::Builder;
use weir_packet::header::Ethernet;

pub const START: u64 = 1_700_000_000;

/// A client, its public address, a server, and a router between them.
pub const FAMILIES: [[&str; 4]; 2] = [
    [
        "10.0.0.1:4000",
        "203.0.113.200:4000",
        "198.51.100.1:21",
        "192.0.2.1:0",
    ],
    [
        "[fd00::1]:4000",
        "[2001:db8:1::200]:4000",
        "[2001:db8:2::1]:21",
        "[2001:db8:3::1]:0",
    ],
];

pub fn at(address: &str) -> SocketAddr {
    address.parse().unwrap()
}

pub fn from(src: &str, dst: &str) -> Builder {
    Builder::new(at(src), at(dst))
}

pub fn ip(frame: &[u8]) -> &[u8] {
    &frame[Ethernet::LEN..]
}

pub fn lookup() -> Request {
    Request {
        nat: Some(Nat::Bare),
        ..Request::default()
    }
}

pub fn commit() -> Request {
    Request {
        commit: true,
        ..lookup()
    }
}

/// That of one address, without ports.
pub fn range(address: &str) -> NatRange {
    let address = at(address).ip();
    NatRange {
        addresses: Some((address, address)),
        ..NatRange::default()
    }
}

pub fn translate(nat: Nat) -> Request {
    Request {
        nat: Some(nat),
        ..commit()
    }
}

/// A packet after a `ct`.
#[derive(Clone, Debug, PartialEq)]
pub struct Seen {
    pub frame: Vec<u8>,
    pub tracked: Tracked,
    pub outcome: Outcome,
}

impl Seen {
    pub fn state(&self) -> String {
        self.tracked.state.to_string().replace("|trk", "")
    }
}

pub struct Rig {
    pub tracker: Tracker,
    pub seconds: u64,
}

impl Rig {
    pub fn new() -> Self {
        Self::with(|_| {})
    }

    pub fn with(change: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config::default();
        config.limit = 4096;
        change(&mut config);
        Self::on(Arc::new(Conntrack::new(config).unwrap()))
    }

    pub fn on(table: Arc<Conntrack>) -> Self {
        Self {
            tracker: Tracker::new(table),
            seconds: START,
        }
    }

    pub fn table(&self) -> &Arc<Conntrack> {
        self.tracker.table()
    }

    pub fn now(&self) -> Timestamp {
        Timestamp::from_secs(self.seconds)
    }

    pub fn ct(&mut self, frame: &[u8], request: &Request) -> Seen {
        let (frame, tracked) = (frame.to_vec(), Tracked::default());
        self.again(
            Seen {
                frame,
                tracked,
                outcome: Outcome::Pass,
            },
            request,
        )
    }

    /// A further `ct` on the same packet.
    pub fn again(&mut self, mut seen: Seen, request: &Request) -> Seen {
        let (packet, now) = (Packet::new(&mut seen.frame[Ethernet::LEN..]), self.now());
        seen.outcome = self.tracker.track(packet, request, now, &mut seen.tracked);
        if seen.outcome == Outcome::Replace {
            seen.frame
                .splice(Ethernet::LEN.., self.tracker.replacement().to_vec());
        }
        seen
    }

    pub fn state(&mut self, frame: &[u8], request: &Request) -> String {
        self.ct(frame, request).state()
    }

    /// Asserts a packet's state, and that it becomes `expected` to the last bit of its checksums.
    #[track_caller]
    pub fn check(&mut self, frame: &[u8], request: &Request, state: &str, expected: &[u8]) {
        let seen = self.ct(frame, request);
        assert_eq!((&*seen.state(), ip(&seen.frame)), (state, ip(expected)));
    }

    pub fn connections(&self) -> Vec<Connection> {
        self.table().connections(self.now()).collect()
    }

    /// Lets the worker look through the whole table.
    pub fn sweep(&mut self) {
        for millis in 0..999 {
            self.tracker
                .expire(self.now() + std::time::Duration::from_millis(millis));
        }
    }

    pub fn metric(&self, name: &str, labels: &[Label]) -> u64 {
        let mut stats = Stats::default();
        self.table().report(&mut stats);
        self.tracker.report(&mut stats);
        stats.total(&format!("weir_conntrack_{name}"), labels)
    }
}
