//! Connections go on in a new inspector as they stood in the one before.

use std::sync::Arc;
use std::time::Duration;

use weir_detect::{BuildId, DropReason, SavedConnections, SavedConnectionsError, Scope, Verdict};
use weir_packet::Link;
use weir_packet::build::Builder;

use crate::rig::{CLIENT, Rig, SERVER, START, Wire, client, response};

const BUILD: BuildId = BuildId(1);
const REQUEST: &str = "GET /a HTTP/1.1\r\nHost: good.test\r\n\r\n";
const ALLOW: &str = r#"pass http (http.host; content:"good.test";)"#;
const DENY: &str = "drop tcp (flow:established;)";
const ATTACK: &str = r#"drop tcp (content:"attack";)"#;

fn file_of(rig: &Rig) -> Vec<u8> {
    let mut file = SavedConnections::header(rig.now);
    rig.inspector.save_connections(BUILD, rig.now, &mut file);
    file
}

fn restore(mut rig: Rig, file: Vec<u8>, build: BuildId) -> (Rig, Arc<SavedConnections>) {
    let saved = Arc::new(SavedConnections::read(file, rig.now, build).unwrap());
    rig.inspector.restore_connections(saved.clone());
    (rig, saved)
}

fn restart(old: &Rig, lines: &[&str]) -> Rig {
    restore(Rig::ips(lines), file_of(old), BUILD).0
}

/// A connection that a rule has passed, or blocked.
fn decided(lines: &[&str], request: &str) -> (Rig, Wire) {
    let mut rig = Rig::ips(lines);
    let mut wire = rig.connect(1);
    rig.feed(&wire.send(CLIENT, request));
    (rig, wire)
}

fn dialogue(wire: &mut Wire) -> [Vec<u8>; 2] {
    [wire.send(SERVER, "more"), wire.send(CLIENT, "and more")]
}

#[test]
fn a_pass_outlasts_a_restart_under_default_deny_unless_its_rule_has_gone() {
    let (old, mut wire) = decided(&[ALLOW, DENY], REQUEST);
    let frames = dialogue(&mut wire);
    assert_eq!(Rig::ips(&[ALLOW, DENY]).passes(&frames), [false; 2]);
    let mut renumbered = restart(&old, &[DENY, ALLOW]);
    assert_eq!(renumbered.passes(&frames), [true; 2]);
    assert_eq!(renumbered.total("weir_connections_restored_total"), 1);
    let edited = ALLOW.replace("good", "other");
    assert_eq!(restart(&old, &[&edited, DENY]).passes(&frames), [false; 2]);
    let cut = [ALLOW, "drop ip 192.0.2.7 any <> any any ()"];
    assert_eq!(restart(&old, &cut).passes(&frames), [false; 2]);
}

#[test]
fn after_an_upgrade_a_rule_is_known_by_its_number_if_it_still_decides_alike() {
    let (old, mut wire) = decided(&[ALLOW, DENY], REQUEST);
    let frames = dialogue(&mut wire);
    // Another fingerprint, as another executable might give the same rule.
    let upgrade = |first| restore(Rig::ips(&[first, DENY]), file_of(&old), BuildId(2)).0;
    assert_eq!(
        upgrade(r#"pass http (http.host; content:"good.tes";)"#).passes(&frames),
        [true; 2]
    );
    assert_eq!(upgrade(ATTACK).passes(&frames), [false; 2]);
}

#[test]
fn a_block_outlasts_it_even_for_a_job_that_is_shed_until_the_ends_open_a_new_connection() {
    let (old, mut wire) = decided(&[ATTACK], "attack");
    let frames = dialogue(&mut wire);
    let mut rig = restart(&old, &[ATTACK]);
    let job = rig.triage(&frames[0]);
    assert_eq!(
        rig.inspector.drop_reason(&job, &frames[0]),
        Some(DropReason::Rule)
    );
    let mut new = Wire::new(1, 900_000);
    assert_eq!(rig.passes(&new.handshake()[..1]), [true]);
    assert_eq!(rig.passes(&frames), [false; 2]);
    assert_eq!(rig.passes(&new.handshake()), [true; 3]);
    assert_eq!(rig.passes(&dialogue(&mut new)), [true; 2]);
    assert_eq!(restart(&old, &[ALLOW]).passes(&frames), [true; 2]);
}

#[test]
fn a_new_or_closed_connection_on_the_same_ports_inherits_no_pass() {
    let (mut old, mut wire) = decided(&[ALLOW, DENY], REQUEST);
    let mut rig = restart(&old, &[ALLOW, DENY]);
    let mut new = rig.connect(1);
    assert_eq!(rig.passes(&dialogue(&mut new)), [false; 2]);
    old.passes(&[wire.close(CLIENT), wire.close(SERVER)]);
    assert_eq!(
        restart(&old, &[ALLOW, DENY]).passes(&dialogue(&mut wire)),
        [false; 2]
    );
}

#[test]
fn roles_protocol_and_flowbits_go_on_and_the_next_message_is_parsed() {
    let lines = [
        r#"alert http (http.host; content:"good.test"; flowbits:set,good; flowint:asked,+,1; noalert;)"#,
        "drop tcp (flow:to_client,established; dsize:>0; flowbits:isnotset,good;)",
        "drop tcp (flow:established; app-layer-protocol:!http;)",
        r#"drop http (flow:to_server; http.uri; content:"/evil"; flowint:asked,>,0;)"#,
    ];
    let (mut old, mut wire) = decided(&lines, REQUEST);
    let answer = response("a body in two parts");
    let (first, second) = answer.split_at(answer.len() - 9);
    assert_eq!(old.passes(&[wire.send(SERVER, first)]), [true]);
    let mut rig = restart(&old, &lines);
    let frames = [
        wire.send(SERVER, second),
        wire.send(CLIENT, REQUEST),
        wire.send(SERVER, answer),
        wire.send(CLIENT, REQUEST.replace("/a", "/evil")),
    ];
    assert_eq!(rig.passes(&frames), [true, true, true, false]);
    assert_eq!(rig.alerts(), [4]);
}

#[test]
fn datagrams_stay_answers() {
    let lines = [
        "drop udp 192.0.2.7 any -> any any (flow:to_server;)",
        "alert udp (flow:established;)",
    ];
    let (mut old, answer) = (Rig::ips(&lines), client(1).reversed().udp(b"answer"));
    old.passes(&[&client(1).udp(b"query"), &answer]);
    let mut rig = restart(&old, &lines);
    assert_eq!((rig.passes(&[answer]), rig.alerts()), (vec![true], vec![2]));
}

#[test]
fn a_silent_connection_outlasts_two_restarts_but_not_its_timeout() {
    let (old, mut wire) = decided(&[ALLOW, DENY], REQUEST);
    let frames = dialogue(&mut wire);
    let (_, saved) = restore(Rig::ips(&[ALLOW, DENY]), file_of(&old), BUILD);
    let later = START + Duration::from_secs(300);
    let mut file = SavedConnections::header(later);
    saved.save_waiting(later, &mut file);
    for (before, after, passes) in [(590, 0, true), (610, 0, false), (300, 310, false)] {
        let mut rig = Rig::ips(&[ALLOW, DENY]);
        rig.wait(before);
        let (mut rig, _) = restore(rig, file.clone(), BUILD);
        rig.wait(after);
        assert_eq!(rig.passes(&frames), [passes; 2], "{before} {after}");
    }
}

/// [2001:db8::1]:4000 to [2001:db8::2]:80, in the middle of an HTTP message, passed by rule 1 of build 9,
/// with the flowbit `good`.
const FORMAT_1: &[u8] = b"weir connections 1\n\0\0\0\0\x65\x53\xf1\0\xd8\x04\
    \x01\x20\x01\x0d\xb8\0\0\0\0\0\0\0\0\0\0\0\x01\xa0\x1f\
    \x01\x20\x01\x0d\xb8\0\0\0\0\0\0\0\0\0\0\0\x02\x50\
    \x06\0\0\x01\x02\x04http\x01\x02\x01\x07\x09\x01\x81\x80\x80\x80\x08\0\
    \x01\xf9\xfc\xdc\x9e\xd8\xe2\xc4\xce\x6e\0";

#[test]
fn a_file_of_format_1_opens() {
    let [from, to] = [1, 2].map(|host| [0x2001, 0xdb8, 0, 0, 0, 0, 0, host]);
    let frame = Builder::new((to, 80), (from, 4000)).tcp(1, 1, 0x10, b"more");
    let passes = |lines: &[&str]| {
        restore(Rig::ips(lines), FORMAT_1.to_vec(), BUILD)
            .0
            .passes(&[&frame])
    };
    assert_eq!(passes(&[ALLOW, DENY]), [true]);
    let by_all = "drop http (flow:to_client,established; flowbits:isset,good; dsize:4;)";
    assert_eq!(passes(&[by_all]), [false]);
}

#[test]
fn a_damaged_file_is_refused_or_read_and_never_panics() {
    use SavedConnectionsError::{Damaged, Foreign, Version};
    let read = |file: &[u8]| SavedConnections::read(file.to_vec(), START, BUILD);
    assert_eq!(read(b"").err(), Some(Foreign));
    assert_eq!(read(b"weir connections 10\n").err(), Some(Version));
    assert_eq!(
        read(&FORMAT_1[..FORMAT_1.len() - 1]).err(),
        Some(Damaged(27))
    );
    let (old, mut wire) = decided(&[ATTACK], REQUEST);
    let (whole, frames, engine) = (
        file_of(&old),
        dialogue(&mut wire),
        crate::rig::engine(&[ATTACK]),
    );
    for (at, byte) in (0..whole.len()).flat_map(|at| [0, 1, 3, 5, 0xff].map(|it| (at, it))) {
        let mut file = whole.clone();
        file[at] = byte;
        if let Ok(saved) = read(&file) {
            let mut rig = Rig::with(engine.clone(), crate::rig::inline());
            rig.inspector.restore_connections(Arc::new(saved));
            rig.passes(&frames);
        }
    }
}

#[test]
fn a_block_outlasts_a_restart_in_its_own_scope_and_mode_alone() {
    let passes = |rig: &mut Rig, id, frame: &[u8]| {
        let mut job = rig.inspector.decode(frame, Link::Ethernet, rig.now);
        let scope = Scope {
            id,
            ..Scope::default()
        };
        rig.inspector.note_scope(&mut job, scope, None);
        (rig.inspector).inspect_decoded(&mut job, frame, &mut rig.events) == Verdict::Forward
    };
    let (mut old, mut wire) = (Rig::ips(&[ATTACK]), Wire::new(1, 1000));
    for frame in wire.handshake() {
        assert!(passes(&mut old, 7, &frame));
    }
    assert!(!passes(&mut old, 7, &wire.send(CLIENT, "attack")));
    let (frame, mut new) = (wire.send(CLIENT, "more"), restart(&old, &[ATTACK]));
    assert_eq!(
        [0, 8, 7].map(|id| passes(&mut new, id, &frame)),
        [true, true, false]
    );
    let mut watching = restore(Rig::ids(&[ATTACK]), file_of(&old), BUILD).0;
    assert!(passes(&mut watching, 7, &frame));
}
