//! The kernel's TCP, in all its habits, through an IPS whose rules match nothing.

use std::fs::File;
use std::process::Command;

use crate::harness::{Appliance, Namespace, Process, Scratch, eventually, is_root, stdout_of};

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/harmless.py");
const RULES: &str = r#"drop tcp any any -> any any (content:"nobody sends this"; sid:1;)"#;
const HABITS: usize = 9;

/// Inspection sees both directions, or one.
const SYMMETRIC: &str = "in_port=1 actions=2\nin_port=2 actions=1";
const FROM_CLIENT: &str = "in_port=1 actions=2\nin_port=2 actions=bypass,1";
const FROM_SERVER: &str = "in_port=1 actions=bypass,2\nin_port=2 actions=1";

fn python(host: &Namespace, role: &str) -> Command {
    let mut command = host.command("python3");
    command.arg(SCRIPT).args(role.split(' '));
    command
}

/// A cable between the client and weir loses, repeats and delays `percent` of the frames each.
fn all_habits_pass(flows: &str, percent: u8) {
    if !is_root() {
        return;
    }
    let ([client, cable, middle, server], files) =
        ([(); 4].map(|()| Namespace::new()), Scratch::new());
    cable.connect("near", &client, 1);
    middle.connect("right", &server, 2);
    middle.link("left", &cable, "far");
    // The cable knows nothing of offloads, so the kernel finishes what either side sends it.
    client.run("ethtool -K eth0 tx off");
    middle.run("ethtool -K left tx off");
    for (host, number) in [(&client, 11), (&server, 12)] {
        host.run(&format!("ip address add 10.0.0.{number}/24 dev eth0"));
        host.run(&format!(
            "ip address add fd00::{number}/64 dev eth0 nodad preferred_lft 0"
        ));
        host.run("sysctl net.ipv4.tcp_fastopen=3");
        for scope in ["all", "eth0"] {
            host.run(&format!("sysctl net.ipv4.conf.{scope}.accept_source_route=1 net.ipv6.conf.{scope}.seg6_enabled=1"));
        }
    }
    let log = File::create(files.path("cable")).unwrap();
    let _cable = Process::start(python(&cable, &format!("cable near far {percent}")).stdout(log));
    let (flows, rules) = (files.write("flows", flows), files.write("rules", RULES));
    let flags =
        "--mode ips --port iface:left --port iface:right --checksums verify --queue-deadline 600";
    let weir = Appliance::start(
        Some(&middle),
        &format!("{flags} --flows {flows} --rules {rules}"),
    );
    client.reaches("10.0.0.2");
    let _server = Process::quiet(&mut python(&server, "server"));
    eventually("the server listens", || {
        server
            .run("ss -Hltn sport 7000")
            .contains(":7000")
            .then_some(())
    });

    let report = stdout_of(&mut python(&client, "client"));
    assert_eq!(report.matches(" passes\n").count(), HABITS, "{report}");
    let metrics = weir.stop().metrics;
    for reason in [
        "conflicting_overlap",
        "bad_checksum",
        "malformed",
        "inspection_memory",
        "rule",
    ] {
        assert_eq!(
            metrics.get(&format!("weir_drops_total{{reason=\"{reason}\"}}")),
            0,
            "{reason}"
        );
    }
    // A frame that is late enough is one that the receiver would discard too.
    if percent == 0 {
        assert_eq!(
            metrics.get(r#"weir_drops_total{reason="invalid_segment"}"#),
            0
        );
        assert!(files.read("cable").contains("garbage"));
        for (host, counter) in [
            (&client, "TcpExtTCPKeepAlive"),
            (&client, "TcpExtTCPFastOpenActive"),
            (&client, "TcpExtTCPFastOpenActiveFail"),
            (&server, "TcpExtTCPToZeroWindowAdv"),
        ] {
            assert!(
                host.run(&format!("nstat --ignore --noupdate {counter}"))
                    .contains(counter),
                "{counter}"
            );
        }
    }
    assert!(
        !client
            .run("nstat --ignore --noupdate TcpInCsumErrors")
            .contains("Csum")
    );
}

#[test]
fn on_a_sound_cable() {
    all_habits_pass(SYMMETRIC, 0);
}

#[test]
fn with_loss_duplication_and_reordering() {
    all_habits_pass(SYMMETRIC, 4);
}

#[test]
fn where_only_the_clients_half_is_seen() {
    all_habits_pass(FROM_CLIENT, 4);
}

#[test]
fn where_only_the_servers_half_is_seen() {
    all_habits_pass(FROM_SERVER, 4);
}
