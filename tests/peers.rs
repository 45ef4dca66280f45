//! `vhost:` and `memif:` ports, with `dpdk-testpmd` at the other end answering pings.

use std::process::Command;

use nix::sys::signal::Signal;
use weir_packet::build::Builder;

use crate::harness::{
    Appliance, Process, Scratch, Wire, eventually, frames_of, is_root, stdout_of,
};

/// What a guest sends on each of its queues. A ring holds more.
const FRAMES_A_QUEUE: u8 = 40;

pub fn testpmd(device: &str) -> Process {
    testpmd_with(device, "--forward-mode icmpecho")
}

fn testpmd_with(devices: &str, options: &str) -> Process {
    let eal = "--no-huge -m 256 --no-shconf --no-telemetry --no-pci --lcores (0,1)@(0,1) --vdev";
    let own = "-- --total-num-mbufs 8192 --no-mlockall --stats-period 1";
    let mut command = Command::new("nice");
    command
        .arg("dpdk-testpmd")
        .args(eal.split(' '))
        .args(devices.split(' '))
        .args(own.split(' '))
        .args(options.split(' '));
    Process::quiet(&mut command)
}

/// A guest that enables so many `queues` of its four. Queue N sends frames from 10.0.N.0/24, and
/// what it receives goes to the capture `backN`.
fn guest_with_queues(scratch: &Scratch, socket: &str, queues: u8, pcap_options: &str) -> Process {
    let files = (0..queues).map(|queue| {
        let frame = |host| Builder::new(([10, 0, queue, host], 1), ([10, 9, 9, 9], 2)).udp(b"hi");
        let sent = scratch.capture(&format!("sent{queue}"), (0..FRAMES_A_QUEUE).map(frame));
        let back = scratch.write(&format!("back{queue}"), "");
        format!(",rx_pcap={sent},tx_pcap={back}")
    });
    let files = String::from_iter(files);
    testpmd_with(
        &format!("net_virtio_user0,queues=4,{socket} --vdev net_pcap0{files}{pcap_options}"),
        &format!("--no-flush-rx --rxq {queues} --txq {queues}"),
    )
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
fn a_guest_is_heard_on_each_queue_that_it_enables_and_answered_on_no_other() {
    if !is_root() {
        return;
    }
    for cores in ["", "--cores 0,1"] {
        let scratch = Scratch::new();
        let (socket, flows) = (
            scratch.path("vhost"),
            scratch.write("flows", "actions=in_port"),
        );
        let weir = Appliance::start(
            None,
            &format!("--port vhost:{socket} --flows {flows} {cores}"),
        );
        for queues in [3, 1, 4] {
            let guest = guest_with_queues(&scratch, &format!("path={socket}"), queues, "");
            let back = |queue| frames_of(&scratch.path(&format!("back{queue}"))).len();
            eventually(&format!("the frames of {queues} queues are back"), || {
                let all = usize::from(queues * FRAMES_A_QUEUE);
                ((0..queues).map(back).sum::<usize>() == all).then_some(())
            });
            let workers = if cores.is_empty() { 1 } else { 2 };
            let used = (0..queues).filter(|&queue| back(queue) > 0).count();
            assert_eq!(used, workers.min(queues.into()), "{cores}");
            drop(guest);
            weir.shows("weir_port_up", 0);
        }
        weir.stop();
    }
}

#[test]
fn each_queue_of_a_guest_is_heard_again_after_weir_restarts() {
    if !is_root() {
        return;
    }
    let scratch = Scratch::new();
    let socket = scratch.path("vhost");
    let _guest = guest_with_queues(
        &scratch,
        &format!("server=1,path={socket}"),
        3,
        ",infinite_rx=1",
    );
    let flow = |queue| format!("ip,nw_src=10.0.{queue}.0/24,actions=output:q{queue}\n");
    let flows = scratch.write("flows", String::from_iter((0..3).map(flow)));
    let ports =
        format!("--port vhost:{socket},role=client --port q0=null --port q1=null --port q2=null");
    for cores in ["", "--cores 0,1"] {
        let weir = Appliance::start(None, &format!("{ports} --flows {flows} {cores}"));
        for queue in 0..3 {
            weir.counts(
                &format!(r#"weir_port_tx_packets_total{{name="q{queue}"}}"#),
                1000,
            );
        }
        weir.stop();
    }
}

#[test]
fn a_deleted_socket_is_reported_and_comes_back_with_its_port() {
    for kind in ["vhost", "memif"] {
        let scratch = Scratch::new();
        let socket = scratch.path(kind);
        let weir = Appliance::start(None, &format!("--port null --port peer={kind}:{socket}"));
        std::fs::remove_file(&socket).unwrap();
        let warning = format!("{socket} was deleted");
        eventually("it is logged", || {
            weir.log().contains(&warning).then_some(())
        });
        stdout_of(&mut weir.ctl("del-port peer"));
        stdout_of(&mut weir.ctl(&format!("add-port peer={kind}:{socket}")));
        assert!(std::fs::exists(&socket).unwrap());
        assert_eq!(weir.log().matches(&warning).count(), 1);
        weir.stop();
    }
}

#[test]
fn a_memif_port_starts_under_a_jumbo_mtu() {
    let scratch = Scratch::new();
    let flags = format!("--port memif:{} --mtu 9000", scratch.path("memif"));
    Appliance::start(None, &flags).stop();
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
