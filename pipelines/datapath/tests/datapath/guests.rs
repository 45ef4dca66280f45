//! Ports that lead to guests: their names in events, their policies, and tenants with the same addresses.

use std::net::Ipv4Addr;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use weir_datapath::metrics::UNINSPECTED;
use weir_datapath::{Overload, Pressure};
use weir_detect::Mode;
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::{ACK, SYN};
use weir_packet::{Decoder, FlowKey, Link};
use weir_switch::{Policy, PortId, PortSettings, Ports, Tables};
use weir_text::Source;

use crate::rig::{self, Rig, Setup};
use crate::traffic::{CLIENT, Connection, SERVER, fragments};

/// Two tenants with a client and a server each, and a port that is no guest's.
const NAMES: [&str; 5] = ["red1", "red2", "blue1", "blue2", "uplink"];
const RED: [PortId; 2] = [PortId(1), PortId(2)];
const BLUE: [PortId; 2] = [PortId(3), PortId(4)];
const UPLINK: PortId = PortId(5);
const POLICIES: [Option<Policy>; 4] = [
    None,
    Some(Policy::Off),
    Some(Policy::Ids),
    Some(Policy::Ips),
];

const RULES: &[&str] = &[
    r#"alert ip any any -> any any (content:"question"; flowbits:set,asked; flowbits:noalert;)"#,
    r#"alert ip any any -> any any (content:"answer"; flowbits:isset,asked;)"#,
    r#"drop ip any any -> any any (content:"attack";)"#,
    r#"alert udp any any -> any any (content:"knock"; threshold:type threshold, track by_src, count 3, seconds 60;)"#,
    r#"alert udp any any -> any any (content:"mark"; xbits:set,seen,track ip_src; noalert;)"#,
    r#"alert udp any any -> any any (content:"probe"; xbits:isset,seen,track ip_src;)"#,
    r#"alert udp any any -> any any (content:"follow"; tag:host,1,packets,src; noalert;)"#,
];

const WIRES: &str = "in_port=1 actions=2
    in_port=2 actions=1
    in_port=3 actions=4
    in_port=4 actions=3";
/// As OVN's: each port's packets get a logical datapath, and meet a firewall at either end.
const LOGICAL: &str = "in_port=1,ip actions=set_field:7->metadata,ct(commit,zone=1,table=1)
    in_port=2,ip actions=set_field:7->metadata,ct(commit,zone=2,table=1)
    in_port=3,ip actions=load:8->OXM_OF_METADATA[],ct(commit,zone=3,table=1)
    in_port=4,ip actions=load:8->OXM_OF_METADATA[],ct(commit,zone=4,table=1)
    table=1,in_port=1,ip actions=ct(commit,zone=2),2
    table=1,in_port=2,ip actions=ct(commit,zone=1),1
    table=1,in_port=3,ip actions=ct(commit,zone=4),4
    table=1,in_port=4,ip actions=ct(commit,zone=3),3";
const TRANSLATED: &str = "in_port=1,ip actions=ct(commit,zone=1,nat(src=203.0.113.1)),2
    in_port=2,ip actions=ct(zone=1,nat),1
    in_port=3,ip actions=ct(commit,zone=3,nat(src=203.0.113.1)),4
    in_port=4,ip actions=ct(zone=3,nat),3";
const PAUSED: &str = "in_port=1 actions=controller(pause),2
    in_port=2 actions=1";
const LOGGED: &str = "in_port=1,ip actions=controller,ct(table=1)
    table=1 actions=2
    in_port=2 actions=1";
/// The uplink reaches a guest by its UDP port, and two of them are in one logical datapath.
const SCANNED: &str = "in_port=1 actions=set_field:7->metadata,5
    in_port=2 actions=set_field:7->metadata,5
    in_port=3 actions=set_field:8->metadata,5
    in_port=5,udp,tp_dst=1 actions=1
    in_port=5,udp,tp_dst=2 actions=2
    in_port=5,udp,tp_dst=3 actions=3";

pub fn setup(flows: &'static str, mode: Mode, workers: usize) -> Setup {
    Setup {
        flows,
        engine: Some(rig::engine(RULES)),
        mode,
        workers,
        queue: Some(rig::queue(200, Overload::Drop)),
        has_device: false,
        has_blocklist: false,
    }
}

fn hypervisor(setup: &Setup) -> Rig {
    let mut ports = Ports::default();
    for name in NAMES {
        let mut settings = PortSettings::default();
        settings.guest.iface_id = (name != "uplink").then(|| name.to_owned());
        ports.add_with(name, None, settings).unwrap();
    }
    Rig::with_ports(setup, &Decoder::default(), ports)
}

fn change(rig: &mut Rig, port: PortId, change: impl FnOnce(&mut PortSettings)) {
    let mut settings = rig.tables().ports().settings(port).clone();
    change(&mut settings);
    rig.change_tables(|tables| tables.change_port(port, settings).unwrap());
}

fn set_policy(rig: &mut Rig, port: PortId, policy: Option<Policy>) {
    change(rig, port, |it| it.guest.policy = policy);
}

/// Gives whether the frame was sent on.
pub fn send(rig: &mut Rig, port: PortId, frame: Vec<u8>) -> bool {
    let before = rig.outputs.sent.len();
    rig.receive(port, vec![frame], Pressure::Backlog);
    rig.serve_all();
    rig.resume_paused();
    rig.serve_all();
    rig.outputs.sent.len() > before
}

pub fn client(port: u16) -> Builder {
    Builder::new(([10, 0, 0, 1], 40_000), ([100, 0, 0, 1], port))
}

/// The server, as it answers the request that was sent last.
fn server(rig: &Rig) -> Builder {
    let seen = FlowKey::of(&rig.outputs.wire.last().unwrap().1, Link::Ethernet).unwrap();
    Builder::new(seen.dst(), seen.src())
}

fn connect(rig: &mut Rig, ports: [PortId; 2]) -> Connection {
    send(rig, ports[CLIENT], client(7).tcp(999, 0, SYN, b""));
    send(
        rig,
        ports[SERVER],
        client(7).reversed().tcp(4999, 1000, SYN | ACK, b""),
    );
    Connection::tcp(1, 7)
}

/// Each event since the last call: its sid or else its kind, and its logical port.
pub fn events(rig: &mut Rig) -> Vec<String> {
    let describe = |event: weir_detect::Event| {
        let what = (event.signature()).map_or(event.kind().to_owned(), |it| it.sid.to_string());
        format!("{what} {}", event.iface_id().unwrap_or("-"))
    };
    rig.outputs.events.drain(..).map(describe).collect()
}

pub fn inspected(rig: &Rig) -> u64 {
    rig.stats().total("weir_inspected_packets_total", &[])
}

#[test]
fn an_answer_meets_its_own_tenants_question_and_names_the_clients_port() {
    for flows in [WIRES, LOGICAL, TRANSLATED] {
        for (mode, workers) in [(Mode::Ids, 1), (Mode::Ips, 1), (Mode::Ips, 3)] {
            let rig = &mut hypervisor(&setup(flows, mode, workers));
            send(rig, RED[CLIENT], client(7).udp(b"question"));
            send(rig, BLUE[CLIENT], client(7).udp(b"hello"));
            let answer = server(rig).udp(b"answer");
            assert!(send(rig, BLUE[SERVER], answer.clone()));
            assert!(events(rig).is_empty(), "{flows}");
            assert!(send(rig, RED[SERVER], answer));
            assert_eq!(events(rig), ["2 red1"], "{flows}");
            assert_eq!((inspected(rig), rig.sum(&UNINSPECTED, &[])), (4, 0));
        }
    }
}

#[test]
fn a_block_holds_for_one_tenant_alone() {
    let rig = &mut hypervisor(&setup(WIRES, Mode::Ips, 2));
    let passed = [(RED, b"attack"), (BLUE, b"parley")].map(|(ports, word)| {
        let mut connection = connect(rig, ports);
        [word, b"hello!"].map(|word| send(rig, ports[CLIENT], connection.send(CLIENT, word)))
    });
    assert_eq!(passed, [[false; 2], [true; 2]]);
    assert_eq!(events(rig), ["3 red1"]);
}

#[test]
fn fragments_are_joined_within_their_tenant() {
    let rig = &mut hypervisor(&setup(WIRES, Mode::Ips, 2));
    let [red, blue] = [b"harmless words attack", b"innocent words parley"]
        .map(|text| fragments(&client(7).udp(text), 9, 24));
    let passed = [
        (RED, &red[0]),
        (BLUE, &blue[0]),
        (BLUE, &blue[1]),
        (RED, &red[1]),
    ]
    .map(|(ports, fragment)| send(rig, ports[CLIENT], fragment.clone()));
    assert_eq!(passed, [true, true, true, false]);
    assert_eq!(events(rig), ["3 red1"]);
}

#[test]
fn thresholds_host_bits_and_tags_go_by_network() {
    let rig = &mut hypervisor(&setup(SCANNED, Mode::Ids, 2));
    // A guest is one host whomever it calls, and its twin is another.
    for (port, peer) in [
        (RED[0], 1),
        (BLUE[0], 1),
        (RED[0], 2),
        (BLUE[0], 2),
        (RED[0], 3),
    ] {
        send(rig, port, client(peer).udp(b"knock"));
    }
    assert_eq!(events(rig), ["4 red1"]);

    // So is a remote one to all the guests of a network.
    let scanner = |port| Builder::new(([100, 0, 0, 9], 9), ([10, 0, 0, port as u8], port));
    for guest in [1, 3, 2, 3, 2] {
        send(rig, UPLINK, scanner(guest).udp(b"knock"));
    }
    assert_eq!(events(rig), ["4 red2"]);

    send(rig, UPLINK, scanner(1).udp(b"mark, follow"));
    for guest in [3, 2] {
        send(rig, UPLINK, scanner(guest).udp(b"probe"));
    }
    assert_eq!(events(rig), ["packet red2", "6 red2"]);

    for port in [RED[0], BLUE[0]] {
        change(rig, port, |it| it.guest.tenant = Some("purple".to_owned()));
    }
    send(rig, UPLINK, scanner(1).udp(b"mark"));
    send(rig, UPLINK, scanner(3).udp(b"probe"));
    assert_eq!(events(rig), ["6 blue1"]);
}

#[test]
fn each_packet_is_treated_once_and_by_the_stricter_of_its_two_guests() {
    for flows in [WIRES, LOGICAL, LOGGED, PAUSED] {
        for (mode, default) in [(Mode::Ids, Policy::Ids), (Mode::Ips, Policy::Ips)] {
            let rig = &mut hypervisor(&setup(flows, mode, 2));
            let pairs = POLICIES
                .into_iter()
                .flat_map(|one| POLICIES.map(|other| [one, other]));
            for (policies, port) in pairs.zip(1..) {
                (RED.into_iter().zip(policies)).for_each(|(port, it)| set_policy(rig, port, it));
                let [sender, receiver] = policies.map(|it| it.unwrap_or(default));
                let exempt = rig.sum(&UNINSPECTED, &[("cause", "policy")]);
                let passes = send(rig, RED[CLIENT], client(port).udp(b"attack"));
                let exempt = rig.sum(&UNINSPECTED, &[("cause", "policy")]) - exempt;

                // Before a pause only the sender is known.
                let turns = match flows == PAUSED && receiver > sender {
                    true => vec![sender, receiver],
                    false => vec![sender.max(receiver)],
                };
                let alerts = turns.iter().filter(|&&it| it != Policy::Off).count();
                let case = format!("{policies:?} under {mode:?}: {flows}");
                assert_eq!(passes, !turns.contains(&Policy::Ips), "{case}");
                assert_eq!(events(rig), vec!["3 red1"; alerts], "{case}");
                // What a controller gives back is counted as its own.
                assert_eq!(exempt, u64::from(alerts == 0 && flows != PAUSED), "{case}");
            }
            assert_eq!(rig.sum(&UNINSPECTED, &[("cause", "bypass")]), 0);
        }
    }
}

#[test]
fn a_question_that_was_paused_or_logged_meets_its_answer() {
    for flows in [PAUSED, LOGGED] {
        let rig = &mut hypervisor(&setup(flows, Mode::Ips, 2));
        set_policy(rig, BLUE[0], Some(Policy::Off));
        assert!(send(rig, RED[CLIENT], client(7).udp(b"question")));
        assert!(send(rig, RED[SERVER], client(7).reversed().udp(b"answer")));
        assert_eq!(events(rig), ["2 red1"], "{flows}");
        assert_eq!(inspected(rig), 2);
    }
}

#[test]
fn under_normal_the_receiver_is_the_learnt_one_and_a_flood_has_the_strictest() {
    let rig = &mut hypervisor(&setup("actions=normal", Mode::Ids, 1));
    set_policy(rig, RED[0], Some(Policy::Off));
    set_policy(rig, BLUE[0], Some(Policy::Ips));
    assert!(!send(rig, UPLINK, client(7).udp(b"attack")));
    assert_eq!(events(rig).len(), 1);
    send(rig, RED[0], client(7).reversed().udp(b"hello"));
    assert!(send(rig, UPLINK, client(7).udp(b"attack")));
    assert!(events(rig).is_empty());
}

#[test]
fn an_event_has_the_name_that_its_port_had_for_the_connections_last_packet() {
    let rig = &mut hypervisor(&setup(WIRES, Mode::Ids, 1));
    for name in [Some("first"), Some("second"), None] {
        change(rig, RED[0], |it| {
            (it.guest.iface_id, it.guest.tenant) = (name.map(str::to_owned), Some("red".to_owned()))
        });
        send(rig, RED[0], client(7).udp(b"attack"));
        send(rig, RED[0], client(rig.received as u16 + 7).udp(b"attack"));
    }
    let names = ["first", "first", "second", "second", "second", "red2"];
    assert_eq!(events(rig), names.map(|name| format!("3 {name}")));
}

#[test]
fn shed_and_dropped_packets_name_their_port() {
    let rig = &mut hypervisor(&setup(WIRES, Mode::Ips, 1));
    send(rig, RED[CLIENT], client(7).udp(b"hello"));
    let mut damaged = client(7).reversed().udp(b"hello");
    *damaged.last_mut().unwrap() ^= 1;
    assert!(!send(rig, RED[SERVER], damaged));
    assert_eq!(events(rig), ["drop red1"]);

    rig.receive(
        RED[SERVER],
        vec![client(7).reversed().udp(b"hello")],
        Pressure::Backlog,
    );
    rig.finish();
    assert_eq!(events(rig), ["shed red1"]);
}

#[test]
fn a_listed_address_is_refused_or_reported_by_the_policy_of_its_port() {
    let mut setup = setup(WIRES, Mode::Ids, 1);
    setup.has_blocklist = true;
    let rig = &mut hypervisor(&setup);
    set_policy(rig, BLUE[SERVER], Some(Policy::Ips));
    for port in [RED[CLIENT], BLUE[CLIENT]] {
        send(rig, port, client(7).udp(b"hello"));
    }
    rig.answer_lookups(Ipv4Addr::new(100, 0, 0, 1));
    rig.serve_all();
    assert_eq!(rig.outputs.sent, [(RED[SERVER], Some(0))]);
    assert_eq!(events(rig), ["1 red1", "1 blue1"]);
}

#[test]
fn the_bypass_mark_can_be_another_or_none() {
    const FLOWS: &str = "udp,tp_dst=1 actions=set_field:1->pkt_mark,2
        udp,tp_dst=9 actions=set_field:9->pkt_mark,2";
    for (mark, passes) in [
        (Some(1), [true, false]),
        (Some(9), [false, true]),
        (None, [false; 2]),
    ] {
        let ports = Ports::new(NAMES).with_bypass_mark(mark);
        let rig = &mut Rig::with_ports(
            &setup(FLOWS, Mode::Ips, 1),
            &Decoder::default(),
            ports.clone(),
        );
        assert_eq!(
            [1, 9].map(|port| send(rig, RED[0], client(port).udp(b"attack"))),
            passes
        );
        if mark.is_some() {
            rig.load_flows("actions=bypass,2");
            assert!(send(rig, RED[0], client(7).udp(b"attack")));
        } else {
            let source = Source::decode("test.flows", "actions=bypass,2");
            let errors = Tables::parse(&source, ports, Default::default()).unwrap_err();
            assert!(errors[0].to_string().contains("--bypass-mark is off"));
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    /// Each step gives a port a policy, or has one end of a tenant's connection send what the other acknowledges.
    #[test]
    fn twin_connections_lose_nothing_however_their_policies_change(
        steps in prop::collection::vec((0..2usize, 0..2usize, 0..12usize), 1..80),
        workers in 1..3usize,
    ) {
        let rig = &mut hypervisor(&setup(WIRES, Mode::Ips, workers));
        let mut connections = [RED, BLUE].map(|ports| {
            (ports, connect(rig, ports))
        });
        for (tenant, end, choice) in steps {
            let (ports, connection) = &mut connections[tenant];
            match POLICIES.get(choice) {
                Some(&policy) => set_policy(rig, ports[end], policy),
                None => {
                    let text = vec![b'a' + tenant as u8; 100 * choice];
                    prop_assert!(send(rig, ports[end], connection.send(end, &text)));
                    prop_assert!(send(rig, ports[1 - end], connection.send(1 - end, b"")));
                }
            }
        }
        let exempt = rig.sum(&UNINSPECTED, &[("cause", "policy")]);
        prop_assert_eq!(inspected(rig) + exempt, rig.received as u64);
        prop_assert!(events(rig).is_empty());
    }
}
