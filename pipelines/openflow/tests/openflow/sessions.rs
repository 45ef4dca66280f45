//! Handshakes, events, roles, and peers that are silent or slow.

use weir_openflow::{Ending, Peer};
use weir_switch::{OfPort, PacketIn, PacketInReason};

use crate::peer::*;

const MISS: PacketIn = PacketIn {
    reason: PacketInReason::NoMatch,
    table: 0,
    cookie: 0,
    metadata: 0,
    in_port: OfPort(1),
};

fn kinds(messages: Vec<(u8, Vec<u8>)>) -> Vec<u8> {
    messages.into_iter().map(|(kind, _)| kind).collect()
}

#[test]
fn a_session_starts_only_if_the_peer_offers_one_of_our_versions() {
    let hellos = [
        ("01 00 0008 00000001", true),
        ("06 00 0008 00000001", true),
        ("06 00 0010 00000001 0001 0008 0000000c", false),
        ("06 00 0010 00000001 0001 0008 00000052", true),
        ("04 05 0008 00000001", false),
    ];
    let mut bench = Bench::new("");
    for (hello, is_accepted) in hellos {
        let id = bench.agent.open(Peer::Client, START);
        hex(hello)
            .chunks(3)
            .for_each(|part| bench.agent.receive(id, part, START));
        assert_eq!(bench.agent.is_greeted(id), is_accepted, "{hello}");
        assert_eq!(bench.agent.ending(id).is_none(), is_accepted);
    }
    assert_eq!(bench.refusal(&hex("04 14 0004 00000001")), (1, 6));
    assert_eq!(bench.agent.ending(bench.session), Some(Ending::Garbled));
}

#[test]
fn a_silent_controller_is_probed_and_then_given_up() {
    let mut bench = Bench::new("");
    bench.wait(5);
    assert_eq!(kinds(bench.listen()), [2]);
    bench.tell(&message(3, &[]));
    bench.wait(9);
    assert_eq!(
        (kinds(bench.listen()), bench.agent.ending(bench.session)),
        (vec![2], None)
    );
    bench.wait(1);
    assert_eq!(bench.agent.ending(bench.session), Some(Ending::Silent));
}

#[test]
fn a_peer_that_does_not_read_is_kept_to_a_bound_and_delays_no_other() {
    let flows = String::from_iter((0..9000).map(|n| format!("priority={n} actions=2\n")));
    let mut bench = Bench::new(&flows);
    let slow = bench.session;
    bench.agent.receive(
        slow,
        &[dump_request(), message(BARRIER, &[])].concat(),
        START,
    );
    bench.connect();
    for _ in 0..1000 {
        bench.agent.packet_in(&MISS, &[0; 1500]);
        assert_eq!(kinds(bench.listen()), [10]);
    }
    assert!(bench.agent.output(slow).len() < 400_000 && !bench.agent.wants_input(slow));

    bench.session = slow;
    let mut replies = bench.listen();
    assert_eq!(replies.pop().unwrap().0, BARRIER + 1);
    let has_more = Vec::from_iter(replies.iter().map(|(_, body)| body[3]));
    assert_eq!(
        has_more.iter().position(|&more| more == 0),
        Some(replies.len() - 1)
    );
    assert_eq!(
        replies
            .iter()
            .map(|(_, body)| body.len() - 8)
            .sum::<usize>(),
        9000 * 80
    );
}

#[test]
fn removed_flows_and_changed_ports_are_announced() {
    let mut bench = Bench::new("priority=1,hard_timeout=2 actions=2");
    bench.tell(&flow_mod(ADD, [0, 2, 7, 1], MATCH_ALL));
    bench.tell(&flow_mod(ADD, [0, 0, 8, 1], MATCH_ARP));
    let reasons = |messages: Vec<(u8, Vec<u8>)>| {
        Vec::from_iter(
            messages
                .iter()
                .map(|(kind, body)| (*kind, body[9], body[10])),
        )
    };
    assert_eq!(
        reasons(bench.ask(&flow_mod(DELETE, [0; 4], MATCH_ARP))),
        [(11, 8, 2)]
    );
    bench.wait(2);
    assert_eq!(reasons(bench.listen()), [(11, 7, 1)]);
    assert_eq!(
        bench
            .agent
            .datapath()
            .published
            .last()
            .unwrap()
            .flow_count(),
        0
    );

    bench.agent.datapath().ports[1].is_up = true;
    bench.wait(1);
    bench.wait(1);
    let [(12, status)] = &bench.listen()[..] else {
        panic!()
    };
    assert_eq!((status[11], status[24], status[47]), (2, b'b', 4));
}

#[test]
fn a_new_master_deposes_the_old_one() {
    let claim =
        |generation: u64| message(24, &hex(&format!("00000002 00000000 {generation:016x}")));
    let mut bench = Bench::new("");
    let first = bench.session;
    assert_eq!(kinds(bench.ask(&claim(5))), [25]);
    bench.connect();
    assert_eq!(bench.refusal(&claim(4)), (11, 0));
    assert_eq!(kinds(bench.ask(&claim(6))), [25]);

    bench.agent.packet_in(&MISS, &[0; 60]);
    assert_eq!(kinds(bench.listen()), [10]);
    bench.session = first;
    assert_eq!(bench.listen(), []);
    assert_eq!(bench.refusal(&add(1, MATCH_ALL, "")), (1, 10));
}
