//! Senders that grow until something tells them not to, and the traffic beside them.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use weir_datapath::metrics::{DROPS, EXPIRED, MARKED, QUEUE_DEPTH, SHED, UNINSPECTED};
use weir_datapath::{Overload, Pressure, QueueConfig};
use weir_detect::Mode;
use weir_packet::build::Builder;
use weir_packet::header::Ethernet;
use weir_switch::MAX_BURST;

use crate::rig::{self, PORTS, Rig, Setup};
use crate::traffic::{CLIENT, Connection, ecn_capable};

/// A round of the worker, and a round trip.
const ROUND: Duration = Duration::from_millis(1);
/// Twice [`Aimd::LARGEST`].
const QUEUE_JOBS: usize = 400;

fn ips(overload: Overload) -> Setup {
    let mut queue = rig::queue(QUEUE_JOBS, overload);
    queue.limits.bytes *= 2;
    Setup {
        flows: "in_port=1 actions=2",
        engine: Some(rig::engine(&[
            r#"drop udp any any -> any any (content:"attack";)"#,
        ])),
        mode: Mode::Ips,
        workers: 1,
        queue: Some(queue),
        has_device: false,
        has_blocklist: false,
    }
}

fn with_queue(setup: Setup, change: impl FnOnce(&mut QueueConfig)) -> Setup {
    let mut queue = setup.queue;
    queue.as_mut().map(change);
    Setup { queue, ..setup }
}

/// Adds a packet to its window for each ten windows that arrive, and halves it on a loss or a mark.
struct Aimd {
    frame: Vec<u8>,
    window: f64,
    in_flight: usize,
    /// Signals about frames before this one have been acted on.
    recovers_at: usize,
    /// As BBR, it keeps its window whatever is lost.
    is_deaf: bool,
}

impl Aimd {
    const LARGEST: f64 = 200.0;
}

struct Network {
    rig: Rig,
    senders: Vec<Aimd>,
    /// The frames that the port has yet to hand over, with their senders, and how many it does in a round.
    ring: VecDeque<(Option<usize>, Vec<u8>)>,
    received_a_round: usize,
    /// The sender of each frame that is in the worker.
    owners: HashMap<usize, Option<usize>>,
    tally: Tally,
}

#[derive(Clone, Copy, Debug, Default)]
struct Tally {
    delivered: usize,
    pings: usize,
    pings_lost: usize,
    /// In rounds.
    ping_waits: usize,
    longest_queue: u64,
    longest_ring: usize,
}

impl Network {
    fn new(setup: &Setup, senders: u8, change: impl Fn(&mut Aimd)) -> Self {
        let sender = |host| {
            let mut sender = Aimd {
                frame: Connection::udp(host, 9).send(CLIENT, &[b'.'; 1400]),
                window: Aimd::LARGEST / f64::from(senders),
                in_flight: 0,
                recovers_at: 0,
                is_deaf: false,
            };
            change(&mut sender);
            sender
        };
        let mut rig = Rig::new(setup);
        rig.receive(PORTS[CLIENT], vec![ping()], Pressure::Calm);
        rig::set_cycles_per_reading(1600);
        Self {
            rig,
            senders: Vec::from_iter((1..=senders).map(sender)),
            ring: VecDeque::new(),
            received_a_round: usize::MAX,
            owners: HashMap::new(),
            tally: Tally::default(),
        }
    }

    /// Lets the senders settle, and tells what happens in the next 400 ms, with 16 pings.
    fn run(&mut self) -> Tally {
        (0..600).for_each(|_| self.round());
        self.tally = Tally::default();
        for round in 0..400 {
            if round % 25 == 0 {
                self.ring.push_back((None, ping()));
            }
            self.round();
            if round % 25 == 0 {
                self.tally.longest_queue = self.tally.longest_queue.max(self.sum(&QUEUE_DEPTH));
            }
        }
        self.tally
    }

    fn round(&mut self) {
        for (number, sender) in self.senders.iter_mut().enumerate() {
            while sender.in_flight < sender.window as usize {
                self.ring.push_back((Some(number), sender.frame.clone()));
                sender.in_flight += 1;
            }
        }
        self.tally.longest_ring = self.tally.longest_ring.max(self.ring.len());
        let mut left = self.ring.len().min(self.received_a_round);
        while left > 0 {
            let (owners, frames): (Vec<_>, Vec<_>) = self.ring.drain(..left.min(MAX_BURST)).unzip();
            left -= frames.len();
            self.owners.extend((self.rig.received..).zip(owners));
            let is_flooded = left == 0 && !self.ring.is_empty();
            let pressure = if is_flooded {
                Pressure::Flood
            } else {
                Pressure::Backlog
            };
            self.rig.receive(PORTS[CLIENT], frames, pressure);
        }
        self.rig.round();
        self.rig.wait(ROUND);
        for (_, id) in std::mem::take(&mut self.rig.outputs.sent) {
            id.into_iter().for_each(|id| self.feed_back(id, true));
        }
        for id in std::mem::take(&mut self.rig.outputs.freed) {
            id.into_iter().for_each(|id| self.feed_back(id, false));
        }
        self.tally.ping_waits += self.owners.values().filter(|it| it.is_none()).count();
    }

    fn feed_back(&mut self, id: usize, has_arrived: bool) {
        let sender = match self.owners.remove(&id) {
            Some(Some(number)) => &mut self.senders[number],
            Some(None) if has_arrived => return self.tally.pings += 1,
            Some(None) => return self.tally.pings_lost += 1,
            None => return,
        };
        sender.in_flight -= 1;
        self.tally.delivered += usize::from(has_arrived);
        if has_arrived && !self.rig.outputs.marked.contains(&id) {
            sender.window = Aimd::LARGEST.min(sender.window + 0.1 / sender.window);
        } else if id >= sender.recovers_at && !sender.is_deaf {
            (sender.window, sender.recovers_at) =
                ((sender.window / 2.0).max(2.0), self.rig.received);
        }
    }

    fn sum(&self, metric: &weir_measure::Metric) -> u64 {
        self.rig.sum(metric, &[])
    }

    fn congestion_drops(&self) -> u64 {
        self.rig.sum(&DROPS, &[("reason", "congestion")])
    }
}

/// It costs more for each byte than any bulk packet.
fn ping() -> Vec<u8> {
    Connection::udp(99, 7).send(CLIENT, b"ping")
}

#[track_caller]
fn assert_pings_pass(tally: Tally) {
    assert!(
        tally.pings == 16 && tally.pings_lost == 0 && tally.ping_waits <= 16 * 20,
        "{tally:?}"
    );
}

#[test]
fn senders_that_keep_a_queue_slow_down_and_lose_no_goodput() {
    for (senders, overload) in [(1, Overload::Drop), (4, Overload::Forward)] {
        let unsignalled = with_queue(ips(overload), |queue| queue.target = None);
        let before = Network::new(&unsignalled, senders, |_| {}).run();
        let mut network = Network::new(&ips(overload), senders, |_| {});
        let after = network.run();
        assert!(
            after.longest_queue * 3 < before.longest_queue * 2,
            "{before:?} {after:?}"
        );
        assert!(
            after.delivered * 100 >= before.delivered * 97,
            "{before:?} {after:?}"
        );
        assert!(network.congestion_drops() > 0);
        assert_eq!(
            [&MARKED, &SHED, &UNINSPECTED].map(|it| network.sum(it)),
            [0; 3]
        );
        assert_pings_pass(after);
    }
}

#[test]
fn a_sender_that_understands_ecn_is_marked_and_loses_nothing() {
    let v6 = Builder::new(
        ([0x2001, 0, 0, 0, 0, 0, 0, 1], 1),
        ([0x2001, 0, 0, 0, 0, 0, 0, 2], 9),
    );
    let mut v6 = v6.udp(&[b'.'; 1400]);
    v6[Ethernet::LEN + 1] |= 0x10;
    let v4 = ecn_capable(Connection::udp(1, 9).send(CLIENT, &[b'.'; 1400]));
    for frame in [v4, v6] {
        let mut network = Network::new(&ips(Overload::Drop), 1, |it| it.frame = frame.clone());
        assert!(network.run().longest_queue < Aimd::LARGEST as u64 / 2);
        assert!(network.sum(&MARKED) > 0);
        assert_eq!(
            network.sum(&MARKED),
            network.rig.outputs.marked.len() as u64
        );
        assert_eq!(network.sum(&DROPS), 0);
    }
}

#[test]
fn pings_pass_beside_senders_that_never_slow_down_and_would_fill_the_queue() {
    for (has_device, overload) in [(false, Overload::Forward), (true, Overload::Drop)] {
        let mut network = Network::new(
            &Setup {
                has_device,
                ..ips(overload)
            },
            4,
            |_| {},
        );
        for (sender, host) in network.senders.iter_mut().zip(1..) {
            sender.frame = Connection::tcp(host, 9).send(CLIENT, &[b'.'; 1400]);
            (sender.is_deaf, sender.window) = (true, 110.0);
        }
        (0..500).for_each(|_| network.round());
        let shed_at_first = network.sum(&SHED);
        assert_pings_pass(network.run());
        assert_eq!(network.sum(&SHED), shed_at_first);
    }
}

#[test]
fn where_nobody_can_be_signalled_the_share_alone_serves_the_pings() {
    for has_device in [false, true] {
        let setup = with_queue(ips(Overload::Drop), |queue| queue.target = None);
        let mut network = Network::new(
            &Setup {
                has_device,
                ..setup
            },
            1,
            |_| {},
        );
        assert_pings_pass(network.run());
        assert_eq!(network.sum(&DROPS), 0);
    }
}

#[test]
fn a_queue_that_stands_in_the_port_is_signalled_too() {
    let longest_ring = |target| {
        let setup = Setup {
            flows: "in_port=1 actions=bypass,2",
            ..with_queue(ips(Overload::Drop), |queue| queue.target = target)
        };
        let mut network = Network::new(&setup, 4, |_| {});
        network.received_a_round = 32;
        network.run().longest_ring
    };
    assert!(longest_ring(Some(ROUND)) * 2 < longest_ring(None));
}

#[test]
fn a_flood_of_costly_packets_takes_little_from_a_transfer_and_never_has_it_signalled() {
    let delivered = |costly: usize| {
        let mut network = Network::new(&ips(Overload::Drop), 1, |it| it.is_deaf = true);
        for round in 0..300 {
            network.senders[0].window = 20.0;
            let junk =
                |number| Connection::udp(50, (round * costly + number) as u16).send(CLIENT, b"x");
            network
                .ring
                .extend((0..costly).map(|number| (None, junk(number))));
            network.round();
        }
        assert_eq!(network.congestion_drops(), 0);
        network.tally.delivered
    };
    let (alone, beside) = (delivered(0), delivered(5));
    assert!(beside * 100 >= alone * 95, "{alone} {beside}");
}

#[test]
fn what_has_waited_past_the_deadline_is_shed_counted_and_logged() {
    for (mode, overload, sent) in [
        (Mode::Ips, Overload::Drop, 2),
        (Mode::Ips, Overload::Forward, 3),
        (Mode::Ids, Overload::Drop, 3),
    ] {
        let mut rig = Rig::new(&Setup {
            mode,
            has_device: true,
            ..ips(overload)
        });
        rig.receive(PORTS[CLIENT], vec![ping()], Pressure::Calm);
        for wait in [rig::DEADLINE, ROUND] {
            rig.receive(PORTS[CLIENT], vec![ping()], Pressure::Backlog);
            rig.wait(wait);
        }
        rig.serve_all();
        rig.finish();
        assert_eq!([&EXPIRED, &SHED].map(|it| rig.sum(it, &[])), [1, 1]);
        assert_eq!(
            (rig.outputs.sent.len(), rig.outputs.events.len()),
            (sent, 1)
        );
    }
}
