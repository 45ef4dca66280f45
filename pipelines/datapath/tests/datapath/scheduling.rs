//! Which packets wait, and which need not.

use std::time::Duration;

use weir_datapath::metrics::{DROPS, JOBS, QUEUED, UNINSPECTED};
use weir_datapath::{Overload, Pressure};
use weir_detect::Mode;
use weir_packet::header::tcp_flag::{ACK, SYN};

use crate::rig::{self, PORTS, Rig, Setup};
use crate::traffic::{CLIENT, Connection, SERVER, server};

const WIRE: &str = "in_port=1 actions=2\nin_port=2 actions=1";
const EXEMPTING: &str = "in_port=1 actions=bypass,2\nin_port=2 actions=bypass,1";
const RULES: &[&str] = &[
    r#"drop tcp any any -> any any (content:"attack";)"#,
    r#"pass tcp any any -> any any (content:"trusted";)"#,
    r#"alert tls any any -> any any (tls.sni; content:"x";)"#,
];

fn ips() -> Setup {
    Setup {
        flows: WIRE,
        engine: Some(rig::engine(RULES)),
        mode: Mode::Ips,
        workers: 1,
        queue: Some(rig::queue(16, Overload::Drop)),
        has_device: false,
        has_blocklist: false,
    }
}

impl Rig {
    /// A burst from the clients, with more behind it.
    fn under_load(&mut self, frames: impl IntoIterator<Item = Vec<u8>>) {
        self.receive(PORTS[CLIENT], Vec::from_iter(frames), Pressure::Backlog);
    }

    fn at_leisure(&mut self, end: usize, frame: Vec<u8>) {
        self.receive(PORTS[end], vec![frame], Pressure::Calm);
        self.serve_all();
    }

    fn sent_ids(&self) -> Vec<usize> {
        self.outputs.sent.iter().filter_map(|&(_, id)| id).collect()
    }
}

/// The jobs and the drops that ten more packets cost under load, while another connection waits.
fn cost_of_more(mut rig: Rig, mut connection: Connection) -> (u64, u64) {
    rig.under_load([Connection::tcp(9, 80).send(CLIENT, b"waits")]);
    let counts = |rig: &Rig| [&JOBS, &DROPS].map(|metric| rig.sum(metric, &[]));
    let before = counts(&rig);
    rig.under_load((0..10).map(|_| connection.send(CLIENT, b"more")));
    let after = counts(&rig);
    (after[0] - before[0], after[1] - before[1])
}

#[test]
fn a_connection_that_is_blocked_or_passed_costs_no_job() {
    for (first, cost) in [("hello", (10, 0)), ("attack", (0, 10)), ("trusted", (0, 0))] {
        let (mut rig, mut connection) = (Rig::new(&ips()), Connection::tcp(1, 80));
        rig.at_leisure(CLIENT, connection.send(CLIENT, first.as_bytes()));
        assert_eq!(cost_of_more(rig, connection), cost, "{first}");
    }
}

#[test]
fn a_packet_that_would_meet_the_rules_after_all_takes_the_queue() {
    for first in ["attack", "trusted"] {
        for is_syn in [false, true] {
            let (mut rig, mut connection) = (Rig::new(&ips()), Connection::tcp(1, 80));
            rig.at_leisure(CLIENT, connection.send(CLIENT, first.as_bytes()));
            let mut frame = connection.send_with(CLIENT, if is_syn { SYN } else { ACK }, b"bait");
            *frame.last_mut().unwrap() ^= u8::from(!is_syn);
            rig.under_load([frame]);
            assert_eq!(rig.sum(&QUEUED, &[]), 1, "{first} {is_syn}");
        }
    }
}

#[test]
fn packets_that_waited_when_their_connection_was_blocked_are_not_forwarded_under_overload() {
    let mut rig = Rig::new(&Setup {
        queue: Some(rig::queue(16, Overload::Forward)),
        ..ips()
    });
    let mut connection = Connection::tcp(1, 80);
    rig.at_leisure(CLIENT, connection.send(CLIENT, b"hello "));
    rig.under_load([b"attack", b"secret", b"secret"].map(|it| connection.send(CLIENT, it)));
    // Each round now has time for one turn.
    rig::set_cycles_per_reading(60_000);
    while rig.outputs.events.is_empty() {
        rig.round();
    }
    assert!(rig.sum(&QUEUED, &[]) >= 2);
    rig.finish();
    assert_eq!(rig.sent_ids(), [0]);
    assert_eq!(rig.sum(&DROPS, &[("reason", "rule")]), 3);
}

#[test]
fn flows_that_exempt_a_connection_do_not_lift_its_block_but_a_reload_does() {
    for is_still_waiting in [false, true] {
        let (mut rig, mut connection) = (Rig::new(&ips()), Connection::tcp(1, 80));
        rig.at_leisure(CLIENT, connection.send(CLIENT, b"hello "));
        rig.under_load([connection.send(CLIENT, b"attack")]);
        if !is_still_waiting {
            rig.serve_all();
        }
        rig.load_flows(EXEMPTING);
        for _ in 0..2 {
            rig.at_leisure(CLIENT, connection.send(CLIENT, b"secret"));
        }
        rig.at_leisure(CLIENT, Connection::tcp(2, 80).send(CLIENT, b"attack"));
        assert_eq!(rig.sent_ids(), [0, 4]);
        rig.load_rules(&rig::engine(&RULES[1..]));
        rig.at_leisure(CLIENT, connection.send(CLIENT, b"secret"));
        assert_eq!(rig.sent_ids(), [0, 4, 5]);
    }
}

#[test]
fn nor_does_a_flow_that_times_out_during_a_capture() {
    let mut rig = Rig::new(&Setup {
        flows: "priority=2,hard_timeout=5,in_port=1 actions=2\npriority=1,in_port=1 actions=bypass,2",
        queue: None,
        ..ips()
    });
    let mut connection = Connection::tcp(1, 80);
    rig.at_leisure(CLIENT, connection.send(CLIENT, b"attack"));
    rig.wait(Duration::from_secs(10));
    rig.at_leisure(CLIENT, connection.send(CLIENT, b"secret"));
    rig.at_leisure(CLIENT, Connection::tcp(2, 80).send(CLIENT, b"attack"));
    assert_eq!(rig.sent_ids(), [2]);
}

#[test]
fn a_connection_that_is_encrypted_costs_no_job() {
    let hello = |kind: u8, choices: &[u8]| {
        let body = [&[3, 3][..], &[0; 33], choices].concat();
        let len = body.len() as u8;
        [&[22, 3, 3, 0, len + 4, kind, 0, 0, len][..], &body].concat()
    };
    let (mut rig, mut tls) = (Rig::new(&ips()), Connection::tcp(1, 443));
    rig.at_leisure(CLIENT, tls.send(CLIENT, &hello(1, &[0, 2, 0, 0x2f, 1, 0])));
    rig.at_leisure(SERVER, tls.send(SERVER, &hello(2, &[0, 0x2f, 0])));
    for end in [CLIENT, SERVER] {
        rig.at_leisure(end, tls.send(end, &[20, 3, 3, 0, 1, 1, 23, 3, 3, 0, 1, 0]));
    }
    assert_eq!(cost_of_more(rig, tls), (0, 0));
}

#[test]
fn a_waiting_upcall_holds_back_its_own_hosts_and_no_others() {
    let mut rig = Rig::new(&Setup {
        flows: "udp,tp_dst=7 actions=2\nudp,tp_dst=9 actions=2",
        engine: None,
        ..ips()
    });
    let frame = |host, port| Connection::udp(host, port).send(CLIENT, b"");
    rig.at_leisure(CLIENT, frame(1, 7));
    rig.under_load([frame(1, 9)]);

    rig.under_load([frame(2, 7), frame(3, 7)]);
    assert_eq!(
        (rig.sent_ids(), rig.outputs.whole_bursts),
        (vec![0, 2, 3], 1)
    );

    rig.under_load([frame(1, 7), frame(2, 7)]);
    assert_eq!(rig.sent_ids(), [0, 2, 3, 5]);
    rig.serve_all();
    assert_eq!(rig.sent_ids(), [0, 2, 3, 5, 1, 4]);
}

#[test]
fn a_packet_that_waited_as_exempt_is_inspected_if_the_flows_that_it_leaves_by_say_so() {
    let mut rig = Rig::new(&Setup {
        flows: "tcp,tp_dst=80 actions=bypass,2\ntcp,tp_dst=81 actions=bypass,2",
        ..ips()
    });
    let mut connection = Connection::tcp(1, 80);
    rig.at_leisure(CLIENT, connection.send(CLIENT, b"hello"));
    let miss = Connection::tcp(1, 81).send(CLIENT, b"");
    rig.under_load([miss, connection.send(CLIENT, b"attack")]);
    rig.load_flows(WIRE);
    rig.serve_all();
    assert_eq!(rig.sent_ids(), [0, 1]);
    assert_eq!(rig.sum(&DROPS, &[("reason", "rule")]), 1);
}

#[test]
fn a_new_exemption_does_not_pass_packets_that_wait_for_a_verdict_or_a_lookup() {
    for has_blocklist in [false, true] {
        let mut rig = Rig::new(&Setup {
            has_blocklist,
            ..ips()
        });
        let (mut connection, mut other) = (Connection::tcp(1, 80), Connection::tcp(2, 80));
        rig.at_leisure(CLIENT, vec![2; 60]);
        rig.under_load([connection.send(CLIENT, b"inspected")]);
        rig.load_flows(EXEMPTING);
        rig.under_load([connection.send(CLIENT, b"exempt"), other.send(CLIENT, b"")]);
        rig.serve_all();
        rig.answer_lookups(server(9));
        rig.serve_all();
        let mut ours = rig.sent_ids();
        ours.retain(|id| [1, 2].contains(id));
        assert_eq!((ours, rig.sum(&QUEUED, &[])), (vec![1, 2], 0));
    }
}

#[test]
fn packets_that_are_shed_and_forwarded_keep_their_order_and_are_counted() {
    let mut rig = Rig::new(&Setup {
        queue: Some(rig::queue(16, Overload::Forward)),
        ..ips()
    });
    let mut connection = Connection::tcp(1, 80);
    rig.at_leisure(CLIENT, connection.send(CLIENT, b"first"));
    rig.under_load((0..40).map(|_| connection.send(CLIENT, b"more")));
    rig.serve_all();
    assert_eq!(rig.sent_ids(), Vec::from_iter(0..41));
    assert_eq!(rig.sum(&UNINSPECTED, &[("cause", "overload")]), 24);
}

#[test]
fn in_ids_mode_a_frame_leaves_at_once_and_its_copy_raises_the_alert() {
    let mut rig = Rig::new(&Setup {
        mode: Mode::Ids,
        ..ips()
    });
    let mut connection = Connection::tcp(1, 80);
    rig.at_leisure(CLIENT, connection.send(CLIENT, b"hello "));
    rig.under_load([connection.send(CLIENT, b"attack")]);
    assert_eq!((rig.sent_ids(), rig.outputs.events.len()), (vec![0, 1], 0));
    rig.serve_all();
    assert_eq!((rig.sent_ids(), rig.outputs.events.len()), (vec![0, 1], 1));
}
