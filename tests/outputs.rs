//! What weir writes to, when that is full, deleted or not read.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::Command;

use nix::fcntl::OFlag;
use nix::sys::signal::Signal;
use serde_json::Value;

use crate::harness::{
    Appliance, Process, Scratch, SmallDisk, Wire, eventually, frames_of, is_root, sample,
    stdout_of, weir,
};

/// A run in which a packet raises an alert every second.
fn alerting(scratch: &Scratch) -> String {
    let rule = "alert udp any any -> any any (content:\"payload\"; threshold:type limit,track by_src,count 1,seconds 1; sid:1;)";
    format!(
        "--port {} --rules {}",
        scratch.endless_port(),
        scratch.write("rules", rule)
    )
}

fn first_event(reader: impl Read) -> Value {
    serde_json::from_str(&BufReader::new(reader).lines().next().unwrap().unwrap()).unwrap()
}

#[test]
fn a_collector_may_come_late_and_restart() {
    let scratch = Scratch::new();
    let socket = scratch.path("socket");
    let weir = Appliance::start(None, &format!("{} --eve unix:{socket}", alerting(&scratch)));
    for _ in 0..2 {
        let listener = UnixListener::bind(&socket).unwrap();
        listener.set_nonblocking(true).unwrap();
        let (stream, _) = eventually("weir connects", || listener.accept().ok());
        assert!(first_event(stream)["event_type"].is_string());
        fs::remove_file(&socket).unwrap();
    }
    weir.stop();
}

#[test]
fn scan_writes_to_a_listening_socket_what_it_writes_to_a_file() {
    let scratch = Scratch::new();
    let scan = |eve: &str| {
        let (capture, rules, state) = (
            sample("sample.pcap"),
            sample("sample.rules"),
            scratch.path("state"),
        );
        stdout_of(&mut weir(&format!(
            "scan {capture} --rules {rules} --state-dir {state} --eve {eve}"
        )))
    };
    let listener = UnixListener::bind(scratch.path("socket")).unwrap();
    let heard = std::thread::spawn(move || std::io::read_to_string(listener.accept().unwrap().0));
    scan(&scratch.path("socket"));
    assert_eq!(heard.join().unwrap().unwrap(), scan("-"));
}

#[test]
fn each_reader_of_a_recording_gets_a_capture_of_its_own() {
    let scratch = Scratch::new();
    drop(scratch.pipe("pipe"));
    let flags = format!(
        "--port {} --port pcap:out={}",
        scratch.endless_port(),
        scratch.path("pipe")
    );
    let weir = Appliance::start(None, &flags);
    for round in 1..=2 {
        let mut start = [0; 1000];
        File::open(scratch.path("pipe"))
            .unwrap()
            .read_exact(&mut start)
            .unwrap();
        assert_eq!(
            frames_of(&scratch.write("start", start))[0],
            frames_of(&scratch.path("endless"))[0]
        );
        eventually("weir has let go", || {
            (weir.log().matches("has left").count() == round).then_some(())
        });
    }
}

#[test]
fn sockets_return_with_a_state_folder_that_was_deleted() {
    let scratch = Scratch::new();
    let (state, openflow) = (scratch.path("state"), scratch.path("state/openflow"));
    let appliance = Appliance::start(
        None,
        &format!("--port null --state-dir {state} --openflow unix:{openflow}"),
    );
    fs::rename(&state, scratch.path("doomed")).unwrap();
    fs::remove_dir_all(scratch.path("doomed")).unwrap();
    eventually("weir ctl is answered", || {
        let status = weir(&format!("ctl status --state-dir {state}"))
            .output()
            .unwrap()
            .status;
        status.success().then_some(())
    });
    eventually("OpenFlow is served", || UnixStream::connect(&openflow).ok());
    appliance.stop();
}

#[test]
fn a_disk_that_is_full_at_the_start_takes_no_link_down() {
    if !is_root() {
        return;
    }
    let (wire, scratch, disk) = (Wire::new(), Scratch::new(), SmallDisk::mount());
    let ballast = disk.0.path("ballast");
    fs::write(&ballast, vec![0; 1 << 20]).unwrap_err();
    let rules = scratch.write("rules", "alert icmp any any -> any any (itype:8; sid:1;)");
    let flags = format!(
        "--port iface:left --port iface:right --rules {rules} --eve @eve --metrics-file @metrics --pid-file @pid --state-dir @state"
    );
    let flags = flags.replace('@', &disk.0.path(""));
    let advice = wire
        .middle
        .run(&format!("{} doctor {flags}", env!("CARGO_BIN_EXE_weir")));
    assert!(advice.contains("No space left"), "{advice}");
    let weir = Appliance::start(Some(&wire.middle), &flags);
    wire.client.reaches("10.0.0.2");
    fs::remove_file(ballast).unwrap();
    wire.client.reaches("10.0.0.2");
    weir.process.signal(Signal::SIGTERM);
    assert!(weir.wait().status.success());
    assert_eq!(
        first_event(disk.0.read("eve").as_bytes())["event_type"],
        "alert"
    );
}

#[test]
fn a_disk_without_room_for_the_state_folder_takes_no_link_down() {
    if !is_root() {
        return;
    }
    let (scratch, disk) = (Scratch::new(), SmallDisk::mount());
    let allow_files = |count: u32| {
        let option = format!("remount,nr_inodes={count}");
        stdout_of(Command::new("mount").args(["-o", &option, &disk.0.path("")]));
    };
    disk.0.write("ballast", "");
    allow_files(2);
    let flags = "--state-dir @ --eve @/eve --metrics-file @/metrics --pid-file @/pid --openflow unix:@/openflow";
    let flags = flags.replace('@', &disk.0.path("state"));
    let weir = Appliance::start(None, &format!("{} {flags}", alerting(&scratch)));
    allow_files(100);
    eventually("events are written, and OpenFlow is served", || {
        UnixStream::connect(disk.0.path("state/openflow")).ok()?;
        (fs::metadata(disk.0.path("state/eve")).ok()?.len() > 0).then_some(())
    });
    weir.process.signal(Signal::SIGTERM);
    assert!(weir.wait().status.success());
    assert!(disk.0.read("state/metrics").contains("weir_events_total"));
}

#[test]
fn a_log_a_summary_and_a_metrics_file_that_nobody_reads_hold_up_nothing() {
    let scratch = Scratch::new();
    let pipe = scratch.pipe("pipe");
    drop(scratch.pipe("metrics"));
    let mut filler = File::options();
    filler.write(true).custom_flags(OFlag::O_NONBLOCK.bits());
    let mut filler = filler.open(scratch.path("pipe")).unwrap();
    while filler.write(&[0]).is_ok() {}

    let state = format!("--state-dir {}", scratch.path("state"));
    let mut run = weir(&format!(
        "run --port null --metrics off --metrics-file {} {state}",
        scratch.path("metrics")
    ));
    let mut run = Process::start(run.stdout(pipe.try_clone().unwrap()).stderr(pipe));
    eventually("a reload, which logs, is answered", || {
        let status = weir(&format!("ctl reload {state}"))
            .output()
            .unwrap()
            .status;
        status.success().then_some(())
    });
    run.signal(Signal::SIGTERM);
    assert!(run.wait().success());
}

#[test]
fn alerts_stay_out_of_a_capture_on_standard_output() {
    let scratch = Scratch::new();
    let (input, rules, state) = (
        sample("sample.pcap"),
        sample("sample.rules"),
        scratch.path("state"),
    );
    let run = weir(&format!(
        "run --port pcap:in={input} --port pcap:out=- --rules {rules} --metrics off --state-dir {state}"
    ))
    .output()
    .unwrap();
    assert!(run.status.success());
    assert!(frames_of(&scratch.write("out", run.stdout)) == frames_of(&input));
    assert!(String::from_utf8_lossy(&run.stderr).contains("alert [1:"));
}

#[test]
fn scan_appends_no_events_to_the_capture_that_it_reads() {
    let (scratch, packets) = (Scratch::new(), fs::read(sample("sample.pcap")).unwrap());
    let (capture, state) = (scratch.write("in", &packets), scratch.path("state"));
    let scan = weir(&format!(
        "scan {capture} --events flow --eve {capture} --state-dir {state}"
    ))
    .output();
    assert_eq!(scan.unwrap().status.code(), Some(2));
    assert!(fs::read(capture).unwrap() == packets);
}

#[test]
fn scan_goes_on_after_an_error_that_it_cannot_show() {
    let scratch = Scratch::new();
    let (absent, capture, state) = (
        scratch.path("absent"),
        sample("sample.pcap"),
        scratch.path("state"),
    );
    let scan = weir(&format!(
        "scan {absent} {capture} --events flow --state-dir {state}"
    ))
    .stderr(File::create("/dev/full").unwrap())
    .output()
    .unwrap();
    assert_eq!(scan.status.code(), Some(1));
    assert!(!scan.stdout.is_empty());
}
