//! Disks, links, clocks and workers that fail while weir runs.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::symlink;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::time::UNIX_EPOCH;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::harness::{
    Appliance, Metrics, Scratch, SmallDisk, Wire, eventually, is_root, sample, stdout_of,
};

const SERVER: &str = "10.0.0.2";
const WRITTEN: &str = r#"weir_events_total{result="written"}"#;
const RIGHT_IS_UP: &str = r#"weir_port_up{name="right"}"#;

/// The flags of an IPS across a [`Wire`], which raises so many `alerts` for each ping.
fn alerting(scratch: &Scratch, alerts: u32) -> String {
    let rule = |sid| format!("alert icmp any any -> any any (itype:8; sid:{sid};)\n");
    let rules = scratch.write("rules", String::from_iter((1..=alerts).map(rule)));
    format!("--mode ips --port iface:left --port iface:right --rules {rules}")
}

/// Each line must be whole.
fn count_events(lines: &str) -> u64 {
    let parse = |line| serde_json::from_str::<Value>(line).unwrap();
    lines.lines().map(parse).filter(Value::is_object).count() as u64
}

#[track_caller]
fn assert_every_event_is_counted(metrics: &Metrics) {
    assert_eq!(
        metrics.get("weir_events_total"),
        metrics.get("weir_alerts_total")
    );
}

#[test]
fn a_full_disk_loses_whole_events_and_counts_them() {
    if !is_root() {
        return;
    }
    let (wire, scratch, disk) = (Wire::new(), Scratch::new(), SmallDisk::mount());
    let ballast = disk.0.write("ballast", vec![0; 200 << 10]);
    let flags = format!(
        "{} --eve {}",
        alerting(&scratch, 1),
        disk.0.path("eve.json")
    );
    let weir = Appliance::start(Some(&wire.middle), &flags);
    wire.client.floods(SERVER, 300);
    weir.counts("weir_events_total", 300);
    let before = weir.metrics().get(WRITTEN);
    assert!(before < 300 && weir.log().contains("No space left"));

    fs::remove_file(ballast).unwrap();
    wire.client.floods(SERVER, 10);
    let metrics = weir.stop().metrics;
    assert_every_event_is_counted(&metrics);
    assert_eq!(metrics.get(WRITTEN), before + 10);
    assert_eq!(count_events(&disk.0.read("eve.json")), before + 10);
}

/// Fills the ring of events behind the pipe `log`, which nobody reads.
fn clogged<'a>(wire: &'a Wire, scratch: &Scratch) -> Appliance<'a> {
    let flags = format!("{} --eve {}", alerting(scratch, 100), scratch.path("log"));
    let weir = Appliance::start(Some(&wire.middle), &flags);
    wire.client.floods(SERVER, 200);
    weir.counts(r#"weir_events_total{result="ring_full"}"#, 1);
    weir
}

#[test]
fn a_slow_disk_holds_up_no_packet_and_gets_the_events_that_could_wait() {
    if !is_root() {
        return;
    }
    let (wire, scratch) = (Wire::new(), Scratch::new());
    let pipe = scratch.pipe("log");
    let weir = clogged(&wire, &scratch);
    let reader = BufReader::new(File::open(scratch.path("log")).unwrap());
    drop(pipe);
    let lines = std::thread::spawn(|| reader.lines().count() as u64);
    let metrics = weir.stop().metrics;
    assert_every_event_is_counted(&metrics);
    assert_eq!(lines.join().unwrap(), metrics.get(WRITTEN));
    assert!(metrics.get(WRITTEN) > 16_000);
}

#[test]
fn a_disk_that_never_answers_does_not_keep_weir_from_stopping() {
    if !is_root() {
        return;
    }
    let (wire, scratch) = (Wire::new(), Scratch::new());
    let _pipe = scratch.pipe("log");
    let weir = clogged(&wire, &scratch);
    weir.process.signal(Signal::SIGTERM);
    let run = weir.wait();
    assert!(
        run.status.code() == Some(1) && run.log.contains("left unfinished"),
        "{}",
        run.log
    );
    assert_every_event_is_counted(&run.metrics);
}

#[test]
fn a_log_that_is_rotated_or_deleted_is_begun_again_without_a_signal() {
    if !is_root() {
        return;
    }
    let (wire, scratch) = (Wire::new(), Scratch::new());
    let weir = Appliance::start(Some(&wire.middle), &alerting(&scratch, 1));
    let events_in = |name| count_events(&weir.files.read(name));
    wire.client.floods(SERVER, 1);
    weir.counts(WRITTEN, 1);

    fs::rename(weir.files.path("eve.json"), weir.files.path("eve.json.1")).unwrap();
    wire.client.floods(SERVER, 2);
    weir.counts(WRITTEN, 3);
    assert_eq!((events_in("eve.json.1"), events_in("eve.json")), (1, 2));

    fs::remove_file(weir.files.path("eve.json")).unwrap();
    wire.client.floods(SERVER, 4);
    assert_eq!(weir.stop().alerts.len(), 4);
}

#[test]
fn a_port_outlives_its_link_and_its_interface() {
    if !is_root() {
        return;
    }
    for via in ["packet", "xdp"] {
        let wire = Wire::new();
        let flags = format!("--port iface:left --port iface:right,via={via}");
        let weir = Appliance::start(Some(&wire.middle), &flags);
        let outage = |begin: &dyn Fn(), end: &dyn Fn()| {
            begin();
            weir.shows(RIGHT_IS_UP, 0);
            assert!(!wire.client.succeeds("ping -c 1 -W 0.2 10.0.0.2"));
            end();
            weir.shows(RIGHT_IS_UP, 1);
            wire.client.run("ip neighbour flush all");
            wire.client.reaches(SERVER);
        };
        outage(&|| drop(wire.server.run("ip link set eth0 down")), &|| {
            drop(wire.server.run("ip link set eth0 up"))
        });
        outage(&|| drop(wire.middle.run("ip link set right down")), &|| {
            drop(wire.middle.run("ip link set right up"))
        });
        outage(&|| drop(wire.middle.run("ip link delete right")), &|| {
            wire.middle.connect("right", &wire.server, 2)
        });
        let log = weir.stop().log;
        assert!(log.contains("has its interface again"), "via {via}: {log}");
    }
}

#[test]
fn a_tap_that_is_deleted_is_made_again() {
    if !is_root() {
        return;
    }
    let wire = Wire::new();
    wire.middle.run("ip link set right arp off");
    let weir = Appliance::start(Some(&wire.middle), "--port tap:host0 --port iface:right");
    wire.middle.run("ip link delete host0");
    eventually("the tap is back", || {
        (wire.middle.succeeds("ip address add 10.0.0.9/24 dev host0")).then_some(())
    });
    wire.middle.reaches(SERVER);
    weir.stop();
}

#[test]
fn a_clock_that_jumps_dates_events_and_expires_nothing() {
    const YEAR_SECONDS: i64 = 31_556_952;
    if !is_root() {
        return;
    }
    let (wire, scratch) = (Wire::new(), Scratch::new());
    let set_year = |year: i64| {
        let midsummer = (year - 1970) * YEAR_SECONDS + YEAR_SECONDS / 2;
        let step = midsummer - UNIX_EPOCH.elapsed().unwrap().as_secs() as i64;
        symlink(step.to_string(), scratch.path("step.new")).unwrap();
        fs::rename(scratch.path("step.new"), scratch.path("step")).unwrap();
    };
    set_year(2030);
    let source = scratch.write("step.c", include_str!("harness/clock_step.c"));
    let (library, step) = (scratch.path("step.so"), scratch.path("step"));
    stdout_of(Command::new("cc").args([
        "-shared", "-fPIC", "-Wall", "-Werror", "-o", &library, &source,
    ]));
    let preload = format!("LD_PRELOAD={library} CLOCK_STEP={step}");
    let flows = scratch.write("flows", "hard_timeout=600,actions=all");
    let flags = format!("{} --flows {flows}", alerting(&scratch, 1));
    let weir = Appliance::start_under(Some(&wire.middle), &preload, &flags);
    for (round, year) in (1..).zip([2030, 2035, 2020]) {
        set_year(year);
        // For over a second, so that each timer has its turn.
        wire.client.run("ping -c 4 -i 0.4 -w 20 10.0.0.2");
        weir.counts(WRITTEN, 4 * round);
    }
    let metrics = weir.metrics();
    assert_eq!(
        (
            metrics.get("weir_flows"),
            metrics.get("weir_connections_ended_total")
        ),
        (1, 0)
    );
    let alerts = weir.stop().alerts;
    let mut years = Vec::from_iter(
        alerts
            .iter()
            .map(|alert| &alert["timestamp"].as_str().unwrap()[..4]),
    );
    years.dedup();
    assert_eq!(years, ["2030", "2035", "2020"]);
}

#[test]
fn a_stuck_worker_takes_the_process_down() {
    let scratch = Scratch::new();
    const PCAP_HEADER: usize = 24;
    let sample = fs::read(sample("sample.pcap")).unwrap();
    let mut pipe = scratch.pipe("capture");
    pipe.write_all(&sample[..PCAP_HEADER]).unwrap();
    let capture = scratch.path("capture");
    let weir = Appliance::launch(
        None,
        &format!("--port dpdk:net_pcap0,rx_pcap={capture} --stall-limit 2"),
    );
    // DPDK's driver reads this capture in the worker, and waits for ever once no more is written.
    eventually("weir runs", || {
        pipe.write_all(&sample[PCAP_HEADER..]).unwrap();
        weir.log().contains("running").then_some(())
    });
    let run = weir.wait();
    assert!(run.log.contains("worker 0 has been stuck"), "{}", run.log);
    assert_eq!(run.status.signal(), Some(Signal::SIGABRT as i32));
}
