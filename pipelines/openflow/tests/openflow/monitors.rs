//! Flow monitors whose peers make changes themselves, or fall behind.

use crate::learning::{LEARNER, teach};
use crate::peer::*;

const ADDED: u8 = 1;
const REMOVED: u8 = 2;
const MODIFIED: u8 = 3;
const ABBREVIATED: u8 = 4;
const PAUSED: u8 = 5;
const RESUMED: u8 = 6;

fn watch_all(id: u32) -> Vec<u8> {
    let body = format!("0010 0000 00000000 {id:08x} ffffffff ffffffff 001e ff 00 {MATCH_ALL}");
    in_version(V14, message(MULTIPART, &hex(&body)))
}

fn watching(flows: &str) -> Bench {
    let mut bench = Bench::new(flows);
    bench.connect_in(V14);
    assert_eq!(events(bench.ask(&watch_all(1))), []);
    bench
}

fn events(messages: Vec<(u8, Vec<u8>)>) -> Vec<u8> {
    let mut events = Vec::new();
    for (kind, body) in messages {
        assert_eq!(kind, MULTIPART + 1);
        let mut rest = &body[8..];
        while let [high, low, _, event, ..] = *rest {
            events.push(event);
            rest = &rest[u16::from_be_bytes([high, low]).into()..];
        }
    }
    events
}

#[test]
fn a_peers_own_change_is_abbreviated_and_an_id_is_used_once() {
    let mut bench = watching("");
    let own = in_version(V14, add(1, MATCH_ALL, ""));
    assert_eq!(events(bench.ask(&own)), [ABBREVIATED]);
    assert_eq!(bench.refusal(&watch_all(1)), (16, 1));
}

#[test]
fn a_peer_that_falls_behind_is_paused_and_then_sent_the_difference() {
    let mut bench = watching("priority=0,arp actions=2");
    let slow = bench.session;
    bench.connect();
    for _ in 0..20_000 {
        bench.tell(&add(1, MATCH_ALL, OUTPUT_2));
    }
    bench.tell(&flow_mod(DELETE, [0; 4], MATCH_ARP));
    bench.tell(&add(2, MATCH_ALL, ""));
    assert!(bench.agent.output(slow).len() < 300_000);

    bench.session = slow;
    let mut events = events(bench.listen());
    let last = events.split_off(events.iter().position(|&it| it != ADDED).unwrap());
    assert_eq!(
        (last.len(), last[0], last[1], last[4]),
        (5, PAUSED, REMOVED, RESUMED)
    );
    assert!(last.contains(&ADDED) && last.contains(&MODIFIED));
}

#[test]
fn a_flow_that_packets_add_and_change_is_told_of() {
    let mut bench = watching(LEARNER);
    for (port, event) in [(1, ADDED), (2, MODIFIED)] {
        teach(&mut bench, port);
        bench.agent.take_learnt(START);
        assert_eq!(events(bench.listen()), [event]);
    }
}
