//! AF_XDP ports: few privileges, queues that DPDK cannot read, and what a killed weir leaves.

use nix::sys::signal::Signal;

use super::settings;
use crate::harness::{Appliance, Namespace, Wire, is_root};

const BOTH: &str = "--port iface:left,via=xdp --port iface:right,via=xdp";
/// The capabilities of `weir.service`.
const AS_THE_UNIT_DOES: &str = "setpriv --bounding-set=-all,+net_admin,+net_raw,+ipc_lock,+bpf";

#[test]
fn the_units_capabilities_are_enough_and_libbpf_keeps_quiet() {
    if !is_root() {
        return;
    }
    let wire = Wire::new();
    let weir = Appliance::start_under(Some(&wire.middle), AS_THE_UNIT_DOES, BOTH);
    wire.client.reaches("10.0.0.2");
    let log = weir.stop().log;
    assert!(!log.contains("libbpf") && !log.contains("libxdp"), "{log}");
}

#[test]
fn rx_channels_that_dpdk_cannot_read_are_refused_by_name() {
    const FAULT: &str = "AF_XDP needs combined channels or a single one";
    if !is_root() {
        return;
    }
    let host = Namespace::new();
    host.run("ip link add left up numrxqueues 2 numtxqueues 2 type veth peer right");
    let log = Appliance::launch(Some(&host), "--port iface:left,via=xdp")
        .wait()
        .log;
    assert!(log.contains(FAULT), "{log}");
    let mut doctor = host.command(&format!(
        "{} doctor --port iface:left,via=xdp",
        env!("CARGO_BIN_EXE_weir")
    ));
    assert!(String::from_utf8_lossy(&doctor.output().unwrap().stdout).contains(FAULT));
}

#[test]
fn what_a_killed_weir_leaves_is_harmless_and_the_next_one_removes_it() {
    if !is_root() {
        return;
    }
    let wire = Wire::new();
    let left = || settings(&wire.middle, "left");
    let link = || wire.middle.run("ip -details link show left");
    let before = left();
    assert!(before.contains("rx-vlan-offload: on"), "{before}");
    for next in [BOTH, "--port iface:left --port iface:right"] {
        let killed = Appliance::start(Some(&wire.middle), BOTH);
        assert!(link().contains("promiscuity 1 "), "{}", link());
        killed.process.signal(Signal::SIGKILL);
        killed.wait();
        assert!(link().contains("promiscuity 0 "), "{}", link());
        assert!(left().contains("xdp") && left().contains("rx-vlan-offload: off"));

        let weir = Appliance::start_under(Some(&wire.middle), AS_THE_UNIT_DOES, next);
        wire.client.reaches("10.0.0.2");
        weir.stop();
        assert_eq!(left(), before, "{next}");
        assert!(!link().contains("altname"));
    }
}

#[test]
fn a_program_that_is_in_use_or_not_weirs_stays() {
    if !is_root() {
        return;
    }
    let wire = Wire::new();
    let refusal = || {
        let run = Appliance::launch(Some(&wire.middle), "--port iface:left,via=xdp").wait();
        assert!(settings(&wire.middle, "left").contains("xdp"));
        run.log
    };
    let weir = Appliance::start(Some(&wire.middle), BOTH);
    assert!(refusal().contains("AF_XDP on left is the port left of another weir"));
    Appliance::start(Some(&wire.middle), "--port iface:left,via=packet").stop();
    wire.client.reaches("10.0.0.2");

    weir.process.signal(Signal::SIGKILL);
    weir.wait();
    let link = wire.middle.run("ip link show left");
    let note = link.split_once("altname ").unwrap().1.trim();
    (wire.middle).run(&format!("ip link property del dev left altname {note}"));
    assert!(refusal().contains("left has an XDP program already"));
}
