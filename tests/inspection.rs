//! `weir check`, `weir scan` and `reject`, as a user meets them.

use std::fs::File;
use std::process::Output;

use serde_json::{Value, json};
use weir_packet::build::Builder;

use crate::harness::{Appliance, Scratch, Wire, eventually, is_root, weir};

const RULES: &str = r#"alert udp any any -> $HOME_NET any (msg:"Greeting"; content:"hello"; sid:1;)
alert udp any any -> any any (msg:"Bad"; distance:4; sid:7;)
"#;

/// A folder with the rules, and a capture of two greetings.
fn workplace() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("local.rules", RULES);
    let to = |server| Builder::new(([192, 0, 2, 1], 4000), (server, 7)).udp(b"hello");
    scratch.capture("a.pcap", [to([10, 0, 0, 1]), to([192, 0, 2, 2])]);
    scratch
}

/// The exit status, the standard output and the standard error. `a.pcap` is also the standard input.
fn outcome(scratch: &Scratch, arguments: &str) -> (i32, String, String) {
    let mut command = weir(&format!("{arguments} --state-dir state"));
    command
        .current_dir(scratch.path(""))
        .stdin(File::open(scratch.path("a.pcap")).unwrap());
    let Output {
        status,
        stdout,
        stderr,
    } = command.output().unwrap();
    (
        status.code().unwrap(),
        String::from_utf8(stdout).unwrap(),
        String::from_utf8(stderr).unwrap(),
    )
}

#[test]
fn check_shows_each_skipped_rule_in_its_place() {
    let scratch = workplace();
    let (status, text, _) = outcome(&scratch, "check --rules local.rules");
    assert_eq!(status, 1);
    assert!(
        text.starts_with("error: local.rules:2: `distance` must follow a `content`\n"),
        "{text}"
    );
    let (_, text, _) = outcome(&scratch, "check --rules local.rules --json");
    let skipped = json!({ "file": "local.rules", "line": 2, "sid": 7, "reason": "`distance` must follow a `content`" });
    assert_eq!(
        serde_json::from_str::<Value>(&text).unwrap()["rules"],
        json!({ "loaded": 1, "skipped": [skipped] })
    );

    scratch.write("local.rules", RULES.lines().next().unwrap());
    assert_eq!(outcome(&scratch, "check --rules local.rules").0, 0);
    assert_eq!(outcome(&scratch, "check").0, 2);
}

#[test]
fn scan_prints_readable_alerts_or_eve_under_the_given_variables() {
    let scratch = workplace();
    let (status, text, log) = outcome(&scratch, "scan a.pcap --rules local.rules");
    assert_eq!((status, text.lines().count()), (0, 1));
    assert!(
        text.contains("[1:1:0] Greeting") && log.contains("local.rules:2"),
        "{text}{log}"
    );

    let (_, text, _) = outcome(
        &scratch,
        "scan - a.pcap --rules local.rules --eve - --var HOME_NET=192.0.2.2",
    );
    let places: Vec<_> = (text
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap()))
    .map(|event| json!([event["pcap_filename"], event["pcap_cnt"]]))
    .collect();
    assert_eq!(places, [json!(["-", 2]), json!(["a.pcap", 2])]);
}

#[test]
fn scan_goes_on_after_a_bad_capture_and_reads_a_cut_one_up_to_the_cut() {
    let scratch = workplace();
    let whole = std::fs::read(scratch.path("a.pcap")).unwrap();
    scratch.write("cut.pcap", &whole[..whole.len() - 3]);
    let (status, text, log) = outcome(&scratch, "scan cut.pcap --rules local.rules");
    assert_eq!((status, text.lines().count()), (0, 1));
    assert!(log.contains("cut short after packet 1"), "{log}");

    let (status, text, log) = outcome(&scratch, "scan local.rules a.pcap --rules local.rules");
    assert_eq!((status, text.lines().count()), (1, 1));
    assert!(log.contains("error: local.rules: not a pcap"), "{log}");
}

#[test]
fn scan_says_what_an_ips_would_have_blocked() {
    let scratch = workplace();
    let rule = r#"drop udp any any -> any any (content:"hello"; sid:1;)"#;
    scratch.write("local.rules", rule);
    let from = |port, text| Builder::new(([192, 0, 2, 1], port), ([10, 0, 0, 1], 7)).udp(text);
    let frames = [(1, b"hello"), (1, b"hello"), (2, b"howdy"), (3, b"hello")];
    scratch.capture("b.pcap", frames.map(|(port, text)| from(port, text)));

    let (_, text, log) = outcome(
        &scratch,
        "scan b.pcap --rules local.rules --eve - --mode ips",
    );
    assert_eq!(text.matches(r#""action":"blocked""#).count(), 3, "{text}");
    let summary = "would have blocked 3 packets, of 2 connections: rule 3";
    assert!(log.contains(summary), "{log}");

    let (_, text, log) = outcome(&scratch, "scan b.pcap --rules local.rules --eve -");
    assert!(!(text + &log).contains("blocked"));
}

#[test]
fn a_rejected_request_is_reset_and_not_left_to_time_out() {
    /// curl's exit status for a connection that its peer reset.
    const RESET: i32 = 56;
    if !is_root() {
        return;
    }
    let (wire, site) = (Wire::new(), Scratch::new());
    site.write("open", "welcome");
    let rules = site.write(
        "rules",
        r#"rejectboth http any any -> any any (http.uri; content:"/closed"; sid:9;)"#,
    );
    let _server = wire.server.serve_files(&site);
    let flags = format!("--mode ips --port iface:left --port iface:right --rules {rules}");
    let weir = Appliance::start(Some(&wire.middle), &flags);

    assert_eq!(
        wire.client.fetch("http://10.0.0.2/open", ""),
        (true, b"welcome".to_vec())
    );
    for host in ["10.0.0.2", "[fd00::2]"] {
        let mut curl = wire.client.command(&format!(
            "curl --silent --noproxy * --max-time 20 http://{host}/closed"
        ));
        assert_eq!(curl.status().unwrap().code(), Some(RESET), "{host}");
    }
    eventually("the server to be reset too", || {
        wire.server
            .run("ss --no-header --tcp state established")
            .trim()
            .is_empty()
            .then_some(())
    });
    assert_eq!(weir.stop().sids(), [9, 9]);
}
