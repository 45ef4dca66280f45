//! Blocklists and host names, against dnsmasq.

use std::net::IpAddr;

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use weir_packet::build::Builder;

use crate::harness::{
    Appliance, Dnsmasq, Finished, Scratch, Wire, frames_of, is_root, run_to_end, stdout_of, weir,
};
use crate::inline::noise;

const LISTED: &str = "192.0.2.66";
const LISTED_V6: &str = "2001:db8::bad";
const CLEAN: &str = "198.51.100.7";
const CLEAN_V6: &str = "2001:db8::1";
/// The list answers for it with the code by which lists refuse a query.
const REFUSED: &str = "203.0.113.9";

/// The server refuses queries about any other list.
const RECORDS: &str = "\
local=/bl.example/
local=/other.invalid/
local=/in-addr.arpa/
local-ttl=60
address=/66.2.0.192.bl.example/127.0.0.2
address=/d.a.b.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.8.b.d.0.1.0.0.2.bl.example/127.0.0.4
address=/9.113.0.203.bl.example/127.255.255.254
address=/7.100.51.198.other.invalid/127.0.0.3
ptr-record=66.2.0.192.in-addr.arpa,villain.example
ptr-record=1.0.0.10.in-addr.arpa,desk.home.example";

/// Generous, so that a busy machine does not turn an answer into a time-out.
const PATIENT: &str = "--lookup-timeout 10 --var HOME_NET=[10.0.0.0/8,fd00::/8]";

/// A conversation with `remote`, whose frames all differ.
fn burst(remote: &str, count: u16) -> Vec<Vec<u8>> {
    let remote: IpAddr = remote.parse().unwrap();
    let home: IpAddr = if remote.is_ipv4() {
        "10.0.0.1"
    } else {
        "fd00::1"
    }
    .parse()
    .unwrap();
    let builder = Builder::new((remote, 7), (home, 4000));
    let ends = [builder, builder.reversed()].into_iter().cycle();
    (0..count)
        .zip(ends)
        .map(|(number, end)| end.udp(&number.to_be_bytes()))
        .collect()
}

/// Plays `frames` into an IPS, and gives the run with the frames that came out. With `speed` they
/// come as from a NIC, and must be held.
fn through_ips(frames: &[Vec<u8>], speed: &str, flags: &str) -> (Finished, Vec<Vec<u8>>) {
    let files = Scratch::new();
    let (input, output) = (files.capture("in.pcap", frames), files.path("out.pcap"));
    let run = run_to_end(&format!(
        "--mode ips --port pcap:in={input}{speed} --port pcap:out={output} {flags}"
    ));
    (run.successfully(), frames_of(&output))
}

fn listings(alerts: &[Value]) -> Value {
    let mut listings: Vec<_> = alerts
        .iter()
        .map(|alert| {
            json!([
                alert["dnsbl"]["address"],
                alert["dnsbl"]["code"],
                alert["alert"]["action"]
            ])
        })
        .collect();
    listings.sort_by_key(Value::to_string);
    listings.into()
}

#[test]
fn a_listed_address_is_blocked_others_pass_in_order_and_each_burst_is_one_query() {
    let bursts = [LISTED, CLEAN, LISTED_V6, CLEAN_V6].map(|remote| burst(remote, 50));
    for speed in ["", ",speed=1"] {
        let server = Dnsmasq::start(RECORDS);
        let flags = format!("--dnsbl bl.example --resolver {} {PATIENT}", server.address);
        let (run, passed) = through_ips(&bursts.concat(), speed, &flags);

        assert_eq!(passed.len(), 100);
        for clean in [&bursts[1], &bursts[3]] {
            assert!(
                passed
                    .iter()
                    .filter(|frame| clean.contains(frame))
                    .eq(clean)
            );
        }
        assert_eq!(
            listings(&run.alerts),
            json!([
                [LISTED, "127.0.0.2", "blocked"],
                [LISTED_V6, "127.0.0.4", "blocked"]
            ])
        );
        // A query that a stalled machine leaves unanswered for a third of a second is sent again.
        let waits = |part: &str| run.metrics.get(&format!("weir_dnsbl_wait_seconds_{part}"));
        let sendings = if waits(r#"bucket{le="0.3"}"#) == waits("count") {
            1
        } else {
            3
        };
        let queries = server.queries();
        assert!((4..=4 * sendings).contains(&queries.len()), "{queries:?}");
        let counts = [
            r#"weir_dns_requests_total{result="miss"}"#,
            "weir_dns_requests_total",
            r#"weir_drops_total{reason="dnsbl_listed"}"#,
            r#"weir_alerts_total{action="blocked"}"#,
        ];
        assert_eq!(counts.map(|count| run.metrics.get(count)), [4, 200, 100, 2]);
    }
}

#[test]
fn a_listed_client_cannot_connect_and_others_download_intact() {
    if !is_root() {
        return;
    }
    let (wire, site, large) = (Wire::new(), Scratch::new(), noise(2 << 20));
    site.write("large", &large);
    let _web = wire.server.serve_files(&site);
    let server = Dnsmasq::start_in(
        &wire.middle,
        "local=/bl.example/\naddress=/3.0.0.10.bl.example/127.0.0.2",
    );
    let lookups = format!(
        "--dnsbl bl.example --resolver {} --lookup-timeout 10 --lookup-failure drop",
        server.address
    );
    let weir = Appliance::start(
        Some(&wire.middle),
        &format!(
            "--mode ips --port iface:left --port iface:right --var HOME_NET=10.0.0.2 {lookups}"
        ),
    );

    // In IPv6 neither end is at home.
    for url in ["http://10.0.0.2/large", "http://[fd00::2]/large"] {
        assert!(wire.client.fetch(url, "") == (true, large.clone()), "{url}");
    }
    wire.client.run("ip address add 10.0.0.3/24 dev eth0");
    assert!(
        !wire
            .client
            .fetch("http://10.0.0.2/large", "--interface 10.0.0.3 --max-time 1")
            .0
    );
    weir.counts("weir_alerts_total", 1);
    assert_eq!(
        listings(&weir.stop().alerts),
        json!([["10.0.0.3", "127.0.0.2", "blocked"]])
    );
}

#[test]
fn packets_wait_while_the_server_is_slow_and_are_inspected_afterwards() {
    let (server, files, frames) = (Dnsmasq::start(RECORDS), Scratch::new(), burst(CLEAN, 20));
    let rules = files.write(
        "rules",
        r#"drop udp any any -> any any (msg:"last"; content:"|00 13|"; sid:9;)"#,
    );
    // The last frame keeps the run going.
    let late = (60_000_000, &frames[0]);
    let input = files.timed_capture("in.pcap", (0..).zip(&frames).chain([late]));
    let output = files.path("out.pcap");
    server.process.signal(Signal::SIGSTOP);
    let weir = Appliance::start(
        None,
        &format!(
            "--mode ips --port pcap:in={input},speed=1 --port pcap:out={output} --rules {rules} --dnsbl bl.example --resolver {} {PATIENT}",
            server.address
        ),
    );
    weir.counts("weir_dnsbl_held_packets", 20);
    weir.metrics().assert_every_packet_is_accounted_for();
    server.process.signal(Signal::SIGCONT);
    weir.counts(r#"weir_drops_total{reason="rule"}"#, 1);

    let run = weir.stop();
    assert_eq!(
        (frames_of(&output), run.sids()),
        (frames[..19].to_vec(), vec![9])
    );
    assert_eq!(
        run.metrics
            .get(r#"weir_dns_requests_total{result="delayed_hit"}"#),
        19
    );
    assert_eq!(run.metrics.get("weir_dnsbl_wait_seconds_count"), 20);
}

#[test]
fn with_the_server_stopped_traffic_follows_the_flag() {
    let (server, frames) = (Dnsmasq::start(RECORDS), burst(LISTED, 10));
    // It keeps its port, so that no other test's server can answer in its place.
    server.process.signal(Signal::SIGSTOP);
    for (speed, flag, expected) in [
        (",speed=1", "", &frames[..]),
        (",speed=1", "--lookup-failure drop", &[]),
        ("", "--lookup-failure pass", &frames[..]),
        ("", "--lookup-failure drop", &[]),
    ] {
        let flags = format!(
            "--dnsbl bl.example --resolver {} --lookup-timeout 0.1 {flag}",
            server.address
        );
        let (run, passed) = through_ips(&frames, speed, &flags);
        assert_eq!(
            (&passed[..], run.alerts.len()),
            (expected, 0),
            "{speed} {flag}"
        );
        assert_eq!(
            run.metrics
                .get(r#"weir_dns_lookups_total{result="timeout"}"#),
            1
        );
        assert_eq!(run.metrics.get("weir_dnsbl_unchecked_packets_total"), 10);
    }
}

#[test]
fn a_silent_list_is_not_waited_for_and_is_used_again_when_it_is_back() {
    let (server, files) = (Dnsmasq::start(RECORDS), Scratch::new());
    let hosts = (0..1200).flat_map(|host| burst(&format!("2001:db8:1::{host:x}"), 1));
    let input = files.timed_capture("in.pcap", (0..).step_by(25_000).zip(hosts));
    server.process.signal(Signal::SIGSTOP);
    let flags = format!(
        "--dnsbl bl.example --resolver {} --lookup-timeout 0.5 --var HOME_NET=fd00::/8",
        server.address
    );
    let weir = Appliance::start(
        None,
        &format!("--mode ips --port pcap:in={input},speed=1 --port null {flags}"),
    );
    weir.counts(r#"weir_dnsbl_wait_seconds_bucket{le="0.3"}"#, 5);
    server.process.signal(Signal::SIGCONT);
    weir.counts(r#"weir_dns_lookups_total{result="not_found"}"#, 5);
    weir.stop();
}

#[test]
fn an_error_code_or_a_refusal_is_not_a_listing() {
    let server = Dnsmasq::start(RECORDS);
    for (zone, remote, result) in [
        ("bl.example", REFUSED, "list_error"),
        ("unknown.example", LISTED, "server_error"),
    ] {
        let flags = format!("--dnsbl {zone} --resolver {} {PATIENT}", server.address);
        let (run, passed) = through_ips(&burst(remote, 5), "", &flags);
        assert_eq!((passed.len(), run.alerts.len()), (5, 0));
        assert_eq!(
            run.metrics
                .get(&format!(r#"weir_dns_lookups_total{{result="{result}"}}"#)),
            1
        );
        assert!(
            run.log.contains(&format!("not being checked in {zone}")),
            "{}",
            run.log
        );
    }
}

#[test]
fn an_answer_is_asked_for_again_after_its_ttl_and_not_before() {
    // As the zone's authority, it gives negative answers a TTL too.
    let records = "auth-server=ns.example,127.0.0.1\nauth-zone=bl.example\nauth-ttl=60\nhost-record=66.2.0.192.bl.example,127.0.0.2";
    let (server, files) = (Dnsmasq::start(records), Scratch::new());
    let frames = [burst(LISTED, 1), burst(CLEAN, 1)].concat();
    let input = files.timed_capture(
        "in.pcap",
        [0, 59, 61, 120]
            .into_iter()
            .flat_map(|seconds| frames.iter().map(move |frame| (seconds * 1_000_000, frame))),
    );
    let run = run_to_end(&format!(
        "--port pcap:in={input} --dnsbl bl.example --resolver {} {PATIENT}",
        server.address
    ));
    let metrics = run.successfully().metrics;
    for result in ["found", "not_found"] {
        assert_eq!(
            metrics.get(&format!(r#"weir_dns_lookups_total{{result="{result}"}}"#)),
            2
        );
    }
}

#[test]
fn an_ids_forwards_everything_and_its_alerts_have_host_names() {
    let (server, files) = (Dnsmasq::start(RECORDS), Scratch::new());
    let input = files.capture("in.pcap", [burst(LISTED, 4), burst(CLEAN, 4)].concat());
    let flags = format!(
        "--dnsbl bl.example --dnsbl other.invalid --reverse-dns --resolver {} {PATIENT}",
        server.address
    );
    let run = run_to_end(&format!(
        "--port pcap:in={input},speed=1 --port null {flags}"
    ))
    .successfully();
    assert_eq!(run.metrics.get("weir_port_tx_packets_total"), 8);
    run.metrics.assert_all_are_in_the_manual();

    let scan = stdout_of(&mut weir(&format!(
        "scan {input} --eve - --state-dir {} {flags}",
        files.path("state")
    )));
    let scanned = scan
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    for mut alerts in [run.alerts, scanned] {
        assert_eq!(
            listings(&alerts),
            json!([
                [LISTED, "127.0.0.2", "allowed"],
                [CLEAN, "127.0.0.3", "allowed"]
            ])
        );
        alerts.sort_by_key(|alert| alert["src_ip"].to_string());
        let names: Vec<_> = alerts
            .iter()
            .map(|alert| [&alert["src_hostname"], &alert["dest_hostname"]])
            .collect();
        assert_eq!(
            json!(names),
            json!([
                ["villain.example", "desk.home.example"],
                [null, "desk.home.example"]
            ])
        );
    }
}

#[test]
fn a_new_address_for_every_packet_stays_within_the_rate() {
    let server = Dnsmasq::start(RECORDS);
    let frames: Vec<_> = (0..3000)
        .flat_map(|host| burst(&format!("2001:db8:1::{host:x}"), 1))
        .collect();
    let flags = format!(
        "--dnsbl bl.example --resolver {} --lookup-rate 20 {PATIENT}",
        server.address
    );
    let (run, passed) = through_ips(&frames, ",speed=1", &flags);
    assert_eq!(passed.len(), 3000);
    assert!(
        (10..100).contains(&server.queries().len()),
        "{:?}",
        server.queries()
    );
    assert!(
        run.metrics
            .get(r#"weir_dns_requests_total{result="limited"}"#)
            > 2900
    );
}

#[test]
fn nothing_is_queried_without_a_resolver() {
    for flag in ["--dnsbl bl.example", "--reverse-dns"] {
        let output = weir(&format!("run --port null {flag}")).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains("--resolver"));
    }
}
