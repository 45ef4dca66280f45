//! Each kind of costly packet is found out, and ranked as such, before its cost has been paid.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use weir_detect::{Job, Mode, Progress, Settings, Verdict};
use weir_measure::Cycles;

use crate::rig::{CLIENT, Rig, SERVER, client, engine};

const EVALUATIONS: &str = "weir_rule_evaluations_total";

/// Ordinary packets are estimated at a few cycles a byte.
fn is_ranked_costly(job: &Job, frame: &[u8]) -> bool {
    job.estimate().0 > 100 * frame.len() as u64
}

fn costly_rules() -> Vec<String> {
    (0..20)
        .map(|i| format!(r#"alert udp (content:"token"; pcre:"/(\w+) (\w+) \2 \1 {i}=/";)"#))
        .collect()
}

#[test]
fn many_candidates_raise_the_estimate_before_any_is_tried_and_each_step_tries_one() {
    let mut rig = Rig::ids(&costly_rules());
    let frame = client(1).udp(format!("token {} a b b a 7=", "x".repeat(500)).as_bytes());
    let first_estimate = rig.triage(&frame).estimate();
    let mut job = rig.pause(&frame);
    assert_eq!(rig.step(&mut job, &frame), Progress::Yielded);
    assert_eq!(rig.total(EVALUATIONS), 0);
    assert!(job.estimate().0 > 2 * first_estimate.0);
    assert_eq!(rig.crawl(job, &frame), (Verdict::Forward, 20));
    assert_eq!(rig.alerts(), [8]);
    assert_eq!(rig.total("weir_inspected_bytes_total"), frame.len() as u64);
    assert_eq!(
        rig.inspector
            .costliest_rules(99)
            .iter()
            .map(|rule| (rule.tries, rule.matches))
            .max(),
        Some((1, 1))
    );
}

#[test]
fn a_costly_packet_is_charged_to_its_own_connection_only() {
    let mut rig = Rig::ids(&costly_rules());
    let [costly, innocent] = [1, 2].map(|port| client(port).udp(b"hello"));
    rig.feed(&costly);
    rig.feed(&innocent);
    let before = rig.triage(&innocent).estimate();
    rig.feed_in_steps(&client(1).udp(format!("token {0} {0} =", "a".repeat(150)).as_bytes()));
    assert_eq!(rig.triage(&innocent).estimate(), before);
    assert!(rig.triage(&costly).estimate().0 > 10 * before.0);
}

#[test]
fn a_rule_that_has_been_slow_interrupts_the_next_slow_packet_and_still_matches_it() {
    let backtracking =
        r#"content:"a"; content:"a"; within:4; content:"a"; within:4; content:"!"; within:2;"#;
    let words = format!("{} . ", "a".repeat(30)).repeat(3) + "aaa!";
    for (options, payload) in [
        (
            r#"pcre:"/(\w+) (\w+) \2 \1 !/";"#,
            "a".repeat(300) + " " + &"b".repeat(300) + " . a b b a !",
        ),
        (r#"pcre:"/^(a|aa)+ x|!/";"#, "a".repeat(13) + " !"),
        (backtracking, words),
    ] {
        let mut rig = Rig::ids(&[format!("alert udp ({options})")]);
        let mut ports = 1..1000;
        while rig.total("weir_rule_interruptions_total") == 0 {
            let frame = client(ports.next().expect(options)).udp(payload.as_bytes());
            let (mut job, evaluations) = (rig.pause(&frame), rig.total(EVALUATIONS));
            // With no allowance, listing the candidate is a step of its own.
            rig.step(&mut job, &frame);
            assert!(!is_ranked_costly(&job, &frame));
            if rig.step(&mut job, &frame) == Progress::Yielded {
                assert!(is_ranked_costly(&job, &frame) && rig.total(EVALUATIONS) == evaluations);
                rig.crawl(job, &frame);
                assert_eq!(rig.total(EVALUATIONS), evaluations + 1);
            }
            assert_eq!(rig.alerts(), [1], "{options}");
        }
    }
}

#[test]
fn a_long_regex_goes_on_in_instalments_and_finds_what_one_run_does() {
    let rule = r#"alert udp (pcre:"/(\w+) (\w+) \2 \1 !/"; pcre:"/(\w+) (\w+) \2 \1 =/R";)"#;
    let padding = format!("{0} {0} . ", "a".repeat(200)).repeat(20);
    for (end, alerts) in [("=", &[1][..]), ("?", &[])] {
        let mut rig = Rig::ids(&[rule]);
        let payload = format!("{padding}a b b a ! {padding}c d d c {end}");
        let [first, second] = [1, 2].map(|port| client(port).udp(payload.as_bytes()));
        rig.feed_in_steps(&first);
        assert_eq!(rig.total("weir_rule_interruptions_total"), 0);
        assert_eq!(rig.alerts(), alerts);
        rig.feed_in_steps(&second);
        assert!(rig.total("weir_rule_interruptions_total") > 3);
        assert_eq!(rig.alerts(), alerts);
    }
}

#[test]
fn a_literal_that_hundreds_of_rules_share_yields_before_they_are_even_listed() {
    for (protocol, buffer) in [
        ("udp", ""),
        ("tcp", ""),
        ("tcp-pkt", ""),
        ("http", "http.uri;"),
    ] {
        let lines: Vec<_> = (0..300).map(|i| format!(r#"alert {protocol} ({buffer} content:"shared"; byte_test:3,=,{i},0,relative,string;)"#)).collect();
        let mut rig = Rig::ids(&lines);
        let request = "GET /shared123 HTTP/1.1\r\n\r\n";
        let frame = if protocol == "udp" {
            client(1).udp(request.as_bytes())
        } else {
            rig.connect(1).send(CLIENT, request)
        };
        let job = rig.pause(&frame);
        assert!(is_ranked_costly(&job, &frame));
        assert!(rig.crawl(job, &frame).1 > lines.len(), "{protocol}");
        assert_eq!(rig.alerts(), [124]);
    }
}

#[test]
fn a_short_request_on_a_new_connection_is_ranked_costly_from_the_start() {
    let mut rig = Rig::ids(&[r#"alert http (http.uri; content:"absent";)"#]);
    let mut connection = rig.connect(1);
    let [first, second] = [(); 2].map(|()| connection.send(CLIENT, "GET / HTTP/1.1\r\n\r\n"));
    assert!(is_ranked_costly(&rig.triage(&first), &first));
    rig.feed(&first);
    assert!(!is_ranked_costly(&rig.triage(&second), &second));
}

#[test]
fn a_connections_opening_is_counted_once_however_many_of_its_packets_wait() {
    let mut rig = Rig::ids(&[r#"alert http (http.uri; content:"absent";)"#]);
    let mut connection = rig.connect(1);
    let [first, second] = [(); 2].map(|()| connection.send(CLIENT, "GET / HTTP/1.1\r\n\r\n"));
    let follower = |rig: &Rig| {
        let mut job = rig.triage(&first);
        job.follow_if(|_| true);
        job
    };
    let mut job = follower(&rig);
    assert!(!is_ranked_costly(&job, &first));
    // What it followed did not open the connection after all, so it is ranked again.
    assert_eq!(rig.step(&mut job, &first), Progress::Yielded);
    assert!(is_ranked_costly(&job, &first));
    assert!(!is_ranked_costly(&rig.triage(&second), &second));
}

#[test]
fn a_packet_of_many_messages_is_ranked_costly_and_yields_before_their_prefilters() {
    let mut rig = Rig::ids(&[r#"alert http (http.uri; content:"/x";)"#]);
    let mut connection = rig.connect(1);
    rig.feed(&connection.send(CLIENT, "GET / HTTP/1.1\r\n\r\n"));
    let many = connection.send(CLIENT, "GET /x HTTP/1.1\r\n\r\n".repeat(70));
    assert!(rig.triage(&many).estimate().0 > 40 * many.len() as u64);
    let job = rig.pause(&many);
    assert!(job.estimate().0 > 20 * many.len() as u64);
    rig.crawl(job, &many);
    assert_eq!(rig.alerts(), [1; 70]);
}

#[test]
fn events_count_towards_the_estimate() {
    let mut rig = Rig::ids(&["alert udp (dsize:1;)"; 50]);
    let frame = client(1).udp(b"x");
    let mut job = rig.pause(&frame);
    let before = job.estimate();
    // The allowance would cover all fifty if events were free.
    let allowance = Cycles(3 * before.0);
    assert_eq!(
        rig.inspector
            .run(&mut job, &frame, allowance, &mut rig.events),
        Progress::Yielded
    );
    assert!(rig.events.len() < 10);
    rig.crawl(job, &frame);
    let next = client(2).udp(b"x");
    assert!(rig.pause(&next).estimate().0 > 2 * before.0);
}

const NEEDLE_IN_A_BODY: &str = r#"alert http (file.data; content:"needle";)"#;

/// Makes a request, and gives the one frame of an answer that inflates to 99 kB.
fn compressed_answer(rig: &mut Rig, port: u16) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::best());
    write!(encoder, "{}needle", " ".repeat(99_000)).unwrap();
    let body = encoder.finish().unwrap();
    let head = format!(
        "HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nContent-Length: {}\r\n\r\n",
        body.len()
    );
    let mut wire = rig.connect(port);
    rig.feed(&wire.send(CLIENT, "GET / HTTP/1.1\r\n\r\n"));
    wire.send(SERVER, [head.as_bytes(), &body].concat())
}

#[test]
fn bodies_that_inflate_after_their_connections_have_ended_stay_within_the_memory_limit() {
    let settings = Settings {
        mode: Mode::Ips,
        memory: 8 << 20,
        ..Settings::default()
    };
    let mut rig = Rig::with(engine(&[NEEDLE_IN_A_BODY]), settings);
    for port in 1..=40 {
        let frame = compressed_answer(&mut rig, port);
        let job = rig.pause(&frame);
        rig.inspector.shed(job, &frame, false, &mut rig.events);
    }
    // In such short turns they all grow at once, to ten times the room for ended connections.
    while rig.inspector.finish_some(Cycles(1), &mut rig.events) {}
    let abandoned = rig.total("weir_inspections_abandoned_total");
    assert!((1..40).contains(&abandoned), "{abandoned}");
    assert_eq!(rig.alerts().len() as u64 + abandoned, 40);
}

#[test]
fn a_small_body_that_inflates_to_a_large_one_yields_first() {
    let mut rig = Rig::ids(&[NEEDLE_IN_A_BODY]);
    let frame = compressed_answer(&mut rig, 1);
    let mut job = rig.pause(&frame);
    assert!(job.estimate().0 > 50 * frame.len() as u64);
    while !is_ranked_costly(&job, &frame) {
        assert_eq!(rig.step(&mut job, &frame), Progress::Yielded);
    }
    assert!(
        rig.inspector
            .connections()
            .all(|connection| connection.memory < 70_000)
    );
    rig.crawl(job, &frame);
    assert_eq!(rig.alerts(), [1]);
}

#[test]
fn work_that_shed_jobs_leave_behind_stays_within_the_memory_limit() {
    let memory = 32 << 10;
    let mut rig = Rig::with(
        engine(&[r#"drop tcp (content:"attack";)"#]),
        Settings {
            mode: Mode::Ips,
            memory,
            ..Settings::default()
        },
    );
    for port in 1..500 {
        let frame = crate::rig::Wire::new(port, 0).send(CLIENT, format!("{:>1400}", "attack"));
        let job = rig.pause(&frame);
        rig.inspector.shed(job, &frame, false, &mut rig.events);
        assert!(
            rig.inspector
                .connections()
                .map(|connection| connection.memory)
                .sum::<usize>()
                <= memory
        );
    }
    // Each is either inspected in the end, or counted as given up.
    let abandoned = rig.total("weir_inspections_abandoned_total");
    assert!(abandoned > 400);
    assert_eq!(rig.finish().alerts().len() as u64 + abandoned, 499);
}

#[test]
fn work_that_is_left_at_the_end_is_done_in_instalments_or_reported_as_shed() {
    for (allowance, alerts, abandoned) in [(Cycles(1000), 10, 0), (Cycles::ZERO, 0, 10)] {
        let mut rig = Rig::ips(&[r#"drop tcp (content:"attack";)"#]);
        for port in 1..=10 {
            let frame = crate::rig::Wire::new(port, 0).send(CLIENT, "attack");
            let job = rig.pause(&frame);
            rig.inspector.shed(job, &frame, false, &mut rig.events);
        }
        while rig.inspector.finish_some(allowance, &mut rig.events) {}
        assert_eq!(rig.alerts().len(), alerts);
        assert_eq!(rig.total("weir_inspections_abandoned_total"), abandoned);
    }
}

#[test]
fn the_first_quic_datagram_is_charged_for_its_decryption_if_quic_is_read() {
    let initial = [&b"\xc0\0\0\0\x01\0\0\0\x20"[..], &[0; 32]].concat();
    let frame = client(1).udp(&initial);
    let estimate = |rule| Rig::ids(&[rule]).triage(&frame).estimate();
    let unread = estimate(r#"alert udp (content:"a";)"#);
    assert!(estimate(r#"alert quic (quic.sni; content:"a";)"#) > unread + Cycles(10_000));
}
