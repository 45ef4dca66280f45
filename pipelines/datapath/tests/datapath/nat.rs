//! Under `ct` and its NAT, a request and its answer are one connection to the rules.

use serde_json::{Value, json};
use weir_datapath::metrics::{DROPS, UNINSPECTED};
use weir_datapath::{Overload, Pressure};
use weir_detect::{Mode, Provenance};
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::{ACK, SYN};
use weir_packet::{FlowKey, Link};

use crate::rig::{self, PORTS, Rig, Setup};
use crate::traffic::{CLIENT, SERVER, fragments};

const HOSTS: u8 = 12;
const SERVICE: ([u8; 4], u16) = ([100, 0, 0, 1], 7);
/// The second matches only where the first has. Both name the addresses of a request as it arrives.
const RULES: &[&str] = &[
    r#"alert udp 10.0.0.0/24 any -> 100.0.0.1 7 (content:"question"; flowbits:set,asked; flowbits:noalert;)"#,
    r#"alert udp 100.0.0.1 7 -> 10.0.0.0/24 any (content:"answer"; flowbits:isset,asked;)"#,
    r#"drop ip any any -> any any (content:"attack";)"#,
    r#"drop tcp any any -> any any (content:"forbidden";)"#,
];

const GATEWAY: &str = "ip actions=ct(nat,table=1)
    table=1,in_port=1,ct_state=+trk+new,ip actions=ct(commit,nat(src=203.0.113.1:1000-1999)),2
    table=1,in_port=1,ct_state=+trk+est,ip actions=2
    table=1,in_port=2,ct_state=+trk+est,ip actions=1";
const WITHOUT_A_TABLE: &str = "in_port=1,ip actions=ct(commit,nat(src=203.0.113.1)),2
    in_port=2,ip actions=ct(nat),1";
const BOTH_ENDS: &str =
    "in_port=1,ip actions=ct(commit,zone=1,nat(dst=192.0.2.1-192.0.2.9:70),table=1)
    table=1,ip actions=mod_vlan_vid:5,ct(commit,zone=2,nat(src=203.0.113.1),table=2)
    table=2 actions=2
    in_port=2,ip actions=ct(zone=2,nat,table=3)
    table=3,ip actions=ct(zone=1,nat,table=4)
    table=4 actions=strip_vlan,1";

fn gateway(flows: &'static str, workers: usize, mode: Mode) -> Rig {
    Rig::new(&Setup {
        flows,
        engine: Some(rig::engine(RULES)),
        mode,
        workers,
        queue: Some(rig::queue(200, Overload::Drop)),
        has_device: false,
        has_blocklist: false,
    })
}

fn client(host: u8) -> Builder {
    Builder::new(([10, 0, 0, host], 40_000), SERVICE)
}

fn send(rig: &mut Rig, end: usize, frames: Vec<Vec<u8>>) {
    rig.receive(PORTS[end], frames, Pressure::Backlog);
    rig.serve_all();
}

/// The server, as it answers the request that was sent last.
fn server(rig: &Rig) -> Builder {
    let flows =
        (rig.outputs.wire.iter()).filter_map(|(_, frame)| FlowKey::of(frame, Link::Ethernet));
    let seen = flows.rev().find(|flow| flow.src().port() != 0).unwrap();
    Builder::new(seen.dst(), seen.src())
}

fn events(rig: &Rig) -> Vec<Value> {
    let mut lines = Vec::new();
    for event in &rig.outputs.events {
        event.write_eve(&mut lines, Provenance::default()).unwrap();
    }
    let values = serde_json::Deserializer::from_slice(&lines).into_iter();
    values.map(Result::unwrap).collect()
}

#[test]
fn an_answer_meets_its_question_under_any_nat_and_on_any_number_of_workers() {
    for flows in [GATEWAY, WITHOUT_A_TABLE, BOTH_ENDS] {
        for (workers, mode) in [(1, Mode::Ids), (3, Mode::Ids), (3, Mode::Ips)] {
            let mut rig = gateway(flows, workers, mode);
            for host in 1..=HOSTS {
                for word in [&b"hello"[..], b"question"] {
                    send(&mut rig, CLIENT, vec![client(host).udp(word)]);
                }
                let answer = server(&rig).udp(b"answer");
                send(&mut rig, SERVER, vec![answer]);
            }
            let packets = 3 * u64::from(HOSTS);
            assert_eq!(
                rig.outputs.events.len(),
                usize::from(HOSTS),
                "{workers} {flows}"
            );
            assert_eq!(rig.outputs.sent.len() as u64, packets);
            assert_eq!(
                rig.stats().total("weir_inspected_packets_total", &[]),
                packets
            );
            assert_eq!(rig.sum(&UNINSPECTED, &[]), 0);
        }
    }
}

#[test]
fn an_alert_has_the_addresses_of_both_sides() {
    let mut rig = gateway(GATEWAY, 2, Mode::Ips);
    send(&mut rig, CLIENT, vec![client(1).udp(b"question")]);
    let server = server(&rig);
    let port = FlowKey::of(&server.udp(b""), Link::Ethernet)
        .unwrap()
        .dst()
        .port();
    send(&mut rig, SERVER, vec![server.udp(b"answer")]);
    send(&mut rig, CLIENT, vec![client(1).udp(b"attack")]);
    let [answer, attack] = &events(&rig)[..] else {
        panic!("{:?}", events(&rig));
    };
    assert_eq!([&answer["dest_ip"], &attack["src_ip"]], ["10.0.0.1"; 2]);
    assert_eq!(answer["flow_id"], attack["flow_id"]);
    let to_client =
        json!({"src_ip": "100.0.0.1", "src_port": 7, "dest_ip": "203.0.113.1", "dest_port": port});
    let to_server =
        json!({"src_ip": "203.0.113.1", "src_port": port, "dest_ip": "100.0.0.1", "dest_port": 7});
    assert_eq!([&answer["nat"], &attack["nat"]], [&to_client, &to_server]);
}

#[test]
fn a_block_stops_both_directions_of_one_client_and_spares_another_with_its_public_address() {
    let mut rig = gateway(GATEWAY, 3, Mode::Ips);
    let servers = [1, 2].map(|host| {
        send(&mut rig, CLIENT, vec![client(host).tcp(0, 0, SYN, b"")]);
        let server = server(&rig);
        send(&mut rig, SERVER, vec![server.tcp(0, 1, SYN | ACK, b"")]);
        server
    });
    send(
        &mut rig,
        CLIENT,
        vec![client(1).tcp(1, 1, ACK, b"forbidden")],
    );
    send(
        &mut rig,
        SERVER,
        servers.map(|it| it.tcp(1, 1, ACK, b"hello")).into(),
    );
    assert_eq!(rig.sum(&DROPS, &[("reason", "rule")]), 2);
    let spared = Builder::new(SERVICE, ([10, 0, 0, 2], 40_000)).tcp(1, 1, ACK, b"hello");
    assert_eq!(rig.outputs.wire[4..], [(PORTS[CLIENT], spared)]);
}

#[test]
fn what_the_firewall_drops_is_not_inspected() {
    let mut rig = gateway(GATEWAY, 1, Mode::Ips);
    send(&mut rig, SERVER, vec![client(1).reversed().udp(b"attack")]);
    assert_eq!((rig.outputs.inspected.len(), rig.sum(&DROPS, &[])), (0, 1));
}

#[test]
fn a_packet_that_takes_two_ways_through_the_tracker_is_inspected_once() {
    let flows = "udp actions=ct(table=1),ct(zone=1,table=2)\ntable=1 actions=2\ntable=2,udp actions=3,ct(table=1)";
    let mut rig = gateway(flows, 1, Mode::Ids);
    send(&mut rig, CLIENT, vec![client(1).udp(b"attack")]);
    let ports = Vec::from_iter(rig.outputs.sent.iter().map(|(port, _)| port.0));
    assert_eq!((ports, rig.outputs.events.len()), (vec![2, 3, 2], 1));
    assert_eq!(rig.sum(&UNINSPECTED, &[]), 0);
}

#[test]
fn a_loop_of_recirculations_ends_in_counted_drops_however_it_forks() {
    for (actions, most) in [
        ("ct(table=0)", 16),
        ("ct(table=0),ct(table=0),ct(table=0)", 65_535),
    ] {
        let mut rig = gateway(format!("udp actions={actions}").leak(), 1, Mode::Ids);
        send(&mut rig, CLIENT, vec![client(1).udp(b"hello")]);
        let stats = rig.stats();
        let loops = stats.sum(&DROPS, &[("reason", "recirculation_loop")]);
        assert_eq!(loops, 1 + stats.total("weir_created_packets_total", &[]));
        assert!((16..=most).contains(&stats.total("weir_recirculations_total", &[])));
        assert_eq!(rig.pool.in_use(), 0);
    }
}

#[test]
fn a_question_in_fragments_meets_its_answer() {
    for rotation in 0..3 {
        let mut rig = gateway(GATEWAY, 3, Mode::Ids);
        for host in 1..=HOSTS {
            let question = client(host).udp(&[&[0; 200][..], b"question"].concat());
            let mut pieces = fragments(&question, host.into(), 80);
            pieces.rotate_left(rotation);
            send(&mut rig, CLIENT, pieces);
            let answer = server(&rig).udp(b"answer");
            send(&mut rig, SERVER, vec![answer]);
        }
        assert_eq!(rig.outputs.events.len(), usize::from(HOSTS), "{rotation}");
    }
}
