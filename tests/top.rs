//! Top talkers, costliest connections and network-wide samples, in `weir top`, `weir ctl` and the metrics.

use std::fs;
use std::net::SocketAddr;
use std::process::{Command, Output};

use serde_json::{Value, json};
use weir_packet::build::Builder;

use crate::harness::{Appliance, Process, Scratch, eventually, run_to_end, stdout_of, weir};

/// Each `a` of a payload starts a search that fails.
const RULES: &str = r#"alert udp any any -> any 7 (msg:"Slow"; content:"a"; pcre:"/(a|aa)+b/"; content:"c"; within:1; sid:1;)
alert udp any any -> any any (msg:"Greeting"; content:"hello"; sid:2;)
"#;

fn between(src: &str, dst: &str) -> Builder {
    let [src, dst] = [src, dst].map(|end| end.parse::<SocketAddr>().unwrap());
    Builder::new(src, dst)
}

/// A flow of few large frames, one of many small ones, and `crowd` flows of one frame each.
fn traffic(crowd: u32) -> Vec<Vec<u8>> {
    let large = between("192.0.2.1:5000", "198.51.100.1:443").tcp(1, 1, 0x10, &[0; 946]);
    let small = between("[2001:db8::1]:6000", "[2001:db8::2]:53").udp(b"hi");
    let mut frames = [vec![large; 200], vec![small; 1000]].concat();
    let passer_by = |n: u32| Builder::new(((10 << 24 | n).to_be_bytes(), 9), ([10, 0, 0, 1], 9));
    frames.extend((0..crowd).map(|n| passer_by(n).udp(&[0; 18])));
    frames
}

fn large_flow() -> Value {
    json!({
        "src_ip": "192.0.2.1", "dest_ip": "198.51.100.1", "src_port": 5000, "dest_port": 443,
        "proto": "TCP", "bytes": 200_000, "packets": 200, "bytes_error": 0, "packets_error": 0,
    })
}

fn json_of(arguments: &str) -> Value {
    serde_json::from_str(&stdout_of(&mut weir(arguments))).unwrap()
}

/// The exit status and the standard error.
fn failure(arguments: &str) -> (i32, String) {
    let Output { status, stderr, .. } = weir(arguments).output().unwrap();
    (status.code().unwrap(), String::from_utf8(stderr).unwrap())
}

/// A weir that has received the frames and still runs, and the flag by which to reach it.
fn having_seen(frames: &[Vec<u8>], flags: &str) -> (Appliance<'static>, String) {
    let scratch = Scratch::new();
    let capture = scratch.capture("in.pcap", frames);
    let ports = format!("--port pcap:in={capture},speed=1 --port dpdk:net_null0,no-rx=1");
    let appliance = Appliance::start(None, &format!("{ports} {flags}"));
    appliance.counts("weir_port_tx_packets_total", frames.len() as u64);
    let state = format!("--state-dir {}", appliance.files.path("state"));
    (appliance, state)
}

#[test]
fn the_heaviest_flows_of_a_capture_are_listed_by_bytes_or_by_packets() {
    let scratch = Scratch::new();
    let top = format!("top --capture {}", scratch.capture("a.pcap", traffic(500)));
    assert_eq!(
        json_of(&format!("{top} --count 1 --json")),
        json!([large_flow()])
    );
    let busiest = json_of(&format!("{top} --json --by packets"));
    assert_eq!(busiest.as_array().unwrap().len(), 10);
    assert_eq!(
        (&busiest[0]["src_ip"], &busiest[0]["packets"]),
        (&json!("2001:db8::1"), &json!(1000))
    );

    let text = stdout_of(&mut weir(&top));
    let line = text.lines().find(|line| line.starts_with("TCP")).unwrap();
    assert!(
        line.starts_with("TCP 192.0.2.1:5000 -> 198.51.100.1:443"),
        "{text}"
    );
    assert!(
        line.ends_with("200.0 kB  exact  68.0%") && !text.contains('\x1b'),
        "{text}"
    );
}

#[test]
fn a_capture_that_is_cut_short_is_shown_so_far_and_another_file_is_refused() {
    let scratch = Scratch::new();
    let whole = fs::read(scratch.capture("a.pcap", traffic(0))).unwrap();
    let cut = format!(
        "top --json --capture {}",
        scratch.write("cut.pcap", &whole[..whole.len() - 9])
    );
    assert_eq!(json_of(&cut)[1]["packets"], 999);
    assert!(failure(&cut).1.contains("cut.pcap: "));
    let (status, message) = failure(&format!("top --capture {}", scratch.write("notes", RULES)));
    assert!(status == 1 && message.contains("notes: "), "{message}");
}

#[test]
fn talkers_of_all_workers_stand_out_of_a_crowd_that_overflows_the_tables() {
    let scratch = Scratch::new();
    let capture = scratch.capture("a.pcap", traffic(20_000));
    let run = run_to_end(&format!(
        "--port pcap:in={capture} --port null --cores 0,1 --talkers 3"
    ));
    let run = run.successfully();
    for (count, error, truth) in [
        ("weir_talker_bytes", "weir_talker_error_bytes", 200_000),
        ("weir_talker_packets", "weir_talker_error_packets", 1000),
    ] {
        let [count, error] =
            [count, error].map(|m| run.metrics.get(&format!(r#"{m}{{rank="1"}}"#)));
        assert!(count == truth && error < truth / 50, "{count} {error}");
    }
    let series = (run.metrics.0.lines()).filter(|line| line.starts_with("weir_talker"));
    assert_eq!(series.count(), 3 * 4);
    assert!(!run.metrics.0.contains("192.0.2.1"));
    assert!(
        run.stdout
            .contains("TCP 192.0.2.1:5000 -> 198.51.100.1:443"),
        "{}",
        run.stdout
    );
}

#[test]
fn a_running_weir_names_its_talkers_until_they_leave_the_window() {
    let (appliance, state) = having_seen(&traffic(10), "--talkers 2 --talker-labels");
    let talkers = json_of(&format!("ctl talkers --json {state}"));
    assert_eq!(
        (&talkers[0], talkers.as_array().unwrap().len()),
        (&large_flow(), 2)
    );
    assert_eq!(json_of(&format!("top --json {state}")), talkers);
    let label = r#"weir_talker_bytes{flow="TCP 192.0.2.1:5000 -> 198.51.100.1:443"}"#;
    assert_eq!(appliance.metrics().get(label), 200_000);
    assert!(failure(&format!("ctl costs {state}")).1.contains("--rules"));
    assert!(
        failure(&format!("ctl sample {state}"))
            .1
            .contains("--packet-sample")
    );
    appliance.stop();

    let (_appliance, state) = having_seen(&traffic(10), "--talkers 2 --talkers-window 0.5");
    let is_empty = || (json_of(&format!("ctl talkers --json {state}")) == json!([])).then_some(());
    eventually("the window has moved on", is_empty);
}

/// The costly connection has fewer bytes and fewer packets than the other.
fn costly_traffic(scratch: &Scratch) -> (Vec<Vec<u8>>, String) {
    let costly = between("192.0.2.66:4000", "10.0.0.1:7");
    let cheap = between("192.0.2.1:4000", "10.0.0.1:80");
    let mut frames = vec![costly.udp(&[&[b'a'; 24][..], b"xbc"].concat()); 500];
    frames.extend([costly.reversed().udp(b"hello")]);
    frames.extend(vec![cheap.udp(&[0; 100]); 510]);
    (frames, scratch.write("local.rules", RULES))
}

#[test]
fn the_costliest_connections_need_no_flag() {
    let scratch = Scratch::new();
    let (frames, rules) = costly_traffic(&scratch);
    let (appliance, state) = having_seen(&frames, &format!("--rules {rules}"));
    appliance.counts("weir_inspected_packets_total", frames.len() as u64);
    let costs = json_of(&format!("ctl costs --json {state}"));
    let sources = Vec::from_iter(costs.as_array().unwrap().iter().map(|c| &c["src_ip"]));
    assert_eq!(sources, ["192.0.2.66", "192.0.2.1"]);
    let first = appliance
        .metrics()
        .get(r#"weir_costly_connection_cycles{rank="1"}"#);
    assert_eq!(first, costs[0]["cycles"]);

    appliance.counts(r#"weir_events_total{result="written"}"#, 1);
    let file = format!(
        "--capture {} --rules {rules}",
        scratch.capture("a.pcap", frames)
    );
    for source in ["--interval 0.1", &file] {
        let text = stdout_of(&mut weir(&format!("top {source} {state}")));
        let first_under = |title: &str| {
            let mut lines = text.lines().skip_while(|line| !line.starts_with(title));
            lines
                .nth(1)
                .unwrap_or_else(|| panic!("no {title} in {text}"))
        };
        assert!(
            first_under("Costliest connections").starts_with("UDP 192.0.2.66:4000 <-> 10.0.0.1:7"),
            "{text}"
        );
        let rule = Vec::from_iter(first_under("Costliest rules").split_whitespace());
        assert!(rule[..2] == ["1", "Slow"] && rule[2] != "0", "{text}");
        assert!(first_under("Recent alerts").contains("Greeting"), "{text}");
    }
    assert!(
        failure(&format!("top --json {state}"))
            .1
            .contains("--talkers")
    );
}

#[test]
fn a_packet_that_crossed_two_instances_counts_once() {
    let packets =
        |builder: Builder, count: u32| (0..count).map(move |n| builder.tcp(n, 1, 0x10, &[0; 460]));
    let through = between("192.0.2.1:5000", "198.51.100.1:443");
    let routed = Builder {
        ttl: 60,
        vlan: Some(7),
        src_mac: [2; 6],
        ..through
    };
    let locals = ["192.0.2.2:5000", "192.0.2.3:5000"].map(|src| between(src, "192.0.2.9:22"));
    let scratch = Scratch::new();
    let paths =
        [(through, locals[0], 1000), (routed, locals[1], 2500)].map(|(shared, local, count)| {
            let frames = Vec::from_iter(packets(shared, 1500).chain(packets(local, count)));
            let (_appliance, state) =
                having_seen(&frames, "--packet-sample 1000 --packet-sample-key k");
            scratch.write(
                &format!("{count}.json"),
                stdout_of(&mut weir(&format!("ctl sample {state}"))),
            )
        });

    let talkers = json_of(&format!("top --json --merge {}", paths.join(" ")));
    let truths = [
        ("192.0.2.3", 2500),
        ("192.0.2.1", 1500),
        ("192.0.2.2", 1000),
    ];
    for (rank, (src, packets)) in truths.into_iter().enumerate() {
        let [bytes, error] = ["bytes", "bytes_error"].map(|f| talkers[rank][f].as_u64().unwrap());
        assert_eq!(talkers[rank]["src_ip"], src);
        assert!(
            bytes.abs_diff(500 * packets) <= 2 * error && error < bytes / 7,
            "{talkers}"
        );
    }

    let sample = scratch.read("1000.json");
    for (old, new, cause) in [
        (
            r#""key_check":""#,
            r#""key_check":"0"#,
            "the same --packet-sample-key",
        ),
        (r#""weir_sample":1"#, r#""weir_sample":2"#, "has version 2"),
        (r#""threshold":"#, r#""threshold":-"#, "out of range"),
        ("{", "[", "not the output of `weir ctl sample`"),
    ] {
        let other = scratch.write("other.json", sample.replacen(old, new, 1));
        let (status, message) = failure(&format!("top --merge {} {other}", paths[0]));
        assert!(
            status == 1 && message.contains("other.json") && message.contains(cause),
            "{message}"
        );
    }
}

#[test]
fn on_a_terminal_of_80_by_24_it_follows_keys_and_outlives_weir() {
    let scratch = Scratch::new();
    let (frames, rules) = costly_traffic(&scratch);
    let (appliance, state) = having_seen(&frames, &format!("--rules {rules} --talkers 20"));
    let tmux = |arguments: &str| {
        let mut tmux = Command::new("tmux");
        tmux.args(["-u", "-f", "/dev/null", "-S", &scratch.path("tmux")]);
        tmux.args(arguments.split_whitespace());
        tmux
    };
    let _server = Process::quiet(&mut tmux("-D"));
    eventually("tmux listens", || {
        fs::exists(scratch.path("tmux")).unwrap().then_some(())
    });
    let top = format!("{} top --interval 0.1 {state}", env!("CARGO_BIN_EXE_weir"));
    stdout_of(tmux("new-session -d -x 80 -y 24").arg(format!("{top}; echo left with $?; cat")));
    let shows = |parts: &[&str]| {
        eventually(&format!("the terminal shows {parts:?}"), || {
            let shown = stdout_of(&mut tmux("capture-pane -p"));
            parts
                .iter()
                .all(|part| shown.contains(part))
                .then_some(shown)
        })
    };

    shows(&[
        "microflow",
        "shed 0 p/s",
        "2 p2",
        "by bytes",
        "<-> 10.0.0.1:7",
        "Slow",
        "Greeting",
    ]);
    stdout_of(&mut tmux("send-keys p"));
    shows(&["by packets"]);
    appliance.stop();
    shows(&["cannot reach", "by packets"]);
    stdout_of(&mut tmux("send-keys q"));
    assert!(!shows(&["left with 0"]).contains("by packets"));
}
