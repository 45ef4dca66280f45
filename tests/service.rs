//! What a service manager and an operator see: readiness, privileges, `weir doctor` and man pages.

use std::fs;
use std::net::TcpListener;
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use serde_json::Value;

use crate::harness::{Appliance, Namespace, Scratch, Wire, is_root, stdout_of, weir};

#[test]
fn systemd_hears_of_readiness_life_reloads_and_the_stop() {
    let scratch = Scratch::new();
    let manager = UnixDatagram::bind(scratch.path("notify")).unwrap();
    manager
        .set_read_timeout(Some(Duration::from_secs(30)))
        .unwrap();
    let mut heard = Vec::new();
    let mut hear = |wanted: &str| {
        while !heard.iter().any(|message| message == wanted) {
            let mut message = [0; 64];
            let len = manager.recv(&mut message).unwrap();
            heard.push(String::from_utf8_lossy(&message[..len]).trim().to_owned());
        }
    };
    let variable = format!("NOTIFY_SOCKET={}", scratch.path("notify"));
    let weir = Appliance::start_under(None, &variable, "--port null");
    hear("WATCHDOG=1");
    stdout_of(&mut weir.ctl("reload"));
    weir.stop();
    hear("STOPPING=1");
    heard.retain(|message| message != "WATCHDOG=1");
    assert_eq!(heard, ["READY=1", "RELOADING=1", "READY=1", "STOPPING=1"]);
}

/// The capabilities that the thread `weir-ports` may still use, and those that any other may.
pub fn capabilities(weir: &Appliance) -> [u64; 2] {
    let mut kept = [0; 2];
    for thread in fs::read_dir(format!("/proc/{}/task", weir.process.id())).unwrap() {
        if let Ok(status) = fs::read_to_string(thread.unwrap().path().join("status")) {
            assert!(status.contains("NoNewPrivs:\t1"), "{status}");
            let permitted = &status.split_once("CapPrm:\t").unwrap().1[..16];
            kept[usize::from(!status.starts_with("Name:\tweir-ports\n"))] |=
                u64::from_str_radix(permitted, 16).unwrap();
        }
    }
    kept
}

#[test]
fn privileges_are_given_up_once_the_ports_are_open() {
    const DAC_OVERRIDE: u64 = 1 << 1;
    const NET_ADMIN: u64 = 1 << 12;
    const FOR_NEW_PORTS: u64 = NET_ADMIN | 1 << 13 | 1 << 14;
    const AS_THE_UNIT_DOES: &str = "setpriv --bounding-set=-all,+net_admin,+net_raw,+ipc_lock";
    if !is_root() {
        return;
    }
    let wire = Wire::new();
    for (prefix, right, kept) in [
        ("", "up", DAC_OVERRIDE),
        // It has an interface to put back down at exit.
        ("", "down", DAC_OVERRIDE | NET_ADMIN),
        (AS_THE_UNIT_DOES, "up", 0),
    ] {
        wire.middle.run(&format!("ip link set right {right}"));
        for (flag, more) in [("--fixed-ports", 0), ("", FOR_NEW_PORTS)] {
            let flags = format!("--port iface:left --port iface:right {flag}");
            let weir = Appliance::start_under(Some(&wire.middle), prefix, &flags);
            wire.client.reaches("10.0.0.2");
            assert_eq!(capabilities(&weir), [kept | more, kept], "{prefix} {right}");
            weir.stop();
        }
    }
}

#[test]
fn doctor_names_each_fault_with_its_remedy() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let flags =
        format!("--port iface:absent0 --port pci:ffff:ff:1f.7 --cores 999 --metrics {address}");
    let output = weir(&format!("doctor --json {flags}")).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    let findings: Vec<Value> = serde_json::from_slice(&output.stdout).unwrap();
    for subject in ["absent0", "ffff:ff:1f.7", "CPU 999", &address] {
        let finding = findings
            .iter()
            .find(|finding| finding["subject"] == subject)
            .unwrap();
        assert!(
            finding["level"] == "failure" && finding["remedy"].is_string(),
            "{finding}"
        );
    }
    assert!(
        stdout_of(&mut weir("doctor --port null --cores 0 --metrics off"))
            .contains("CPU 0: is online")
    );

    let log = Appliance::launch(None, "--port null --cores 999")
        .wait()
        .log;
    assert!(
        log.contains("help: CPU 999: does not exist; to mend it: choose --cores from"),
        "{log}"
    );
}

#[test]
fn taking_over_the_default_route_is_warned_of_beforehand() {
    if !is_root() {
        return;
    }
    let (router, host) = (Namespace::new(), Namespace::new());
    router.connect("down", &host, 1);
    let doctor = |port| {
        host.run(&format!(
            "{} doctor --port {port}",
            env!("CARGO_BIN_EXE_weir")
        ))
    };
    assert!(!doctor("iface:eth0,via=xdp").contains("default route"));
    host.run("ip route add default via 10.0.0.254");
    assert!(doctor("iface:eth0,via=xdp").contains("carries the default route"));
    assert!(!doctor("iface:eth0").contains("default route"));
    let log = Appliance::start(Some(&host), "--port iface:eth0,via=xdp")
        .stop()
        .log;
    assert!(log.contains("will cut the host off"), "{log}");
}

#[test]
fn man_pages_and_completions_know_the_flags() {
    let scratch = Scratch::new();
    stdout_of(&mut weir(&format!("generate man {}", scratch.path(""))));
    assert!(scratch.read("weir-run.1").contains(r"\-\-busy\-poll"));
    assert!(stdout_of(&mut weir("generate completions bash")).contains("--busy-poll"));
}
