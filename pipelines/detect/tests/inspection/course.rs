//! Rules on how far a connection or a transaction has come, and on what is logged and stored of it.

use std::fs;
use std::sync::Arc;

use serde_json::json;
use weir_detect::{Engine, Log, Mode, Options, Settings};
use weir_filestore::{FileStore, WhenBusy};
use weir_rules::{LoadOptions, Rate, RuleSet, Variables};

use crate::format8::{fields, rig};
use crate::rig::{CLIENT, Rig, SERVER, Wire, client, response, rule_text};
use crate::tls::{client_hello, handshake, server_hello};

#[test]
fn each_packet_is_in_its_phases_and_only_the_first_of_each_end_starts_the_flow() {
    let mut rig = Rig::ids(&[
        "alert tcp (tcp.session:setup;)",
        "alert tcp (tcp.session:established;)",
        "alert tcp (tcp.session:closing;)",
        "alert tcp:flow_start (rev:1;)",
    ]);
    let mut wire = Wire::new(4000, 1000);
    let mut frames = wire.handshake().to_vec();
    frames.push(wire.send(CLIENT, "x"));
    for end in [CLIENT, SERVER] {
        frames.push(wire.close(end));
        wire.next[end] += 1;
    }
    frames.push(wire.send(CLIENT, ""));
    let alerts = Vec::from_iter(frames.iter().map(|frame| rig.alerts_for(frame)));
    assert_eq!(
        alerts,
        [&[1, 4][..], &[1, 4], &[1], &[2], &[2, 3], &[2, 3], &[2]]
    );
}

#[test]
fn a_state_is_compared_with_the_transactions_own() {
    let mut rig = Rig::ids(&[
        "alert http1 (app-layer-state:request_line;)",
        "alert http1 (app-layer-state:>request_line;)",
        "alert http1 (app-layer-state:<response_complete;)",
    ]);
    let mut wire = rig.connect(4000);
    assert_eq!(
        rig.alerts_for(&wire.send(CLIENT, "GET / HTTP/1.1\r\n")),
        [1]
    );
    assert_eq!(rig.alerts_for(&wire.send(CLIENT, "\r\n")), [2]);
    assert!(
        rig.alerts_for(&wire.send(SERVER, response("whole")))
            .is_empty()
    );
    rig.alerts_for(&wire.send(CLIENT, "GET / HTTP/1.1\r\n\r\n"));
    assert_eq!(
        rig.alerts_for(&wire.send(SERVER, "HTTP/1.1 200 OK\r\n")),
        [3]
    );
}

#[test]
fn a_connection_is_an_elephant_from_the_interval_in_which_it_carried_enough() {
    let folder = tempfile::tempdir().unwrap();
    let (path, mut options) = (folder.path().join("a.rules"), LoadOptions::default());
    let rules = [
        "alert udp (flow.elephant:toserver;)",
        "alert udp (flow.elephant:both;)",
    ];
    fs::write(&path, rule_text(&rules)).unwrap();
    options.elephant_rate = Some(Rate {
        bytes: 2500,
        seconds: 3,
    });
    let (set, _) = RuleSet::load_with(&[path], &Variables::default(), &options).unwrap();
    let engine = Arc::new(Engine::compile(set.rules, None, |_, _| {}).unwrap());
    let mut rig = Rig::with(engine, Settings::default());
    let alerts = [0, 2, 2, 2, 0, 5].map(|pause| {
        rig.wait(pause);
        rig.alerts_for(&client(1).udp(&[b'.'; 1000]))
    });
    assert_eq!(alerts, [&[][..], &[], &[], &[], &[1], &[1]]);
}

#[test]
fn a_config_rule_keeps_a_query_and_its_answer_out_of_the_log() {
    let rules =
        [r#"config dns (dns.query; content:"a"; config:logging disable, type tx, scope tx;)"#];
    let mut rig = rig(&rules, &[Log::Dns], Mode::Ids);
    let asker = weir_packet::build::Builder::new(([10, 0, 0, 1], 999), ([10, 0, 0, 2], 53));
    let message = |id: u8, flags: u8| {
        [
            0, id, flags, 0, 0, 1, 0, 0, 0, 0, 0, 0, 1, id, 0, 0, 1, 0, 1,
        ]
    };
    for (from, flags) in [(asker, 1), (asker.reversed(), 0x81)] {
        for name in *b"ab" {
            rig.feed(&from.udp(&message(name, flags)));
        }
    }
    assert_eq!(fields(&rig, "dns", &["/dns/id"]), json!([[b'b'], [b'b']]));
    assert!(rig.alerts().is_empty());
}

#[test]
fn certificates_are_stored_when_they_come_after_the_match() {
    let folder = tempfile::tempdir().unwrap();
    let store = FileStore::open(folder.path(), 1 << 20, WhenBusy::Wait).unwrap();
    let mut rig = Rig::ids(&[r#"alert tls (tls.sni; content:"kept"; tls.store;)"#]);
    let mut options = Options::default();
    options.parsing.files.store = Some(store.clone());
    rig.inspector.set_options(options);
    for (port, name) in [(1, "kept"), (2, "lost")] {
        let mut wire = rig.connect(port);
        rig.feed(&wire.send(CLIENT, client_hello(name, &[])));
        rig.feed(&wire.send(SERVER, server_hello()));
        rig.feed(&wire.send(
            SERVER,
            handshake(11, &[b"\0\0\x07\0\0\x04", name.as_bytes()].concat()),
        ));
        rig.feed(&wire.send(SERVER, handshake(14, &[])));
    }
    store.flush();
    let entries = |path| {
        fs::read_dir(path)
            .into_iter()
            .flatten()
            .map(|it| it.unwrap().path())
    };
    let stored = entries(folder.path().to_owned()).flat_map(entries);
    assert_eq!(
        Vec::from_iter(stored.map(|path| fs::read(path).unwrap())),
        [b"kept"]
    );
}

#[test]
fn in_format_8_a_rule_on_every_packet_of_a_protocol_starts_once_the_other_end_has_answered() {
    let rules = ["alert http (flow:to_server;)"];
    for (mut rig, first) in [
        (Rig::ids(&rules), &[1][..]),
        (rig(&rules, &[], Mode::Ids), &[]),
    ] {
        let mut wire = rig.connect(4000);
        assert_eq!(
            rig.alerts_for(&wire.send(CLIENT, "GET / HTTP/1.1\r\n\r\n")),
            first
        );
        rig.feed(&wire.send(SERVER, ""));
        assert_eq!(rig.alerts_for(&wire.send(CLIENT, "")), [1]);
    }
}
