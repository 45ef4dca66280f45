//! Mirrors: beside Open vSwitch's, and under rules.

use weir_packet::build::Builder;

use crate::harness::{Scratch, frames_of, run_to_end, weir};
use crate::open_vswitch::OpenVswitch;
use crate::vlans::frames;

/// Those of the ports after the first, which is a trunk with a native VLAN.
const MODES: [&str; 5] = [
    "trunks=10,20",
    "tag=10",
    "vlan_mode=trunk",
    "tag=99",
    "trunks=99",
];
const FIRST_MODE: &str = "tag=10 vlan_mode=native-untagged";

/// Each with the places in [`MIRRORS`] of those that it is tried with.
const FLOWS: [(&str, &[usize]); 4] = [
    ("actions=normal", &[0, 1, 3, 4, 6]),
    ("actions=drop", &[0]),
    (
        "actions=mod_dl_src:02:00:00:00:00:77,output:2,mod_vlan_vid:20,output:3,output:2",
        &[3, 5],
    ),
    (
        "udp,ct_state=-trk actions=output:3,ct(table=0)\nudp,ct_state=+trk actions=mod_nw_ttl:9,output:2",
        &[0, 2, 3],
    ),
];

const MIRRORS: [&[&str]; 7] = [
    &["select_all=true,output_port=p4"],
    &["select_src_port=p1,select_vlan=10,select_vlan=30,output_port=p5"],
    &["select_dst_port=p2,output_port=p4"],
    &["select_dst_port=p3,select_dst_port=p2,select_vlan=20,output_port=p4,snaplen=40"],
    &["select_src_port=p1,output_vlan=99"],
    &[
        "name=a,select_src_port=p1,select_vlan=20,output_port=p4",
        "name=b,select_dst_port=p2,output_port=p4",
    ],
    &[
        "select_dst_port=p3,output_port=p4",
        "select_src_port=p1,output_port=p5,snaplen=14",
    ],
];

/// The `ovs-vsctl` commands that make these the mirrors of `br0`, whose ports are `p1` and so on.
fn commands(mirrors: &[&str], ports: usize) -> String {
    let mut line = "clear bridge br0 mirrors".to_owned();
    for port in (1..=ports).filter(|port| mirrors.concat().contains(&format!("=p{port}"))) {
        line += &format!(" -- --id=@p{port} get port p{port}");
    }
    for (number, mirror) in mirrors.iter().enumerate() {
        let (mut columns, mut last) = (String::new(), "");
        for (key, value) in mirror.split(',').map(|it| it.split_once('=').unwrap()) {
            let value = value.replace('p', "@p");
            columns += &match std::mem::replace(&mut last, key) == key {
                true => format!(",{value}"),
                false => format!(" {key}={value}"),
            };
        }
        line += &format!(
            " -- --id=@m{number} create mirror{columns} -- add bridge br0 mirrors @m{number}"
        );
    }
    line
}

#[test]
fn each_port_sends_the_frames_that_it_does_in_open_vswitch() {
    let (ovs, files) = (OpenVswitch::start(1 + MODES.len() as u16), Scratch::new());
    let input = files.capture("in.pcap", frames(1));
    let mut ports = format!("--port p1=pcap:in={input},out={}", files.path("1"));
    for (port, mode) in (1..).zip([FIRST_MODE].into_iter().chain(MODES)) {
        ovs.vsctl(&format!("set port p{port} {mode}"));
        if port > 1 {
            ports += &format!(" --port p{port}=pcap:out={}", files.path(&port.to_string()));
        }
        ports += &format!(",{}", mode.replace(' ', ","));
    }
    let numbers = || 1..=1 + MODES.len() as u16;
    for (flows, places) in FLOWS {
        let flow_file = files.write("flows", flows);
        ovs.ofctl()
            .run("-O OpenFlow10 replace-flows", &[&flow_file]);
        for mirrors in places.iter().map(|&place| MIRRORS[place]) {
            let before = Vec::from_iter(numbers().map(|port| ovs.sent(port).len()));
            ovs.vsctl(&commands(mirrors, numbers().len()));
            ovs.appctl("revalidator/purge");
            ovs.receive(&frames(1));
            let flags = format!(
                "{ports} --flows {flow_file} --mirror {}",
                mirrors.join(" --mirror ")
            );
            run_to_end(&flags).successfully();
            for (port, before) in numbers().zip(before) {
                let mut ours = frames_of(&files.path(&port.to_string()));
                let mut theirs = ovs.sent(port).split_off(before);
                ours.sort();
                theirs.sort();
                assert_eq!(ours, theirs, "port {port} with {mirrors:?} and {flows}");
            }
        }
    }
}

#[test]
fn a_blocked_packet_is_inspected_once_and_mirrored_only_as_it_arrives() {
    let files = Scratch::new();
    let client = Builder::new(([10, 0, 0, 1], 4000), ([10, 0, 0, 2], 7));
    let packets = [client.udp(b"harmless"), client.udp(b"attack")];
    let input = files.capture("in.pcap", packets.clone());
    let rules = files.write(
        "rules",
        "alert udp any any -> any any (content:\"harmless\"; sid:1;)\n\
        drop udp any any -> any any (content:\"attack\"; sid:2;)",
    );
    for flows in [
        "actions=normal",
        "udp,ct_state=-trk actions=ct(table=0)\nudp,ct_state=+trk actions=output:to",
    ] {
        let outputs = ["to", "arrived", "left"];
        let ports = outputs.map(|name| format!("--port {name}=pcap:out={}", files.path(name)));
        let finished = run_to_end(&format!(
            "--port from=pcap:in={input} {} --flows {} --mode ips --rules {rules} \
             --mirror select_all,output_port=arrived --mirror select_dst_port=to,output_port=left",
            ports.join(" "),
            files.write("flows", flows),
        ))
        .successfully();
        assert_eq!(finished.sids(), [1, 2]);
        let sent = outputs.map(|name| frames_of(&files.path(name)));
        assert_eq!(sent, [&packets[..1], &packets, &packets[..1]], "{flows}");
        let metrics = &finished.metrics;
        assert_eq!(
            metrics.get(r#"weir_mirror_packets_total{mirror="arrived"}"#),
            2
        );
        assert_eq!(metrics.get("weir_uninspected_packets_total"), 0);
        metrics.assert_every_packet_is_accounted_for();
    }
}

#[test]
fn a_mirror_that_could_do_nothing_is_refused() {
    for (mirror, hint) in [
        ("select_all", "one output_port or one output_vlan"),
        ("output_port=b", "needs select_all"),
        ("select_all,output_port=c", "no --port has that name"),
        ("select_all,output_vlan=5,snaplen=13", "from 14"),
        (
            "select_all,output_port=b --mirror select_src_port=a,output_port=b",
            "give each a name=",
        ),
    ] {
        let flags = format!("run --port a=null --port b=null --eal=--no-huge --mirror {mirror}");
        let output = weir(&flags).output().unwrap();
        let complaint = String::from_utf8_lossy(&output.stderr);
        assert!(
            !output.status.success() && complaint.contains(hint),
            "{complaint}"
        );
    }
}
