//! What a datapath promises, checked against what came out of it.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use weir_datapath::Overload;
use weir_datapath::metrics::{
    CREATED, DROPS, EXPIRED, JOBS, QUEUE_DEPTH, QUEUED, SHED, UNINSPECTED,
};
use weir_detect::Mode;
use weir_measure::Stats;

use crate::rig::{DEADLINE, Rig, Setup};

/// What the test knows of a frame of a connection.
#[derive(Clone, Copy, Debug)]
pub struct Origin {
    /// Which one, and from which end.
    pub connection: (usize, usize),
    /// Whether every set of rules drops it.
    pub is_forbidden: bool,
    pub is_ecn_capable: bool,
    /// The destination port, if the switch can see it.
    pub visible_port: Option<u16>,
}

pub struct Checker {
    /// By id.
    pub origins: Vec<Option<Origin>>,
    /// The destination ports that the flows in force exempt from inspection.
    pub exempt_ports: &'static [u16],
    is_ips: bool,
    fails_open: bool,
    may_signal: bool,
    /// How many of the frames that were sent have been looked at.
    checked: usize,
    /// The id that each connection last sent.
    latest: HashMap<(usize, usize), usize>,
    /// The frames that were sent and that inspection had never worked on.
    uninspected: HashSet<usize>,
    /// Those that were sent though inspection would have dropped them, had it finished.
    forbidden: HashSet<usize>,
}

impl Checker {
    pub fn new(setup: &Setup) -> Self {
        Self {
            origins: Vec::new(),
            exempt_ports: &[],
            is_ips: setup.mode == Mode::Ips && setup.engine.is_some(),
            fails_open: (setup.queue).is_some_and(|queue| queue.overload == Overload::Forward),
            may_signal: (setup.queue).is_some_and(|queue| queue.target.is_some()),
            checked: 0,
            latest: HashMap::new(),
            uninspected: HashSet::new(),
            forbidden: HashSet::new(),
        }
    }

    /// Call it after every step, since what may be sent depends on the tables in force.
    pub fn check_sent(&mut self, rig: &Rig) {
        for &(port, id) in &rig.outputs.sent[self.checked..] {
            assert!(rig.tables().ports().contains(port), "{port} is no port");
            if let Some(id) = id {
                self.check_order(id);
                if let Some(origin) = self.origins[id].filter(|_| rig.outputs.marked.contains(&id))
                {
                    assert!(
                        origin.is_ecn_capable && self.may_signal,
                        "{id} is marked: {origin:?}"
                    );
                }
                self.check_verdict(id, rig.outputs.inspected.contains(&id));
            }
        }
        self.checked = rig.outputs.sent.len();
    }

    pub fn check_counts(&self, rig: &Rig) {
        let stats = rig.stats();
        check_accounting(rig, &stats);
        assert!(stats.sum(&EXPIRED, &[]) <= stats.sum(&SHED, &[]));
        if !self.may_signal {
            assert_eq!(stats.sum(&DROPS, &[("reason", "congestion")]), 0);
        }
        if self.is_ips {
            self.check_exemptions(&stats);
        }
    }

    pub fn check_at_end(&mut self, rig: &Rig) {
        self.check_sent(rig);
        self.check_counts(rig);
        let waiting = [&QUEUED, &QUEUE_DEPTH].map(|metric| rig.sum(metric, &[]));
        assert_eq!((waiting, rig.pool.in_use()), ([0, 0], 0));
    }

    fn check_order(&mut self, id: usize) {
        if let Some(origin) = self.origins[id] {
            let before = self.latest.insert(origin.connection, id);
            assert!(before <= Some(id), "{before:?} overtook {id}: {origin:?}");
        }
    }

    fn check_verdict(&mut self, id: usize, is_inspected: bool) {
        let origin = self.origins[id].filter(|_| self.is_ips && !self.fails_open);
        if !is_inspected {
            self.uninspected.insert(id);
            if let Some(Origin { visible_port, .. }) = origin {
                let is_exempt = visible_port.is_some_and(|port| self.exempt_ports.contains(&port));
                assert!(is_exempt, "{id} left uninspected: {origin:?}");
            }
        } else if self.origins[id].is_some_and(|origin| origin.is_forbidden) {
            self.forbidden.insert(id);
            assert!(origin.is_none(), "{id} left against its verdict");
        }
    }

    fn check_exemptions(&self, stats: &Stats) {
        let [bypass, overload] =
            ["bypass", "overload"].map(|cause| stats.sum(&UNINSPECTED, &[("cause", cause)]));
        let without_verdict = (self.uninspected.len() + self.forbidden.len()) as u64;
        if self.fails_open {
            assert!((bypass..=bypass + overload).contains(&without_verdict));
            assert!(overload <= stats.sum(&SHED, &[]));
        } else {
            assert_eq!((bypass, overload), (without_verdict, 0));
        }
    }
}

/// Lets the deadline pass. After the next round, only what that round has admitted may still wait.
pub fn check_deadline(rig: &mut Rig) {
    let admitted = rig.sum(&JOBS, &[]);
    rig.wait(DEADLINE + Duration::from_nanos(1));
    rig.round();
    let stats = rig.stats();
    assert!(stats.sum(&QUEUE_DEPTH, &[]) <= stats.sum(&JOBS, &[]) - admitted);
}

fn check_accounting(rig: &Rig, stats: &Stats) {
    let [created, dropped, queued] = [&CREATED, &DROPS, &QUEUED].map(|it| stats.sum(it, &[]));
    let (received, sent) = (rig.received as u64, rig.outputs.sent.len() as u64);
    let queued = queued + rig.in_rings() as u64;
    assert_eq!(received + created, sent + dropped + queued);
    // A fragment that waits has no buffer to free, and may find none when it is released.
    let [orphans, unbuffered] =
        ["conntrack_fragment", "no_buffer"].map(|it| stats.sum(&DROPS, &[("reason", it)]));
    let freed = rig.outputs.freed.len() as u64;
    assert!((freed..=freed + unbuffered).contains(&(dropped - orphans)));
}
