//! The export of flows, as `nfcapd` collects it and `nfdump` reads it.

use std::fs::{self, File};
use std::net::{Ipv6Addr, UdpSocket};
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use weir_packet::build::Builder;

use crate::harness::{Appliance, Finished, Process, Scratch, eventually, run_to_end, stdout_of};

const ETHERNET: usize = 14;

fn unused_port() -> u16 {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.local_addr().unwrap().port()
}

/// Plays the frames through weir, and gives the records that the collector stored.
fn exported(frames: &[Vec<u8>], flags: &str) -> (Vec<Value>, Finished) {
    let (scratch, port) = (Scratch::new(), unused_port());
    let folder = scratch.path("flows");
    fs::create_dir(&folder).unwrap();
    let log = File::create(scratch.path("log")).unwrap();
    let mut nfcapd = Command::new("nfcapd");
    nfcapd.args(["-b", "127.0.0.1", "-p", &port.to_string(), "-w", &folder]);
    let mut nfcapd = Process::start(nfcapd.stdout(log.try_clone().unwrap()).stderr(log));
    // The kernel's list of sockets has the port, and after the peer and the state, the bytes unread.
    let has_read_all = || {
        let idle = format!(":{port:04X} 00000000:0000 07 00000000:00000000");
        (fs::read_to_string("/proc/net/udp").unwrap().contains(&idle)).then_some(())
    };
    eventually("nfcapd listens", has_read_all);

    let capture = scratch.capture("in.pcap", frames);
    let ports = format!("--port pcap:in={capture} --port null");
    let run = run_to_end(&format!("{ports} --ipfix 127.0.0.1:{port} {flags}")).successfully();
    eventually("nfcapd has read every message", has_read_all);
    eventually("nfcapd has ended", || {
        nfcapd.status().or_else(|| {
            nfcapd.signal(Signal::SIGTERM);
            None
        })
    });
    let log = scratch.read("log");
    assert!(log.contains("Sequence Errors: 0, Bad Packets: 0"), "{log}");
    let mut nfdump = Command::new("nfdump");
    nfdump.env("TZ", "UTC").args(["-R", &folder, "-o", "json"]);
    (serde_json::from_str(&stdout_of(&mut nfdump)).unwrap(), run)
}

fn total(records: &[Value], field: &str) -> u64 {
    records.iter().map(|r| r[field].as_u64().unwrap()).sum()
}

#[test]
fn flows_that_all_fit_the_sample_are_exported_exactly() {
    let v4 = Builder::new(([192, 0, 2, 1], 5000), ([198, 51, 100, 1], 443));
    let v6 = Builder::new(
        (Ipv6Addr::from_bits(0xfd << 120 | 1), 6000),
        (Ipv6Addr::from_bits(0xfd << 120 | 2), 53),
    );
    let mut frames = vec![v4.tcp(1, 1, 0x10, &[0; 60]); 2500];
    frames.extend(vec![v6.udp(&[0; 2]); 3]);
    let (records, run) = exported(&frames, "--ipfix-interval 3600");
    let expected = [
        json!({
            "src4_addr": "192.0.2.1", "dst4_addr": "198.51.100.1", "src_port": 5000, "dst_port": 443,
            "proto": 6, "in_bytes": 250_000, "in_packets": 2500,
            "first": "2023-11-14T22:13:20.000", "last": "2023-11-14T22:13:20.002",
        }),
        json!({
            "src6_addr": "fd00::1", "dst6_addr": "fd00::2", "src_port": 6000, "dst_port": 53,
            "proto": 17, "in_bytes": 150, "in_packets": 3,
        }),
    ];
    assert_eq!(records.len(), 2);
    for (record, expected) in records.iter().zip(expected) {
        for (field, value) in expected.as_object().unwrap() {
            assert_eq!(&record[field], value, "{field} of {record}");
        }
    }
    assert_eq!(run.metrics.get("weir_ipfix_error_bytes"), 0);
}

#[test]
fn the_totals_of_a_sample_agree_with_the_traffic_within_its_error() {
    // Every other packet is of one of a few large flows, and the rest are of flows of their own.
    let frames = Vec::from_iter((0..60_000u32).map(|n| {
        let host = if n % 2 == 0 { n % 40 } else { n };
        let builder = Builder::new(
            ((10 << 24 | host).to_be_bytes(), 5000),
            ([192, 0, 2, 1], 443),
        );
        builder.udp(&[0; 500][..18 + n as usize * 7 % 480])
    }));
    let bytes: u64 = frames.iter().map(|f| (f.len() - ETHERNET) as u64).sum();
    let (records, run) = exported(
        &frames,
        "--cores 0,1 --ipfix-sample 1500 --ipfix-interval 3600",
    );

    assert_eq!(records.len(), 1500);
    assert_eq!(
        run.metrics
            .get(r#"weir_ipfix_records_total{result="sent"}"#),
        1500
    );
    let error = run.metrics.get("weir_ipfix_error_bytes");
    assert!((1..bytes / 50).contains(&error), "{error} of {bytes}");
    // The samples differ from run to run, and five standard errors are passed once in a million.
    assert!(total(&records, "in_bytes").abs_diff(bytes) <= 5 * error);
    assert!(total(&records, "in_packets").abs_diff(60_000) <= 6000);
}

#[test]
fn a_collector_that_is_not_there_is_reported_and_gets_the_templates_when_it_comes() {
    let collector = format!("127.0.0.1:{}", unused_port());
    let flags = format!("--port dpdk:net_null0,no-rx=1 --ipfix {collector} --ipfix-interval 0.1");
    let appliance = Appliance::start(None, &format!("{flags} --ipfix-domain 9"));
    let warning = format!("flow records are not reaching {collector}");
    eventually("weir warns", || {
        appliance.log().contains(&warning).then_some(())
    });

    let (socket, mut message) = (UdpSocket::bind(collector).unwrap(), [0; 1500]);
    socket.set_nonblocking(true).unwrap();
    eventually("a message comes", || socket.recv(&mut message).ok());
    assert_eq!(
        (&message[..2], &message[12..18]),
        (&[0, 10][..], &[0, 0, 0, 9, 0, 2][..])
    );
    assert_eq!(appliance.stop().log.matches(&warning).count(), 1);
}

#[test]
fn what_a_sample_action_draws_is_exported_as_it_is_at_that_point_and_scaled() {
    let scratch = Scratch::new();
    let flows = scratch.write(
        "flows",
        "ip actions=mod_nw_dst:203.0.113.1,sample(probability=65535,obs_domain_id=5,obs_point_id=6),\
         mod_nw_dst:203.0.113.2,sample(probability=16384,obs_domain_id=7,egress),2",
    );
    let frame = Builder::new(([192, 0, 2, 1], 5000), ([198, 51, 100, 1], 443)).udp(&[0; 72]);
    let flags = format!("--flows {flows} --ipfix-interval 3600");
    let (records, run) = exported(&vec![frame; 4000], &flags);
    let to = |address: &str| {
        records
            .iter()
            .find(|it| it["dst4_addr"] == address)
            .unwrap()
    };
    assert_eq!(records.len(), 3);
    for address in ["198.51.100.1", "203.0.113.1"] {
        assert_eq!(to(address)["in_packets"], 4000);
        assert_eq!(to(address)["in_bytes"], 400_000);
    }
    // Seven standard errors.
    assert!(
        to("203.0.113.2")["in_packets"]
            .as_u64()
            .unwrap()
            .abs_diff(4000)
            < 770
    );
    assert_eq!(to("203.0.113.2")["direction"], 1);
    assert!(!run.log.contains("no collector"), "{}", run.log);
}
