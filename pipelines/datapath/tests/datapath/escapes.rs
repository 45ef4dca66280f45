//! No action takes a packet past inspection, and none has it inspected twice for nothing.

use weir_datapath::{Overload, Pressure};
use weir_detect::Mode;

use crate::rig::{self, PORTS, Rig, Setup};
use crate::traffic::{CLIENT, Connection};

/// Sends a harmless packet and one that a rule drops, each changed by `wrap`. Gives the payloads that
/// leave by port 2, and the number of inspections.
fn through(flows: &'static str, wrap: impl Fn(Vec<u8>) -> Vec<u8>) -> (Vec<String>, u64) {
    let mut rig = Rig::new(&Setup {
        flows,
        engine: Some(rig::engine(&[
            r#"drop udp any any -> any any (content:"evil";)"#,
        ])),
        mode: Mode::Ips,
        workers: 1,
        queue: Some(rig::queue(200, Overload::Drop)),
        has_device: false,
        has_blocklist: false,
    });
    for (host, payload) in [(1, b"good"), (2, b"evil")] {
        let frame = wrap(Connection::udp(host, 7).send(CLIENT, payload));
        rig.receive(PORTS[0], vec![frame], Pressure::Backlog);
        rig.serve_all();
    }
    let sent = rig
        .outputs
        .wire
        .iter()
        .filter(|(port, _)| *port == PORTS[1]);
    let payloads = sent.map(|(_, frame)| String::from_utf8_lossy(&frame[frame.len() - 4..]).into());
    (
        payloads.collect(),
        rig.stats().total("weir_inspected_packets_total", &[]),
    )
}

fn labelled(frame: Vec<u8>, is_bottom: bool) -> Vec<u8> {
    [
        &frame[..12],
        &[0x88, 0x47, 0, 1, is_bottom.into(), 64],
        &frame[14..],
    ]
    .concat()
}

#[test]
fn every_way_out_leads_through_one_inspection() {
    for flows in [
        "actions=clone(2)",
        "actions=clone(bypass,3),2",
        "actions=clone(2),clone(bypass,3)",
        "actions=bypass,clone(load:0->pkt_mark,2)",
        "actions=push:pkt_mark,bypass,pop:pkt_mark,2",
        "actions=2,exit,bypass",
        "actions=output(port=2,max_len=999)",
        "actions=enqueue:2:1",
        "actions=bundle(eth_src,0,hrw,ofport,members:2)",
        "actions=check_pkt_larger(9)->reg0[0],2",
        "actions=3,check_pkt_larger(9)->reg0[0],2",
        "actions=clone(check_pkt_larger(9)->reg0[0],2),clone(bypass,3)",
        "actions=push_mpls:0x8847,check_pkt_larger(9)->reg0[0],2",
        "actions=encap(nsh),encap(ethernet),check_pkt_larger(9)->reg0[0],2",
        "actions=encap(nsh),decap(),2",
        "meter=1 pktps bands=type=drop rate=9\nactions=meter:1,2",
        "group_id=1,type=ff,bucket=watch_port:2,2\nactions=write_actions(group:1)",
    ] {
        assert_eq!(through(flows, |it| it), (vec!["good".into()], 2), "{flows}");
    }
    for flows in [
        "mpls actions=pop_mpls:0x0800,2",
        "mpls actions=3,pop_mpls:0x0800,2",
    ] {
        assert_eq!(
            through(flows, |it| labelled(it, true)),
            (vec!["good".into()], 2),
            "{flows}"
        );
    }
}

/// To inspection, the IP header behind such a label is another label.
#[test]
fn a_label_that_hides_its_packet_from_inspection_does_not_get_it_through() {
    for flows in [
        "mpls actions=pop_mpls:0x0800,2",
        "mpls actions=3,pop_mpls:0x0800,2",
        "mpls actions=3,check_pkt_larger(9)->reg0[0],pop_mpls:0x0800,2",
        "mpls actions=3,decap(),decap(packet_type(ns=1,type=0x800)),encap(ethernet),2",
    ] {
        assert_eq!(
            through(flows, |it| labelled(it, false)).0,
            ["good"],
            "{flows}"
        );
    }
}
