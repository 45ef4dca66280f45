//! Policies and reloads between a real client and a real server, which retransmit what is dropped.

use std::thread;

use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::ACK;

use crate::harness::{Appliance, Scratch, Wire, is_root, stdout_of, weir};
use crate::inline::noise;

const RULE_DROPS: &str = r#"weir_drops_total{reason="rule"}"#;
const UNRELATED: &str = "alert udp any any -> any 9 (sid:9;)\n";

fn ips<'a>(wire: &'a Wire, rules: &str, flags: &str) -> Appliance<'a> {
    let flags = format!("--mode ips --port iface:left --port iface:right --rules {rules} {flags}");
    Appliance::start(Some(&wire.middle), &flags)
}

#[test]
fn default_deny_lets_only_the_allowed_name_through_even_in_several_segments() {
    if !is_root() {
        return;
    }
    let (wire, site) = (Wire::new(), Scratch::new());
    site.write("page", "welcome");
    let rules = site.write(
        "rules",
        r#"pass http any any -> any any (http.host; content:"good.test"; flow:to_server,established; sid:1;)
drop tcp any any -> any any (flow:to_server,established; sid:2;)"#,
    );
    let _server = wire.server.serve_files(&site);
    let weir = ips(&wire, &rules, "");
    let fetch = |options: &str| wire.client.fetch("http://10.0.0.2/page", options);

    assert_eq!(fetch("-H Host:good.test"), (true, b"welcome".to_vec()));
    assert_eq!(weir.metrics().get(RULE_DROPS), 0);
    let long = format!("-H Host:good.test -H Cookie:{}", "x".repeat(4000));
    assert_eq!(fetch(&long), (true, b"welcome".to_vec()));
    assert_eq!(fetch("-H Host:evil.test --max-time 1"), (false, vec![]));
    weir.stop().successfully();
}

#[test]
fn a_download_stays_blocked_through_a_reload_and_finishes_when_its_rule_is_gone() {
    if !is_root() {
        return;
    }
    let (wire, site) = (Wire::new(), Scratch::new());
    let file = [&noise(20_000)[..], b"FORBIDDEN", &noise(200_000)].concat();
    site.write("file", &file);
    let block = |sid| {
        format!("drop http any any -> any any (file.data; content:\"FORBIDDEN\"; sid:{sid};)\n")
    };
    let rules = site.write("rules", block(1));
    let _server = wire.server.serve_files(&site);
    let weir = ips(&wire, &rules, "");
    let reload_and_see_drops = |text: String| {
        site.write("rules", text);
        stdout_of(&mut weir.ctl("reload"));
        weir.counts(RULE_DROPS, weir.metrics().get(RULE_DROPS) + 1);
    };

    thread::scope(|scope| {
        let download = scope.spawn(|| wire.client.fetch("http://10.0.0.2/file", ""));
        weir.counts(RULE_DROPS, 1);
        reload_and_see_drops(block(2) + UNRELATED);
        assert!(!download.is_finished());
        site.write("rules", UNRELATED);
        stdout_of(&mut weir.ctl("reload"));
        assert!(download.join().unwrap() == (true, file));
    });
    assert_eq!(weir.stop().successfully().sids(), [1]);
}

#[test]
fn a_new_rule_on_addresses_cuts_a_connection_that_a_rule_had_passed() {
    if !is_root() {
        return;
    }
    const PASS: &str = "pass http any any -> any any (http.method; content:\"GET\"; sid:1;)\n";
    let (wire, site) = (Wire::new(), Scratch::new());
    site.write("file", noise(8 << 20));
    let rules = site.write("rules", PASS);
    let _server = wire.server.serve_files(&site);
    let weir = ips(&wire, &rules, "");

    thread::scope(|scope| {
        let slowly = || {
            wire.client.fetch(
                "http://10.0.0.2/file",
                "--limit-rate 200K --speed-time 1 --speed-limit 1",
            )
        };
        let download = scope.spawn(slowly);
        weir.counts("weir_inspected_bytes_total", 50_000);
        site.write(
            "rules",
            format!("{PASS}drop ip 10.0.0.1 any -> any any (sid:2;)"),
        );
        stdout_of(&mut weir.ctl("reload"));
        assert!(!download.join().unwrap().0);
    });
    assert_eq!(weir.stop().successfully().sids(), [2]);
}

#[test]
fn scan_warns_of_a_limit_and_blocks_at_it_only_as_an_ips() {
    let scratch = Scratch::new();
    let rules = scratch.write(
        "rules",
        r#"drop http any any -> any any (file.data; content:"x"; sid:1;)"#,
    );
    let answer = b"HTTP/1.1 200 OK\r\nContent-Encoding: compress\r\nContent-Length: 4\r\n\r\n....";
    let server = Builder::new(([10, 0, 0, 2], 80), ([10, 0, 0, 1], 4000));
    let capture = scratch.capture("a.pcap", [server.tcp(1, 1, ACK, answer)]);
    let state = scratch.path("state");
    for (flags, status, words) in [
        ("", 0, "an encoding that is not undone"),
        ("--mode ips", 0, "would have blocked 0 packets"),
        ("--mode ips --over-limit drop", 0, "inspection_limit 1"),
        ("--over-limit drop", 2, "needs --mode ips"),
    ] {
        let line = format!("scan {capture} --rules {rules} --state-dir {state} {flags}");
        let output = weir(&line).output().unwrap();
        let log = String::from_utf8(output.stderr).unwrap();
        assert!(
            output.status.code() == Some(status) && log.contains(words),
            "{log}"
        );
    }
}
