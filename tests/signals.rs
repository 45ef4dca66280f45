//! Signals, at any moment and whatever weir waits for.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use nix::sys::signal::Signal::*;

use crate::harness::{Appliance, Process, Scratch, eventually, sample, weir};

#[test]
fn sigusr2_reloads_and_stray_signals_end_nothing() {
    let scratch = Scratch::new();
    let (rules, pid_file) = (sample("sample.rules"), scratch.write("pid", "1\n"));
    let weir = Appliance::start(
        None,
        &format!("--port null --rules {rules} --pidfile {pid_file}"),
    );
    assert_eq!(scratch.read("pid"), format!("{}\n", weir.process.id()));
    for signal in [SIGUSR1, SIGALRM, SIGPIPE, SIGXFSZ, SIGUSR2] {
        weir.process.signal(signal);
    }
    weir.shows(r#"weir_reloads_total{result="success"}"#, 1);
    weir.process.signal(SIGQUIT);
    weir.wait().successfully();
    assert!(!Path::new(&pid_file).exists());
}

#[test]
fn a_start_that_waits_for_a_pipe_can_be_stopped() {
    let scratch = Scratch::new();
    drop(scratch.pipe("pipe"));
    let (pipe, capture) = (scratch.path("pipe"), sample("sample.pcap"));
    for flags in [
        format!("--port null --rules {pipe}"),
        format!("--port null --flows {pipe}"),
        format!("--port pcap:in={pipe}"),
        format!("--port pcap:in={pipe},speed=1"),
        format!("--port pcap:in={capture} --eve {pipe}"),
        format!("--port pcap:in={capture},out={pipe}"),
    ] {
        let mut weir = Appliance::launch(None, &flags);
        eventually("weir is starting", || weir.address());
        weir.process.signal(SIGUSR2);
        weir.process.signal(SIGTERM);
        let control_socket = weir.files.path("state/control.sock");
        assert!(weir.process.wait().success(), "{flags}: {}", weir.log());
        assert!(!Path::new(&control_socket).exists());
    }
}

#[test]
fn a_pipe_that_falls_silent_holds_up_no_worker() {
    let scratch = Scratch::new();
    let mut pipe = scratch.pipe("pipe");
    let flags = format!(
        "--port pcap:in={} --port {}",
        scratch.path("pipe"),
        scratch.endless_port()
    );
    let weir = Appliance::start(None, &flags);
    pipe.write_all(&fs::read(scratch.path("endless")).unwrap())
        .unwrap();
    weir.shows(r#"weir_port_rx_packets_total{port="1"}"#, 1);
    let other = r#"weir_port_rx_packets_total{port="2"}"#;
    weir.counts(other, weir.metrics().get(other) + 1000);
    weir.stop();
}

#[test]
fn a_reload_does_not_wait_for_a_pipe() {
    let scratch = Scratch::new();
    let flows = scratch.write("flows", "actions=drop");
    let weir = Appliance::start(None, &format!("--port null --flows {flows}"));
    fs::remove_file(flows).unwrap();
    drop(scratch.pipe("flows"));
    let answer = weir.ctl("reload").output().unwrap();
    assert!(String::from_utf8_lossy(&answer.stderr).contains("is a pipe"));
    weir.stop();
}

#[test]
fn a_scan_of_a_pipe_finishes_its_connections_when_it_is_interrupted() {
    let scratch = Scratch::new();
    scratch.endless_port();
    let mut pipe = scratch.pipe("pipe");
    pipe.write_all(&fs::read(scratch.path("endless")).unwrap())
        .unwrap();
    let rules = scratch.write("rules", "alert udp any any -> any any (sid:1;)");
    let mut scan = weir(&format!(
        "scan {} --rules {rules} --events flow --eve - --state-dir {}",
        scratch.path("pipe"),
        scratch.path("state")
    ));
    let mut scan = Process::start(scan.stdout(File::create(scratch.path("eve")).unwrap()));
    let has = |kind: &str| {
        scratch
            .read("eve")
            .contains(&format!(r#""event_type":"{kind}""#))
    };
    eventually("the alert is written", || has("alert").then_some(()));
    assert!(!has("flow"));
    for signal in [SIGHUP, SIGUSR2, SIGINT] {
        scan.signal(signal);
    }
    assert!(scan.wait().success() && has("flow"));
}
