//! Jobs that yield, wait, are shed, or outlive their rules or their connection.

use weir_detect::{DropReason, Mode, Settings, Verdict};

use crate::rig::{CLIENT, Rig, SERVER, client, engine};

const DROPPED: Verdict = Verdict::Drop(DropReason::Rule);
const ATTACK: &str = r#"drop tcp (content:"attack";)"#;

#[test]
fn the_retransmission_of_a_segment_that_was_shed_half_way_gets_its_verdict() {
    let mut rig = Rig::ips(&[ATTACK]);
    let frame = rig.connect(1).send(CLIENT, "attack");
    for _ in 0..2 {
        let job = rig.triage(&frame);
        rig.inspector.shed(job, &frame, false, &mut rig.events);
    }
    let job = rig.pause(&frame);
    rig.inspector.shed(job, &frame, false, &mut rig.events);
    assert_eq!(rig.feed_in_steps(&frame), DROPPED);
    let events = rig.finish().eve();
    assert_eq!(
        (&events[1]["src_port"], &events[1]["shed"]["bytes"]),
        (&1.into(), &(3 * frame.len()).into())
    );
}

#[test]
fn a_drop_that_a_shed_job_leaves_behind_does_not_come_before_its_pass() {
    for pass in ["pass http ()", "pass tcp (app-layer-protocol:http;)"] {
        let mut rig = Rig::ips(&[r#"drop http (http.uri; content:"/any";)"#, pass]);
        let frame = rig.connect(1).send(CLIENT, "GET /any HTTP/1.0\r\n\r\n");
        let mut job = rig.triage(&frame);
        rig.step(&mut job, &frame);
        rig.inspector.shed(job, &frame, false, &mut rig.events);
        assert_eq!(rig.passes(&[frame]), [true], "{pass}");
    }
}

#[test]
fn a_segment_that_is_shed_and_forwarded_does_not_blind_the_rest() {
    let mut rig = Rig::ids(&[ATTACK]);
    let mut wire = rig.connect(1);
    for paused in [false, true] {
        let frame = wire.send(CLIENT, "attack");
        let job = if paused {
            rig.pause(&frame)
        } else {
            rig.triage(&frame)
        };
        rig.inspector.shed(job, &frame, true, &mut rig.events);
        assert_eq!(rig.alerts_for(&wire.send(CLIENT, "another attack")), [1]);
    }
}

#[test]
fn shedding_for_a_flood_of_connections_makes_few_events_that_add_up() {
    let mut rig = Rig::ids(&[ATTACK]);
    for port in 0..5000 {
        let frame = client(port).udp(b"x");
        rig.inspector
            .shed(rig.triage(&frame), &frame, true, &mut rig.events);
    }
    rig.wait(1);
    let packets: Vec<_> = rig
        .eve()
        .iter()
        .map(|event| event["shed"]["packets"].as_u64().unwrap())
        .collect();
    assert!(packets.len() < 100);
    assert_eq!(packets.iter().sum::<u64>(), 5000);
}

#[test]
fn a_reload_keeps_paused_jobs_half_seen_matches_and_flowbits() {
    let arm = r#"alert tcp (content:"arm"; flowbits:set,armed; noalert;)"#;
    let fire = r#"drop tcp (content:"ready"; content:"go"; distance:0; flowbits:isset,armed;)"#;
    let mut rig = Rig::ips(&[arm, fire]);
    let [mut paused, mut half_seen] = [1, 2].map(|port| rig.connect(port));
    rig.feed(&half_seen.send(CLIENT, format!("arm ready{:99}", "")));
    let frame = paused.send(CLIENT, "arm ready go");
    let job = rig.pause(&frame);
    // A `pass` rule comes first, and so moves the others.
    rig.inspector
        .install(engine(&[arm, fire, r#"pass tcp (content:"friend";)"#]));
    assert_eq!(rig.crawl(job, &frame).0, DROPPED);
    assert_eq!(rig.feed(&half_seen.send(CLIENT, "go")), DROPPED);
}

#[test]
fn a_paused_job_whose_connection_is_evicted_is_dropped_and_its_alert_still_comes() {
    let mut rig = Rig::with(
        engine(&[ATTACK]),
        Settings {
            mode: Mode::Ips,
            connections: 16,
            ..Settings::default()
        },
    );
    let frame = rig.connect(1).send(CLIENT, "attack");
    let job = rig.pause(&frame);
    for port in 2..40 {
        let mut wire = rig.connect(port);
        rig.feed(&wire.send(SERVER, "hello"));
    }
    assert_eq!(rig.crawl(job, &frame).0, Verdict::Drop(DropReason::Memory));
    assert_eq!(rig.finish().alerts(), [1]);
}
