//! `iface:` and `tap:` ports.

mod af_xdp;

use weir_packet::build::Builder;

use crate::harness::{
    Appliance, Namespace, Scratch, Wire, eventually, frames_of, is_root, stdout_of,
};
use crate::inline::noise;

const BOTH: &str = "--port iface:left --port iface:right";

/// The settings that weir might change, as stock tools show them.
fn settings(host: &Namespace, interface: &str) -> String {
    let link = host.run(&format!("ip -details link show {interface}"));
    let words = link
        .split([' ', ',', '<', '>'])
        .filter(|word| ["UP", "PROMISC", "xdp", "xdpgeneric"].contains(word));
    let promiscuity = link
        .split_once("promiscuity")
        .unwrap()
        .1
        .split_whitespace()
        .take(1);
    words.chain(promiscuity).collect::<Vec<_>>().join(" ")
        + &host.run(&format!("ethtool --show-offload {interface}"))
}

#[test]
fn vlan_tags_that_the_kernel_strips_are_matched_and_kept() {
    if !is_root() {
        return;
    }
    let (wire, scratch) = (Wire::new(), Scratch::new());
    let plain = Builder::new(([10, 0, 0, 1], 1), ([10, 0, 0, 9], 2));
    let tagged = |tci| {
        Builder {
            vlan: Some(tci),
            ..plain
        }
        .udp(&[7; 1472])
    };
    let mut double = tagged(5);
    double.truncate(100);
    double.splice(12..12, [0x88, 0xa8, 0, 10]);
    let passing = [
        tagged(10),
        tagged(0xa00a),
        tagged(0),
        double,
        plain.udp(&[7; 30]),
    ];
    let sent = scratch.capture("sent", [tagged(11)].iter().chain(&passing));
    let flows = scratch.write(
        "flows",
        "priority=2,dl_vlan=11,actions=drop\npriority=1,in_port=left,actions=output:right",
    );

    let weir = Appliance::start(Some(&wire.middle), &format!("{BOTH} --flows {flows}"));
    let _tcpdump = wire
        .server
        .record(&scratch, "arrived", "ether src 02:00:00:00:00:01");
    wire.client.run(&format!("tcpreplay --intf1 eth0 {sent}"));
    let arrived = eventually("the frames arrive", || {
        Some(frames_of(&scratch.path("arrived"))).filter(|frames| frames.len() >= passing.len())
    });
    assert_eq!(arrived, passing);
    assert_eq!(
        weir.stop()
            .metrics
            .get(r#"weir_drops_total{reason="flow"}"#),
        1
    );
}

#[test]
fn jumbo_frames_pass_as_chains_and_are_counted_where_they_do_not_fit() {
    if !is_root() {
        return;
    }
    let wire = Wire::new();
    for (host, interface) in [
        (&wire.client, "eth0"),
        (&wire.middle, "left"),
        (&wire.middle, "right"),
        (&wire.server, "eth0"),
    ] {
        host.run(&format!("ip link set {interface} mtu 9000"));
    }
    let weir = Appliance::start(Some(&wire.middle), BOTH);
    wire.client.reaches("-M do -s 8972 10.0.0.2");
    wire.middle.run("ip link set right mtu 1500");
    assert!(
        !wire
            .client
            .succeeds("ping -c 1 -W 1 -M do -s 8972 10.0.0.2")
    );
    wire.client.reaches("10.0.0.2");
    assert_eq!(
        weir.stop()
            .metrics
            .get(r#"weir_drops_total{reason="bad_length"}"#),
        1
    );
}

#[test]
fn one_large_udp_send_arrives_as_its_datagrams() {
    // 103 is UDP_SEGMENT. The receiving kernel checks each datagram's checksum.
    const SEND: &str = "import socket; s = socket.socket(2, 2); s.setsockopt(17, 103, 1000); s.sendto(bytes(range(250)) * 10, ('10.0.0.2', 9))";
    if !is_root() {
        return;
    }
    let (wire, scratch) = (Wire::new(), Scratch::new());
    let _weir = Appliance::start(Some(&wire.middle), BOTH);
    wire.client.reaches("10.0.0.2");
    let _tcpdump = wire.server.record(&scratch, "arrived", "udp");
    stdout_of(wire.client.command("python3 -c").arg(SEND));
    let arrived = eventually("the datagrams arrive", || {
        Some(frames_of(&scratch.path("arrived"))).filter(|frames| frames.len() == 3)
    });
    assert_eq!(
        arrived
            .iter()
            .map(|frame| frame.len() - 42)
            .collect::<Vec<_>>(),
        [1000, 1000, 500]
    );
    assert_eq!(
        wire.server
            .run(&format!("tcpdump -nvv -r {}", scratch.path("arrived")))
            .matches("udp sum ok")
            .count(),
        3
    );
}

#[test]
fn a_download_inside_vxlan_is_intact() {
    if !is_root() {
        return;
    }
    let (wire, site) = (Wire::new(), Scratch::new());
    for (host, own, other) in [(&wire.client, 1, 2), (&wire.server, 2, 1)] {
        host.run(&format!("ip link add overlay up type vxlan id 7 remote 10.0.0.{other} dstport 4789 dev eth0 udpcsum"));
        host.run(&format!("ip address add 10.7.0.{own}/24 dev overlay"));
    }
    site.write("file", noise(2 << 20));
    let _server = wire.server.serve_files(&site);
    let weir = Appliance::start(Some(&wire.middle), BOTH);
    assert!(wire.client.fetch("http://10.7.0.2/file", "") == (true, noise(2 << 20)));
    // TCP would recover from the loss of every large frame, by sending small ones.
    let metrics = weir.stop().metrics;
    assert_eq!(
        metrics.get("weir_port_rx_missed_total") + metrics.get("weir_drops_total"),
        0
    );
}

#[test]
fn each_way_into_the_kernel_carries_tcp_and_restores_the_interface() {
    if !is_root() {
        return;
    }
    for via in ["packet", "xdp"] {
        let (wire, site) = (Wire::new(), Scratch::new());
        site.write("file", noise(1 << 20));
        let _server = wire.server.serve_files(&site);
        wire.middle.run("ip link set right down");
        let both = || ["left", "right"].map(|interface| settings(&wire.middle, interface));
        let before = both();

        let weir = Appliance::start(
            Some(&wire.middle),
            &format!("--port iface:left,via={via} --port iface:right,via={via}"),
        );
        assert_ne!(both(), before);
        assert_eq!(both()[0].contains("xdp"), via == "xdp");
        wire.client.reaches("10.0.0.2");
        assert!(
            wire.client.fetch("http://10.0.0.2/file", "") == (true, noise(1 << 20)),
            "via {via}"
        );
        weir.stop();
        assert_eq!(both(), before, "via {via}");
    }
}

#[test]
fn interfaces_are_restored_when_a_later_port_fails() {
    if !is_root() {
        return;
    }
    let wire = Wire::new();
    wire.middle.run("ip link set left down");
    let before = settings(&wire.middle, "left");
    let run = Appliance::launch(Some(&wire.middle), "--port iface:left --port iface:absent").wait();
    assert!(
        run.log
            .contains("error: port 2 (iface:absent): there is no interface absent"),
        "{}",
        run.log
    );
    assert_eq!(
        (run.status.code(), settings(&wire.middle, "left")),
        (Some(1), before)
    );
}

#[test]
fn a_tap_joins_the_host_to_the_switch() {
    if !is_root() {
        return;
    }
    let wire = Wire::new();
    wire.middle.run("ip link set right mtu 9000");
    wire.server.run("ip link set eth0 mtu 9000");
    // The host would otherwise answer for its address on `right` itself.
    wire.middle.run("ip link set right arp off");
    let weir = Appliance::start(
        Some(&wire.middle),
        "--port tap:host0 --port iface:right --mtu 9000",
    );
    wire.middle.run("ip address add 10.0.0.9/24 dev host0");
    wire.middle.reaches("-M do -s 8972 10.0.0.2");
    assert!(
        weir.stop()
            .metrics
            .get(r#"weir_port_tx_bytes_total{name="host0"}"#)
            > 9000
    );
    assert!(!wire.middle.succeeds("ip link show host0"));
}
