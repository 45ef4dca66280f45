//! `weir cache-sim`, on traces and on captures.

use serde_json::{Value, json};
use weir_packet::build::Builder;

use crate::harness::{Scratch, sample, stdout_of, weir};

/// At Z=3 with one place, LRU lets `b` push `a` out just before its burst.
const TRACE: &str = "0;a\n1;b\n\n\n4;a\n5;a\n6;a\n";

fn results(arguments: &str) -> Value {
    serde_json::from_str(&stdout_of(&mut weir(&format!(
        "cache-sim --json {arguments}"
    ))))
    .unwrap()
}

fn refusal(arguments: &str) -> (Option<i32>, String) {
    let output = weir(&format!("cache-sim {arguments}")).output().unwrap();
    (
        output.status.code(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

#[test]
fn a_trace_costs_what_its_misses_and_delayed_hits_wait() {
    let files = Scratch::new();
    let trace = files.write("trace", TRACE);
    let results = results(&format!(
        "{trace} --size 1 --z 3 --policy lru,belady,belatedly"
    ));
    let lru =
        ["total_latency", "hits", "delayed_hits", "misses"].map(|field| &results["lru"][field]);
    assert_eq!(json!(lru), json!([3 + 3 + (3 + 2 + 1), 0, 2, 3]));
    assert_eq!(results["belady"]["total_latency"], 6);
    assert_eq!(results["belatedly"]["total_latency"], 6);
    assert_eq!(results["belatedly"]["lower_bound"], 6);
}

#[test]
fn a_sweep_is_a_table_a_list_and_a_plot() {
    let files = Scratch::new();
    let sweep = format!(
        "{} --size 1,100% --z 1,3 --policy lru,belady",
        files.write("trace", TRACE)
    );
    let points = results(&sweep)["lru"].as_array().unwrap().clone();
    let points: Vec<_> = points
        .iter()
        .map(|point| [&point["size"], &point["z"], &point["total_latency"]])
        .collect();
    assert_eq!(
        json!(points),
        json!([[1, 1, 3], [1, 3, 12], [2, 1, 2], [2, 3, 6]])
    );

    let table = stdout_of(&mut weir(&format!(
        "cache-sim {sweep} --svg {}",
        files.path("plot.svg")
    )));
    let rows: Vec<Vec<_>> = table
        .lines()
        .map(|line| line.split_whitespace().collect())
        .collect();
    assert_eq!(rows[4][..6], ["belady", "1", "3", "6", "1.200", "-50.0%"]);
    let plot = files.read("plot.svg");
    assert!(
        ["<svg", "a cache of 2 keys", "belady"]
            .iter()
            .all(|part| plot.contains(part))
    );
}

#[test]
fn a_capture_is_played_on_its_clock_or_a_packet_a_step() {
    let files = Scratch::new();
    let [one, other] =
        [4000, 4001].map(|port| Builder::new(([10, 0, 0, 1], port), ([192, 0, 2, 1], 53)));
    let packets = [
        (0, one),
        (4000, one.reversed()),
        (6000, other),
        (10_000, one),
    ];
    let capture = files.timed_capture(
        "in.pcap",
        packets
            .into_iter()
            .map(|(micros, builder)| (micros, builder.udp(b""))),
    );
    let latency = |flags: &str| {
        results(&format!("{capture} --size 8 --policy lru {flags}"))["lru"]["total_latency"].clone()
    };
    assert_eq!(latency("--z 10ms"), 10_000 + 6000 + 10_000);
    assert_eq!(latency("--z 10ms --key remote"), 10_000 + 6000 + 4000);
    assert_eq!(latency("--z 3 --key remote"), 3 + 2 + 1);
}

#[test]
fn no_policy_beats_the_lower_bound_on_the_sample() {
    let policies = "lru,arc,lhd,lru-mad,arc-mad,lhd-mad,belady,belady-ad,belatedly";
    let results = results(&format!(
        "{} --size 1 --z 5ms --policy {policies}",
        sample("sample.pcap")
    ));
    let bound = results["belatedly"]["lower_bound"].as_u64().unwrap();
    assert!(bound > 0);
    for policy in policies.split(',') {
        assert!(
            results[policy]["total_latency"].as_u64().unwrap() >= bound,
            "{policy}"
        );
    }
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let files = Scratch::new();
    let long: String = (0..60_000)
        .map(|step| format!("{step};{}\n", step % 300))
        .collect();
    let cases = [
        (
            "0;a\n1,b\n",
            "--size 1 --z 1",
            1,
            "trace:2: a request needs ';'",
        ),
        ("\n\n", "--size 1 --z 1", 1, "has no requests"),
        (TRACE, "--size 1 --z 5ms", 1, "has no clock"),
        (
            &long,
            "--size 9 --z 9 --policy belatedly",
            1,
            "use --requests",
        ),
        (TRACE, "--size 0 --z 1", 2, "from 1"),
        (TRACE, "--size 1 --z 0", 2, "give 1 to"),
        (TRACE, "--size 1 --z 1,5ms", 2, "not both"),
    ];
    for (trace, flags, status, cause) in cases {
        let (code, log) = refusal(&format!("{} {flags}", files.write("trace", trace)));
        assert!(
            code == Some(status) && log.contains(cause),
            "{flags}: {code:?} {log}"
        );
    }
}
