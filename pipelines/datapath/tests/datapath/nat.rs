//! Under `ct` and its NAT, a request and its answer are one connection to the rules.

use std::time::Duration;

use serde_json::{Value, json};
use weir_datapath::metrics::{CREATED, DROPS, QUEUED, UNINSPECTED};
use weir_datapath::{Overload, Pressure};
use weir_detect::{Mode, Provenance};
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::{ACK, RST, SYN};
use weir_packet::offload::{Offloads, Segmentation, TxOffload};
use weir_packet::{FlowKey, Link};
use weir_switch::{PortConfig, Tables};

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
    r#"rejectboth ip any any -> any any (content:"unwelcome";)"#,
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

/// It routes: a frame has other Ethernet addresses and a tag before it is inspected.
const ROUTER: &str = "in_port=1,ip actions=mod_dl_src:02:00:00:00:00:0a,mod_dl_dst:02:00:00:00:00:0b,mod_vlan_vid:5,ct(commit,nat(src=203.0.113.1:1000),table=1)
    in_port=2,ip actions=mod_dl_src:02:00:00:00:00:02,mod_dl_dst:02:00:00:00:00:01,strip_vlan,ct(nat,table=1)
    table=1,in_port=1 actions=2
    table=1,in_port=2 actions=1";
const FTP: &str = "in_port=1,tcp actions=ct(commit,alg=ftp,nat(src=203.0.113.1)),2
    in_port=2,tcp actions=ct(nat),1";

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
fn a_drop_without_an_alert_has_them_too() {
    let mut rig = gateway(WITHOUT_A_TABLE, 2, Mode::Ips);
    send(&mut rig, CLIENT, vec![client(1).tcp(0, 0, SYN, b"")]);
    let answer = server(&rig).tcp(0, 1, SYN | ACK, b"");
    send(&mut rig, SERVER, vec![answer]);
    for data in [b"one", b"two"] {
        send(&mut rig, CLIENT, vec![client(1).tcp(1, 1, ACK, data)]);
    }
    let [event] = &events(&rig)[..] else {
        panic!("{:?}", events(&rig));
    };
    assert_eq!(
        [
            &event["drop"]["reason"],
            &event["src_ip"],
            &event["nat"]["src_ip"]
        ],
        ["conflicting_overlap", "10.0.0.1", "203.0.113.1"]
    );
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

/// The three fragments of a datagram from a client, and the same as it leaves.
fn pieces(id: u32) -> [Vec<Vec<u8>>; 2] {
    let public = Builder::new(([203, 0, 113, 1], 40_000), SERVICE);
    [client(1), public].map(|ends| fragments(&ends.udp(&[7; 200]), id, 80))
}

fn sent_by(rig: &Rig, end: usize) -> Vec<Vec<u8>> {
    let frames = rig.outputs.wire.iter().filter(|it| it.0 == PORTS[end]);
    frames.map(|it| it.1.clone()).collect()
}

#[test]
fn fragments_wait_for_their_first_and_follow_it_through_the_rest_of_their_actions() {
    let forked = "udp actions=clone(mod_nw_ttl:9,ct(zone=1),3),ct(commit,nat(src=203.0.113.1)),2";
    for (flows, copies) in [(WITHOUT_A_TABLE, 0), (forked, 3)] {
        let mut rig = gateway(flows, 2, Mode::Ips);
        let [arriving, leaving] = pieces(1);
        let in_order = |all: &[Vec<u8>], order: &[usize]| {
            Vec::from_iter(order.iter().map(|&it| all[it].clone()))
        };
        send(&mut rig, CLIENT, in_order(&arriving, &[2, 1]));
        assert_eq!(rig.sum(&QUEUED, &[]), 2 + rig.sum(&CREATED, &[]));
        assert_eq!((rig.outputs.sent.len(), rig.pool.in_use()), (0, 0));

        send(&mut rig, CLIENT, in_order(&arriving, &[0]));
        assert_eq!(sent_by(&rig, SERVER), in_order(&leaving, &[0, 2, 1]));
        assert_eq!(sent_by(&rig, 2).len() as u64, copies);
        let counts = [&CREATED, &QUEUED, &DROPS, &UNINSPECTED].map(|it| rig.sum(it, &[]));
        assert_eq!(counts, [copies, 0, 0, 0]);
        assert_eq!(rig.stats().total("weir_inspected_packets_total", &[]), 3);
    }
}

#[test]
fn orphans_are_dropped_when_they_are_too_many_or_too_old_and_at_the_end() {
    let mut rig = gateway(GATEWAY, 1, Mode::Ips);
    let orphans = |rig: &mut Rig, count| {
        (0..count).for_each(|id| send(rig, CLIENT, pieces(id)[0][1..2].into()));
    };
    let counts = |rig: &Rig| {
        let dropped = rig.sum(&DROPS, &[("reason", "conntrack_fragment")]);
        [rig.sum(&QUEUED, &[]), dropped]
    };
    orphans(&mut rig, 1100);
    assert_eq!(counts(&rig), [1024, 76]);
    rig.wait(Duration::from_secs(2));
    rig.round();
    assert_eq!(counts(&rig), [0, 1100]);
    orphans(&mut rig, 5);
    rig.finish();
    assert_eq!((counts(&rig), rig.outputs.sent.len()), ([0, 1105], 0));
}

#[test]
fn a_frame_that_waits_in_its_actions_leaves_by_no_port_that_has_changed() {
    fn replace(tables: &mut Tables, end: usize) {
        tables.remove_port(PORTS[end]).unwrap();
        assert_eq!(tables.add_port("other", None), Ok(PORTS[end]));
    }
    type Change = fn(&mut Tables);
    let changes: [(Change, &str); 3] = [
        (|it| it.remove_port(PORTS[SERVER]).unwrap(), "no_such_port"),
        (|it| replace(it, SERVER), "no_such_port"),
        (
            |it| it.configure_port(PORTS[SERVER], PortConfig::DOWN).unwrap(),
            "port_down",
        ),
    ];
    for (change, reason) in changes {
        let mut rig = gateway(WITHOUT_A_TABLE, 2, Mode::Ips);
        send(&mut rig, CLIENT, vec![client(1).udp(b"hello")]);
        // One waits for a fragment, and the other for its verdict.
        let [arriving, _] = pieces(1);
        send(&mut rig, CLIENT, arriving[1..].into());
        let frames = vec![client(1).udp(b"hello"), arriving[0].clone()];
        rig.receive(PORTS[CLIENT], frames, Pressure::Backlog);
        assert_eq!(rig.sum(&QUEUED, &[]) + rig.in_rings() as u64, 4);
        rig.change_tables(change);
        rig.serve_all();
        let dropped = rig.sum(&DROPS, &[("reason", reason)]);
        assert_eq!((rig.outputs.sent.len(), dropped), (1, 4), "{reason}");
    }

    let mut rig = gateway(WITHOUT_A_TABLE, 1, Mode::Ips);
    send(&mut rig, CLIENT, pieces(1)[0][1..].into());
    rig.change_tables(|it| it.remove_port(PORTS[CLIENT]).unwrap());
    assert_eq!(rig.sum(&DROPS, &[("reason", "no_such_port")]), 2);
}

#[test]
fn an_ftp_command_grows_or_shrinks_with_its_address_whatever_its_checksum_is_left_to() {
    let ftp = |address: [u8; 4]| Builder::new((address, 40_000), ([100, 0, 0, 1], 21));
    let line = |[a, b, c, d]: [u8; 4]| format!("PORT {a},{b},{c},{d},19,136\r\n").into_bytes();
    let public = [203, 0, 113, 1];
    for private in [[10, 0, 0, 1], [192, 168, 100, 100]] {
        for is_unfinished in [false, true] {
            let mut rig = gateway(FTP, 2, Mode::Ips);
            let (inside, outside) = (ftp(private), ftp(public));
            let answer = |ends: Builder, ack, flags| ends.reversed().tcp(0, ack, flags, b"");
            send(&mut rig, CLIENT, vec![inside.tcp(0, 0, SYN, b"")]);
            send(&mut rig, SERVER, vec![answer(outside, 1, SYN | ACK)]);

            let (said, heard) = (line(private), line(public));
            let mut command = inside.tcp(1, 1, ACK, &said);
            let offloads = Offloads {
                segmentation: Some(Segmentation::Tcp(1460)),
                ..Offloads::default()
            };
            let len = command.len();
            let offload =
                is_unfinished.then(|| TxOffload::of(&mut command, len, offloads).unwrap());
            rig.receive_unfinished(PORTS[CLIENT], [(command, offload)], Pressure::Backlog);
            rig.serve_all();
            let [inner, outer] = [&said, &heard].map(|it| 1 + it.len() as u32);
            send(
                &mut rig,
                CLIENT,
                vec![inside.tcp(inner, 1, ACK, b"LIST\r\n")],
            );
            let ack = |ends: Builder, ack| ends.reversed().tcp(1, ack, ACK, b"150\r\n");
            send(&mut rig, SERVER, vec![ack(outside, outer + 6)]);

            let expected = [
                outside.tcp(1, 1, ACK, &heard),
                outside.tcp(outer, 1, ACK, b"LIST\r\n"),
            ];
            assert_eq!(sent_by(&rig, SERVER)[1..], expected);
            assert_eq!(sent_by(&rig, CLIENT)[1..], [ack(inside, inner + 6)]);
            assert_eq!([&CREATED, &DROPS].map(|it| rig.sum(it, &[])), [0, 0]);
        }
    }
}

/// A client's packets beyond the [`ROUTER`].
fn routed() -> Builder {
    Builder {
        src_mac: [2, 0, 0, 0, 0, 0xa],
        dst_mac: [2, 0, 0, 0, 0, 0xb],
        vlan: Some(5),
        ..Builder::new(([203, 0, 113, 1], 1000), SERVICE)
    }
}

#[test]
fn each_end_of_a_rejected_connection_is_reset_in_the_spelling_that_it_knows() {
    for (sender, receiver) in [(CLIENT, SERVER), (SERVER, CLIENT)] {
        let mut rig = gateway(ROUTER, 3, Mode::Ips);
        let ends = [client(1), routed().reversed()];
        send(&mut rig, CLIENT, vec![ends[CLIENT].tcp(0, 0, SYN, b"")]);
        send(
            &mut rig,
            SERVER,
            vec![ends[SERVER].tcp(0, 1, SYN | ACK, b"")],
        );
        send(
            &mut rig,
            sender,
            vec![ends[sender].tcp(1, 1, ACK, b"unwelcome")],
        );
        for (end, ack) in [(sender, 10), (receiver, 1)] {
            let reset = ends[end].reversed().tcp(1, ack, RST | ACK, b"");
            assert_eq!(sent_by(&rig, end)[1..], [reset], "{sender} {end}");
        }
    }
}

#[test]
fn a_rejected_datagram_is_quoted_as_its_sender_sent_it() {
    let mut rig = gateway(ROUTER, 3, Mode::Ips);
    let datagram = client(1).udp(&[&[0; 500][..], b"unwelcome"].concat());
    let error = client(1).reversed().icmp(3, 10, [0; 4], &datagram[14..42]);
    send(&mut rig, CLIENT, vec![datagram]);
    assert_eq!(rig.outputs.wire, [(PORTS[CLIENT], error)]);
}

#[test]
fn a_reset_that_is_recirculated_is_not_taken_for_a_packet_of_the_blocked_connection() {
    let flows = "in_port=1,tcp actions=3,ct(table=1)\nin_port=2 actions=1\ntable=1 actions=2";
    let mut rig = gateway(flows, 1, Mode::Ips);
    send(&mut rig, CLIENT, vec![client(1).tcp(0, 0, SYN, b"")]);
    let answer = client(1).reversed().tcp(0, 1, SYN | ACK, b"");
    send(&mut rig, SERVER, vec![answer]);
    send(
        &mut rig,
        CLIENT,
        vec![client(1).tcp(1, 1, ACK, b"unwelcome")],
    );
    let reset = client(1).tcp(1, 1, RST | ACK, b"");
    assert_eq!(sent_by(&rig, SERVER)[1..], [reset]);
}
