//! Starting, refusing to start, reloading and stopping.

mod restarts;

use std::fs;
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::process::Stdio;

use nix::sys::signal::Signal;

use crate::harness::{
    Appliance, Process, Scratch, Wire, eventually, is_root, run_to_end, sample, stdout_of,
};

#[test]
fn an_error_is_named_with_its_place_and_cause() {
    let scratch = Scratch::new();
    let (capture, text) = (
        scratch.write("copy.pcap", fs::read(sample("sample.pcap")).unwrap()),
        scratch.write("text", "not a capture at all, but text"),
    );
    let flows = scratch.write(
        "bad.flows",
        "actions=drop\nip,nw_dst=10.0.0.300,actions=drop\n",
    );
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    for (flags, status, message) in [
        ("--port eth0".to_owned(), 2, "iface:NAME"),
        (
            "--port a=null --port a=null".to_owned(),
            2,
            "two ports are called a",
        ),
        (
            format!("--port pcap:in={capture},out={capture}"),
            2,
            "would be overwritten",
        ),
        (
            "--port null --cores 999".to_owned(),
            1,
            "there is no CPU 999",
        ),
        (format!("--port null --flows {flows}"), 1, "bad.flows:2:"),
        (
            "--port null --rules /absent.rules".to_owned(),
            1,
            "/absent.rules",
        ),
        (
            format!("--port null --port pcap:in={text}"),
            1,
            "text: not a pcap or pcapng capture",
        ),
        (
            "--port pcap:out=/absent/out.pcap".to_owned(),
            1,
            "cannot write /absent/out.pcap",
        ),
        (
            "--port null --eve /absent/eve.json".to_owned(),
            1,
            "/absent/eve.json",
        ),
        (
            format!("--port vhost:{text}"),
            1,
            "exists and is not a socket",
        ),
        (
            "--port dpdk:net_absent0".to_owned(),
            1,
            "no DPDK driver accepted it",
        ),
        ("--port pci:ffff:ff:1f.7".to_owned(), 1, "vfio-pci"),
        (
            "--port null --eal --absent".to_owned(),
            1,
            "--eal overrides them",
        ),
        (
            format!("--port null --metrics {}", taken.local_addr().unwrap()),
            1,
            "--metrics: cannot listen",
        ),
    ] {
        let run = run_to_end(&flags);
        assert!(
            run.status.code() == Some(status) && run.log.contains(message),
            "{flags}: {}\n{}",
            run.status,
            run.log
        );
    }
}

#[test]
fn under_endless_traffic_every_scrape_adds_up_and_sigterm_drains() {
    let scratch = Scratch::new();
    let flags = format!(
        "--port {} --port null --mode ips --rules {}",
        scratch.endless_port(),
        sample("sample.rules")
    );
    let weir = Appliance::start(None, &flags);
    weir.counts("weir_queued_packets", 1);
    (0..10).for_each(|_| weir.metrics().assert_every_packet_is_accounted_for());
    weir.process.signal(Signal::SIGTERM);
    assert!(weir.wait().successfully().stdout.contains("Summary"));
}

#[test]
fn a_reload_takes_good_files_and_keeps_the_old_ones_over_bad() {
    let scratch = Scratch::new();
    let (flows, rules) = (
        scratch.write("flows", "actions=2"),
        scratch.write("rules", "alert tcp any any -> any any (sid:1;)"),
    );
    let weir = Appliance::start(
        None,
        &format!(
            "--port {} --port null --port null --flows {flows} --rules {rules}",
            scratch.endless_port()
        ),
    );
    let sent = |port| format!("weir_port_tx_packets_total{{port=\"{port}\"}}");

    scratch.write("flows", "actions=3\nnonsense");
    scratch.write("rules", "alert udp any any -> any any (content:\"payload\"; threshold:type limit,track by_src,count 1,seconds 999; sid:2;)");
    weir.process.signal(Signal::SIGHUP);
    weir.counts(r#"weir_reloads_total{result="failure"}"#, 1);
    weir.counts(&sent(2), weir.metrics().get(&sent(2)) + 1000);
    let metrics = weir.metrics();
    assert_eq!(
        [&sent(3), "weir_alerts_total", "weir_last_reload_successful"]
            .map(|name| metrics.get(name)),
        [0; 3]
    );

    scratch.write("flows", "actions=3");
    fs::rename(weir.files.path("eve.json"), weir.files.path("rotated.json")).unwrap();
    weir.process.signal(Signal::SIGHUP);
    weir.counts(&sent(3), 1);
    weir.counts("weir_alerts_total", 1);
    assert_eq!(weir.stop().sids(), [2]);
}

#[test]
fn overlapping_reloads_lose_no_packet_and_no_state_of_a_connection() {
    const CLIENT: &str = "import socket; s = socket.create_connection(('10.0.0.2', 80)); s.send(b'GET /first'); input(); s.send(b'/second')";
    const RULES: &str = "alert tcp any any -> any 80 (content:\"first\"; flowbits:set,begun; sid:1;)\n\
                         alert tcp any any -> any 80 (content:\"first/second\"; flowbits:isset,begun; sid:2;)";
    if !is_root() {
        return;
    }
    let (wire, scratch) = (Wire::new(), Scratch::new());
    let _server = wire.server.serve_files(&scratch);
    let (flows, rules) = (
        scratch.write("flows", "actions=all"),
        scratch.write("rules", RULES),
    );
    let flags =
        format!("--mode ips --port iface:left --port iface:right --flows {flows} --rules {rules}");
    let weir = Appliance::start(Some(&wire.middle), &flags);
    let mut client = wire.client.command("python3 -c");
    let mut client = client.arg(CLIENT).stdin(Stdio::piped()).spawn().unwrap();
    weir.counts("weir_alerts_total", 1);

    std::thread::scope(|scope| {
        let pings = scope.spawn(|| wire.client.floods("10.0.0.2", 1000));
        let mut reloads = 0;
        while reloads == 0 || !pings.is_finished() {
            let other = format!(
                "alert udp any any -> any any (content:\"x\"; flowbits:set,bit{reloads}; sid:3;)"
            );
            scratch.write("rules", format!("{other}\n{RULES}"));
            scratch.write("flows", format!("priority={reloads},actions=all"));
            for mut reload in [(); 3].map(|()| Process::quiet(&mut weir.ctl("reload"))) {
                assert!(reload.wait().success());
                reloads += 1;
            }
        }
        assert_eq!(
            weir.metrics()
                .get(r#"weir_reloads_total{result="success"}"#),
            reloads
        );
    });

    client.stdin.take().unwrap().write_all(b"\n").unwrap();
    assert!(client.wait().unwrap().success());
    weir.counts("weir_alerts_total", 2);
    let run = weir.stop();
    assert!(run.sids().contains(&2), "{:?}", run.sids());
    assert_eq!(run.metrics.get("weir_drops_total"), 0);
}

#[test]
fn clients_that_hang_do_not_lock_a_scraper_out() {
    let weir = Appliance::start(None, "--port null");
    let _silent: Vec<_> = (0..100)
        .map(|_| TcpStream::connect(weir.address().unwrap()).unwrap())
        .collect();
    assert_eq!(weir.metrics().get("weir_build_info"), 1);
    eventually("the metrics file is written", || {
        weir.files
            .read("metrics")
            .contains("weir_build_info")
            .then_some(())
    });
    weir.stop();
}

#[test]
fn ctl_lists_connections_and_the_costliest_rules() {
    let scratch = Scratch::new();
    let rules = "alert udp any any -> any any (msg:\"tried\x1b[2J\"; content:\"pay\"; pcre:\"/x$/\"; sid:1;)\n\
                 alert udp any any -> any any (msg:\"never tried\"; content:\"absent\"; sid:2;)";
    let flags = format!(
        "--port {} --rules {}",
        scratch.endless_port(),
        scratch.write("rules", rules)
    );
    let appliance = Appliance::start(None, &flags);
    appliance.counts("weir_rule_evaluations_total", 1);
    let ctl = |request| stdout_of(&mut appliance.ctl(request));
    let (connections, costs) = (ctl("connections"), ctl("rules"));
    assert!(
        connections.starts_with("proto=17, client=10.0.0.1:1, server=10.0.0.2:2,"),
        "{connections}"
    );
    assert!(
        costs.lines().count() == 2 && costs.ends_with(" 0  tried\\x1b[2J\n"),
        "{costs}"
    );
    appliance.stop();
}

#[test]
fn the_manual_lists_every_metric() {
    let flags = format!(
        "--port pcap:in={} --rules {}",
        sample("sample.pcap"),
        sample("sample.rules")
    );
    run_to_end(&flags)
        .successfully()
        .metrics
        .assert_all_are_in_the_manual();
}
