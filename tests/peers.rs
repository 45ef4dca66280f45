//! `vhost:` and `memif:` ports, with `dpdk-testpmd` at the other end answering pings.

use std::process::Command;

use nix::sys::signal::Signal;

use crate::harness::{Appliance, Process, Scratch, Wire, is_root};

fn testpmd(device: &str) -> Process {
    let eal = "--no-huge -m 256 --no-shconf --no-telemetry --no-pci --lcores (0,1)@(0,1) --vdev";
    let own = "-- --forward-mode icmpecho --total-num-mbufs 8192 --no-mlockall --stats-period 1";
    let mut command = Command::new("nice");
    command
        .arg("dpdk-testpmd")
        .args(eal.split(' '))
        .arg(device)
        .args(own.split(' '));
    Process::quiet(&mut command)
}

/// `device` is the peer's side. It is killed and started again, and then weir is.
fn pings_pass_after_either_side_restarts(port: &str, device: &str) {
    let wire = Wire::new();
    let start = || {
        Appliance::start(
            Some(&wire.middle),
            &format!("--port iface:left --port peer={port}"),
        )
    };
    let link_is = |weir: &Appliance, state| weir.shows(r#"weir_port_up{name="peer"}"#, state);
    let weir = start();
    link_is(&weir, 0);
    for _ in 0..2 {
        let peer = testpmd(device);
        wire.client.reaches("-s 1472 10.0.0.7");
        link_is(&weir, 1);
        drop(peer);
        link_is(&weir, 0);
        assert!(!wire.client.succeeds("ping -c 1 -W 0.2 10.0.0.7"));
    }
    weir.process.signal(Signal::SIGKILL);
    weir.wait();
    let weir = start();
    let _peer = testpmd(device);
    wire.client.reaches("10.0.0.7");
    weir.stop();
}

#[test]
fn a_virtio_guest_is_reached_again_after_a_restart() {
    if is_root() {
        let scratch = Scratch::new();
        let socket = scratch.path("vhost");
        pings_pass_after_either_side_restarts(
            &format!("vhost:{socket}"),
            &format!("net_virtio_user0,path={socket}"),
        );
    }
}

#[test]
fn a_virtio_guest_that_owns_the_socket_outlives_weir() {
    if !is_root() {
        return;
    }
    let (wire, scratch) = (Wire::new(), Scratch::new());
    let socket = scratch.path("vhost");
    let _peer = testpmd(&format!("net_virtio_user0,server=1,path={socket}"));
    for _ in 0..2 {
        let weir = Appliance::start(
            Some(&wire.middle),
            &format!("--port iface:left --port vhost:{socket},role=client"),
        );
        wire.client.reaches("10.0.0.7");
        weir.stop();
    }
}

#[test]
fn a_memif_client_is_reached_again_after_a_restart() {
    if is_root() {
        let scratch = Scratch::new();
        let socket = scratch.path("memif");
        pings_pass_after_either_side_restarts(
            &format!("memif:{socket}"),
            &format!("net_memif0,role=client,socket={socket},socket-abstract=no"),
        );
    }
}

#[test]
fn a_guest_that_leaves_its_ring_full_holds_up_no_other_port() {
    const FLOWS: &str =
        "in_port=left,actions=output:peer,output:right\npriority=1,actions=output:left";
    if !is_root() {
        return;
    }
    let (wire, scratch) = (Wire::new(), Scratch::new());
    let (socket, flows) = (scratch.path("vhost"), scratch.write("flows", FLOWS));
    let flags =
        format!("--port iface:left --port iface:right --port peer=vhost:{socket} --flows {flows}");
    let weir = Appliance::start(Some(&wire.middle), &flags);
    wire.client.reaches("10.0.0.2");
    let peer = testpmd(&format!("net_virtio_user0,path={socket}"));
    wire.client.reaches("10.0.0.7");

    let refused = || {
        weir.metrics()
            .get(r#"weir_port_tx_dropped_total{name="peer"}"#)
    };
    let before = refused();
    peer.signal(Signal::SIGSTOP);
    wire.client.floods("10.0.0.2", 1000);
    assert!(refused() > before + 500);
    peer.signal(Signal::SIGCONT);
    wire.client.reaches("10.0.0.8");
    weir.stop();
}
