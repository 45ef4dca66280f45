//! Ports on which weir only listens: mirrors under `--passive`, and interfaces without Ethernet.

use weir_packet::build::Builder;

use crate::harness::{
    Appliance, Namespace, Scratch, Wire, eventually, frames_of, is_root, run_to_end,
};

#[test]
fn no_flow_or_rule_makes_a_passive_weir_send_and_only_bypass_exempts() {
    let scratch = Scratch::new();
    let to = |port| Builder::new(([10, 0, 0, 1], 1), ([10, 0, 0, 2], port)).udp(b"payload");
    let input = scratch.capture("in", (1..=6).map(to));
    let flows = "udp,tp_dst=1,actions=normal\nudp,tp_dst=2,actions=in_port,mod_vlan_vid:5,output:2\n\
                 udp,tp_dst=3,actions=drop\nudp,tp_dst=4,actions=controller\nudp,tp_dst=5,actions=bypass,all";
    let flows = scratch.write("flows", flows);
    let rules = scratch.write("rules", "reject udp any any -> any any (sid:1;)");
    let (back, onward) = (scratch.path("back"), scratch.path("onward"));
    let run = run_to_end(&format!(
        "--passive --port pcap:in={input},out={back} --port pcap:out={onward} --flows {flows} --rules {rules}"
    ))
    .successfully();
    let ports = Vec::from_iter(run.alerts.iter().map(|alert| &alert["dest_port"]));
    assert_eq!(ports, [1, 2, 3, 4, 6]);
    assert!((run.alerts.iter()).all(|alert| alert["alert"]["action"] == "allowed"));
    assert_eq!(run.metrics.get(r#"weir_drops_total{reason="tap"}"#), 6);
    assert_eq!((frames_of(&back).len(), frames_of(&onward).len()), (0, 0));
    assert!(run.log.contains("will record nothing"), "{}", run.log);
}

#[test]
fn a_passive_ips_is_refused() {
    let run = run_to_end("--passive --mode ips --port null --port null");
    assert!(run.status.code() == Some(2) && run.log.contains("--passive"));
}

#[test]
fn neither_a_controller_nor_the_kernel_sends_on_a_mirror_that_weir_brought_up() {
    if !is_root() {
        return;
    }
    let (wire, scratch) = (Wire::new(), Scratch::new());
    wire.middle.run("ip link set left down");
    wire.middle.run("ip address add 10.0.0.9/32 dev lo");
    let settings = || {
        let ipv6 = wire
            .middle
            .run("cat /proc/sys/net/ipv6/conf/left/disable_ipv6");
        (ipv6, wire.middle.run("ip -brief link show left"))
    };
    let received = || {
        wire.client
            .run("cat /sys/class/net/eth0/statistics/rx_packets")
    };
    let (settings_before, received_before) = (settings(), received());

    let socket = format!("unix:{}", scratch.path("openflow"));
    let flags = format!("--passive --port iface:left --port iface:right --openflow {socket}");
    let weir = Appliance::start(Some(&wire.middle), &flags);
    let frame = "ffffffffffff02000000000188cc0000";
    (wire.middle).run(&format!(
        "ovs-ofctl -O OpenFlow13 packet-out {socket} controller output:1,all {frame}"
    ));
    assert!(!wire.server.succeeds("ping -c 1 -W 0.2 10.0.0.1"));
    assert!(!wire.client.succeeds("ping -c 1 -W 1 10.0.0.9"));
    weir.counts(r#"weir_port_rx_packets_total{name="left"}"#, 1);
    assert_eq!(weir.stop().metrics.get("weir_port_tx_packets_total"), 0);
    assert_eq!((settings(), received()), (settings_before, received_before));
}

#[test]
fn both_directions_of_a_tun_are_inspected() {
    const PEER: &str = "import fcntl, os, struct, sys
tun = os.open('/dev/net/tun', os.O_RDWR)
fcntl.ioctl(tun, 0x400454ca, struct.pack('16sH22x', b'tun0', 0x1001))
os.write(tun, open(sys.argv[1], 'rb').read())";
    if !is_root() {
        return;
    }
    let (host, scratch) = (Namespace::new(), Scratch::new());
    host.run("ip tuntap add tun0 mode tun");
    host.run("ip address add 10.0.0.2/24 dev tun0");
    let rules = "alert udp any any -> any 9 (content:\"knock\"; sid:1;)\n\
                 alert icmp 10.0.0.2 any -> any any (itype:3; sid:2;)";
    let flags = format!(
        "--port iface:tun0 --rules {}",
        scratch.write("rules", rules)
    );
    let weir = Appliance::start(Some(&host), &flags);
    let frame = Builder::new(([10, 0, 0, 1], 1), ([10, 0, 0, 2], 9)).udp(b"knock");
    let packet = scratch.write("packet", &frame[14..]);
    eventually("the host has answered", || {
        let mut peer = host.command("python3 -c");
        assert!(peer.args([PEER, &packet]).status().unwrap().success());
        (weir.files.read("eve.json").contains(r#""signature_id":2"#)).then_some(())
    });
    assert!(weir.stop().sids().contains(&1));
}
