//! The surge queue in a BBQ, with the Verilator model of the board on a tap.

use std::fs::File;
use std::path::Path;

use nix::sys::signal::Signal;
use weir_packet::build::Builder;

use crate::harness::{
    Appliance, Finished, Namespace, Process, Scratch, eventually, frames_of, is_root, sample, weir,
};

const MODEL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../hw/build/bbq-model");
const OFFLOAD: &str = "--queue bbq:iface:bbq0";
const PUSHES: &str = r#"weir_bbq_operations_total{operation="push"}"#;
const POPS_OF_THE_COSTLIEST: &str = r#"weir_bbq_operations_total{operation="pop_max"}"#;
const OFFLOADED: &str = "weir_bbq_workers";

/// A namespace whose tap outlasts the model, as a cable does a board.
fn home() -> Namespace {
    let home = Namespace::new();
    home.run("ip tuntap add bbq0 mode tap");
    home
}

fn start_model(home: &Namespace) -> Process {
    assert!(Path::new(MODEL).exists(), "run `make -C hw model` first");
    let scratch = Scratch::new();
    let output = File::create(scratch.path("out")).unwrap();
    let model = Process::start(home.command(MODEL).args(["--tap", "bbq0"]).stdout(output));
    eventually("the model is ready", || {
        let has_carrier = !home.run("ip link show bbq0").contains("state DOWN");
        (scratch.read("out").contains("ready") && has_carrier).then_some(())
    });
    model
}

/// Flags for a capture in which each of `millis` brings `datagrams`, with their ports and payloads.
/// Those to port 7000 meet twenty regexes and leave by port 3, and the others by port 2.
fn steady_traffic(
    scratch: &Scratch,
    millis: impl Iterator<Item = u64>,
    datagrams: &[(u16, Vec<u8>)],
) -> String {
    let rule = |n| {
        format!(
            r#"alert udp any any -> any 7000 (content:"token"; pcre:"/(\w+) (\w+) \2 \1 {n}=/"; sid:{n};)"#
        )
    };
    let rules = scratch.write("rules", (1..=20).map(rule).collect::<Vec<_>>().join("\n"));
    let flows = "priority=2,udp,tp_dst=7000,actions=3\npriority=1,actions=2";
    let flows = scratch.write("flows", flows);
    let frames = millis.flat_map(|milli| {
        datagrams
            .iter()
            .zip(1..)
            .map(move |((port, payload), src_port)| {
                let src = [10, 0, (milli >> 8) as u8, milli as u8];
                let frame = Builder::new((src, src_port), ([10, 1, 0, 1], *port)).udp(payload);
                (milli * 1000, frame)
            })
    });
    let input = scratch.timed_capture("in", frames);
    let ports = format!("--port pcap:in={input},speed=1 --port null --port null");
    format!("{ports} --flows {flows} --rules {rules} --mode ips {OFFLOAD}")
}

fn sent(run: &Finished, port: u8) -> u64 {
    let selector = format!("weir_port_tx_packets_total{{port=\"{port}\"}}");
    run.metrics.get(&selector)
}

#[test]
fn the_sample_gives_the_same_alerts_and_packets_when_the_model_schedules_it() {
    if !is_root() {
        return;
    }
    let (home, scratch) = (home(), Scratch::new());
    let _model = start_model(&home);
    let [capture, flows, rules] = ["sample.pcap", "sample.flows", "sample.rules"].map(sample);
    let outcome = |flags: &str| {
        let out = scratch.path("out");
        let ports =
            format!("--port outside=pcap:in={capture},speed=1000000 --port inside=pcap:out={out}");
        let flags = format!("{ports} --mode ips --flows {flows} --rules {rules} {flags}");
        let run = Appliance::launch(Some(&home), &flags).wait().successfully();
        let (mut sids, mut frames) = (run.sids(), frames_of(&out));
        sids.sort_unstable();
        frames.sort_unstable();
        ((sids, frames), run.metrics)
    };
    let (in_software, _) = outcome("");
    assert!(!in_software.0.is_empty() && !in_software.1.is_empty());
    for cores in ["", "--cores 0,1"] {
        let (offloaded, metrics) = outcome(&format!("{OFFLOAD} {cores}"));
        assert!(offloaded == in_software, "{cores}: {:?}", offloaded.0);
        assert!(metrics.get(r#"weir_bbq_operations_total{operation="pop_min"}"#) > 0);
    }
}

#[test]
fn under_overload_the_model_picks_the_costly_connections_to_shed() {
    if !is_root() {
        return;
    }
    let (home, scratch) = (home(), Scratch::new());
    let _model = start_model(&home);
    let costly = format!("token {0} {0} =", "a".repeat(300)).into_bytes();
    let traffic = steady_traffic(
        &scratch,
        0..3000,
        &[(2000, vec![b'.'; 1400]), (7000, costly)],
    );
    // A second of this traffic fits in the queue, so by the usual deadline it would never be full.
    let flags = format!("{traffic} --queue-packets 1024 --queue-deadline 60");
    let run = Appliance::launch(Some(&home), &flags).wait().successfully();
    assert_eq!(sent(&run, 2), 3000);
    assert!(sent(&run, 3) < 2000);
    assert_eq!(run.metrics.get("weir_surge_expired_packets_total"), 0);
    assert!(run.metrics.get(POPS_OF_THE_COSTLIEST) > 0);
}

#[test]
fn a_model_that_is_absent_reset_or_killed_costs_no_packet_and_is_used_again() {
    if !is_root() {
        return;
    }
    let (home, scratch) = (home(), Scratch::new());
    // A full burst is a backlog, so all of it queues.
    let burst = vec![(2000, vec![b'.'; 100]); 64];
    let traffic = steady_traffic(&scratch, (0..120_000).step_by(200), &burst);
    let weir = Appliance::start(Some(&home), &traffic);
    let is_offloaded = |wanted| {
        eventually("the queue has moved", || {
            (weir.metrics().get(OFFLOADED) == wanted).then_some(())
        });
    };
    let is_used = || {
        is_offloaded(1);
        weir.counts(PUSHES, weir.metrics().get(PUSHES) + 50);
    };
    assert_eq!(weir.metrics().get(OFFLOADED), 0);

    let model = start_model(&home);
    is_used();
    model.signal(Signal::SIGHUP);
    weir.counts(r#"weir_bbq_fallbacks_total{reason="reset"}"#, 1);
    is_used();
    drop(model);
    is_offloaded(0);
    let _model = start_model(&home);
    is_used();

    let run = weir.stop();
    assert_eq!(sent(&run, 2), run.metrics.get("weir_port_rx_packets_total"));
    assert_eq!(run.metrics.get("weir_port_rx_missed_total"), 0);
    for notice in ["does not answer", "has been reset", "is in the BBQ"] {
        assert!(run.log.contains(notice), "{}", run.log);
    }
}

#[test]
fn a_queue_that_cannot_work_is_refused_with_the_right_form() {
    for (queue, hint) in [
        ("fpga", "bbq:iface:eth1"),
        ("bbq:null", "can answer"),
        ("bbq:eth1", "iface:NAME"),
        ("bbq:iface:lo", "two ports use the interface lo"),
    ] {
        let mut command = weir(&format!("run --port iface:lo --queue {queue}"));
        let output = command.output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(2) && message.contains(hint),
            "{message}"
        );
    }
}
