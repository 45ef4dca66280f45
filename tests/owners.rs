//! One weir owns a port at a time.

use std::process::Output;

use nix::sys::signal::Signal;

use crate::harness::{Appliance, Namespace, Scratch, Wire, is_root};

fn doctor(home: &Namespace, files: &Scratch, flags: &str) -> Output {
    let (weir, state) = (env!("CARGO_BIN_EXE_weir"), files.path("state"));
    let line = format!("{weir} doctor {flags} --state-dir {state} --metrics off --mbufs 8192");
    home.command(&line).output().unwrap()
}

#[test]
fn a_second_owner_is_refused_and_told_of_the_first() {
    if !is_root() {
        return;
    }
    let (wire, files) = (Wire::new(), Scratch::new());
    let (home, vhost, memif) = (Some(&wire.middle), files.path("vhost"), files.path("memif"));
    wire.middle
        .run("ip link property add dev left altname alias");
    let ports = format!(
        "--port a=iface:left --port b=tap:host --port c=vhost:{vhost} --port d=memif:{memif} \
         --port e=vhost:{vhost}2,role=client --port iface:right"
    );
    let first = Appliance::start(home, &ports);
    let second = Appliance::start(home, "--port null --port null");
    let spellings = [
        ("iface:left".to_owned(), "a"),
        ("iface:alias".to_owned(), "a"),
        ("dpdk:net_af_packet0,iface=left".to_owned(), "a"),
        ("tap:host".to_owned(), "b"),
        (format!("vhost:{}", files.path("./vhost")), "c"),
        (format!("memif:{memif}"), "d"),
        (format!("vhost:{vhost}2,role=client"), "e"),
    ];
    for (spec, name) in &spellings {
        let owner = format!(
            "the port {name} of another weir, process {}",
            first.process.id()
        );
        let flags = format!("--port null --port x={spec}");
        let run = Appliance::launch(home, &format!("{flags} --mbufs 8192")).wait();
        assert!(
            run.status.code() == Some(1) && run.log.contains(&owner),
            "{}",
            run.log
        );
        let findings = doctor(&wire.middle, &files, &flags);
        let text = String::from_utf8_lossy(&findings.stdout);
        assert!(
            findings.status.code() == Some(1) && text.contains(&owner),
            "{text}"
        );
        second.refuses(&format!("add-port x={spec}"), 1, &owner);
        first.refuses(
            &format!("add-port x={spec}"),
            1,
            &format!("the port {name} already"),
        );
    }
    let twice = format!("--port vhost:{vhost}3,role=client ").repeat(2);
    assert!(!doctor(&wire.middle, &files, &twice).status.success());
    assert!(
        Appliance::launch(home, &twice)
            .wait()
            .log
            .contains("the port p1 already")
    );
    wire.client.reaches("10.0.0.2");

    first.tell("del-port b");
    second.tell("add-port tap:host");
    first.process.signal(Signal::SIGKILL);
    first.wait();
    second.tell("add-port iface:left");
    second.stop();
}

#[test]
fn a_listener_is_no_owner_until_it_would_forward() {
    if !is_root() {
        return;
    }
    let (wire, files) = (Wire::new(), Scratch::new());
    let (home, both) = (Some(&wire.middle), "--port iface:left --port iface:right");
    let (tap, passive) = (
        Appliance::start(home, "--port iface:left"),
        format!("--passive {both}"),
    );
    let owner = Appliance::start(home, both);
    assert!(doctor(&wire.middle, &files, &passive).status.success());
    let mirror = Appliance::start(home, "--passive --port iface:left");
    mirror.tell("add-port iface:right");
    wire.client.reaches("10.0.0.2");
    mirror.counts(r#"weir_port_rx_packets_total{name="right"}"#, 1);
    assert_eq!(mirror.stop().metrics.get("weir_port_tx_packets_total"), 0);

    tap.refuses("add-port null", 1, "the port left of another weir");
    owner.stop();
    tap.tell("add-port null");
    assert!(!doctor(&wire.middle, &files, both).status.success());
    tap.stop();
}
