//! Tunnel ports, on a switch whose underlay is behind `wan` and whose end is on the internal port `phy`.

use std::net::IpAddr;
use std::sync::Arc;

use proptest::prelude::*;
use weir_packet::build::Builder;
use weir_packet::checksum::Sum;
use weir_packet::encap::{Carrier, Outer, Protocol};
use weir_switch::{
    DropReason, Endpoint, NextHop, OfPort, OrFlow, Path, PortKind, PortSettings, Ports, Tables,
    TlvMap, TunnelPort, Underlay, VlanMode,
};

use crate::bench::{Bench, SMALL, START, source};
use crate::passes::pass;
use crate::traces::{results, trace_in};

const VM: u16 = 1;
const WAN: u16 = 2;
const PHY: u16 = 3;
const FIRST_TUNNEL: u16 = 4;
const HOST_MAC: [u8; 6] = [2, 0, 0, 0, 0, 0xa];
const ROUTER_MAC: [u8; 6] = [2, 0, 0, 0, 0, 0xb];
const OPTION: [u8; 8] = [1, 2, 0x80, 1, 0, 0, 0, 9];
const UNDERLAY: &str = "in_port=wan actions=output:phy\nin_port=phy actions=output:wan\n";

fn end(host: u8) -> IpAddr {
    [192, 0, 2, host].into()
}

fn tunnel(protocol: Protocol, remote: OrFlow<IpAddr>, key: OrFlow<u32>) -> TunnelPort {
    let mut port = TunnelPort::new(protocol, remote);
    (port.in_key, port.out_key) = (key, key);
    port
}

fn vxlan() -> TunnelPort {
    tunnel(Protocol::Vxlan, OrFlow::Fixed(end(2)), OrFlow::Fixed(5))
}

fn geneve() -> TunnelPort {
    tunnel(Protocol::Geneve, OrFlow::Flow, OrFlow::Flow)
}

/// This end is 192.0.2.1, 192.0.2.2 has a path, and 192.0.2.66 does not answer.
fn bench(tunnels: &[TunnelPort], flows: &str) -> Bench {
    let (mut ports, mut map) = (Ports::new(["vm", "wan"]), TlvMap::default());
    let mut add = |name: &str, number, kind| {
        ports
            .add_with(name, number, PortSettings::new(kind, VlanMode::default()))
            .unwrap()
    };
    let port = add("phy", Some(OfPort::LOCAL), PortKind::Internal);
    for (place, tunnel) in tunnels.iter().enumerate() {
        add(
            &format!("t{place}"),
            None,
            PortKind::Tunnel(Arc::new(tunnel.clone())),
        );
    }
    map.add(
        "{class=0x102,type=0x80,len=4}->tun_metadata1"
            .parse()
            .unwrap(),
    )
    .unwrap();
    ports.set_tlv_map(map);
    let mut tables =
        Tables::parse(&source(flows), ports, START).unwrap_or_else(|e| panic!("{}", e[0]));
    let (mut underlay, address, macs) = (Underlay::default(), end(1), [ROUTER_MAC, HOST_MAC]);
    underlay.endpoints.push(Endpoint {
        port,
        mac: HOST_MAC,
        address,
    });
    let next_hop = Some(NextHop {
        port,
        macs,
        mtu: 1500,
    });
    let path = Path {
        source: address,
        next_hop,
        is_unreachable: false,
    };
    underlay.paths.insert(end(2), path);
    underlay.paths.insert(
        end(66),
        Path {
            next_hop: None,
            is_unreachable: true,
            ..path
        },
    );
    tables.set_underlay(underlay);
    Bench::with(tables, SMALL)
}

fn inner(port: u16, payload: usize) -> Vec<u8> {
    Builder::new(([10, 0, 0, 1], port), ([10, 0, 0, 2], 53)).udp(&vec![7; payload])
}

fn arriving(protocol: Protocol, from: u8, key: u32) -> Outer<'static> {
    let mut outer = Outer::between(protocol, end(from), end(1));
    (outer.key, outer.dst_port, outer.has_checksum) = (key, protocol.standard_port(), true);
    outer
}

fn wrap(outer: &Outer<'_>, frame: &[u8]) -> Vec<u8> {
    let (mut room, sum) = ([0; _], || Sum::default().bytes(frame));
    [
        outer
            .write([HOST_MAC, ROUTER_MAC], frame.len(), sum, &mut room)
            .unwrap(),
        frame,
    ]
    .concat()
}

fn unwrap(protocol: Protocol, packet: &[u8]) -> (Outer<'_>, &[u8]) {
    let opened = Carrier::of(packet)
        .unwrap()
        .open(protocol, packet, packet.len())
        .unwrap();
    (opened.outer, &packet[opened.inner])
}

#[test]
fn a_frame_is_inspected_once_and_without_its_tunnel_in_either_direction() {
    let flows = format!("{UNDERLAY}in_port=vm actions=output:t0\nin_port=t0 actions=output:vm");
    let (mut bench, frame) = (bench(&[vxlan()], &flows), inner(1, 10));
    let out = pass(&mut bench, VM, &frame);
    let [(WAN, packet)] = &out.sent.frames[..] else {
        panic!("{:?}", out.sent)
    };
    let (outer, carried) = unwrap(Protocol::Vxlan, packet);
    assert_eq!(
        (outer.src, outer.dst, outer.key, outer.ttl, carried),
        (end(1), end(2), 5, 64, &frame[..])
    );
    assert_eq!(packet[..12], [ROUTER_MAC, HOST_MAC].concat());
    assert_eq!(out.inspected, std::slice::from_ref(&frame));

    // A packet that the kernel has received comes by the tunnel port's own queue.
    for port in [WAN, FIRST_TUNNEL] {
        let back = pass(
            &mut bench,
            port,
            &wrap(&arriving(Protocol::Vxlan, 2, 5), &frame),
        );
        assert_eq!(
            (back.sent.frames, back.inspected),
            (vec![(VM, frame.clone())], vec![frame.clone()])
        );
    }
}

#[test]
fn one_megaflow_gives_each_flow_its_source_port_and_its_marks() {
    let mut port = vxlan();
    (port.ttl, port.tos) = (None, Some(0x20));
    let mut bench = bench(&[port], &format!("{UNDERLAY}in_port=vm actions=output:t0"));
    let outers = [(1, 0xb9, 9), (2, 3, 10)].map(|(port, tos, ttl)| {
        let mut frame = inner(port, 10);
        (frame[15], frame[22]) = (tos, ttl);
        let sent = pass(&mut bench, VM, &frame).sent;
        let outer = unwrap(Protocol::Vxlan, &sent.frames[0].1).0;
        (outer.src_port, (outer.tos, outer.ttl))
    });
    assert!(outers[0].0 != outers[1].0 && outers.iter().all(|it| it.0 >= 49152));
    assert_eq!(outers.map(|it| it.1), [(0x21, 9), (0x22, 10)]);
    assert_eq!(bench.switch.megaflows(0..1024, START).unwrap().len(), 2);
}

#[test]
fn the_most_specific_port_receives_a_packet() {
    let (fixed, any) = (OrFlow::Fixed(end(2)), OrFlow::Flow);
    let ports = [
        (any, OrFlow::Flow),
        (fixed, OrFlow::Flow),
        (any, OrFlow::Fixed(5)),
        (fixed, OrFlow::Fixed(6)),
    ];
    let marks = (0..4).map(|it| format!("in_port=t{it} actions=mod_nw_ttl:{it},output:vm\n"));
    let flows = String::from_iter(marks) + UNDERLAY;
    let mut bench = bench(
        &ports.map(|(remote, key)| tunnel(Protocol::Gre, remote, key)),
        &flows,
    );
    for (from, key, port) in [(3, 9, 0), (2, 9, 1), (2, 5, 2), (2, 6, 3), (3, 6, 0)] {
        let sent = pass(
            &mut bench,
            WAN,
            &wrap(&arriving(Protocol::Gre, from, key), &inner(1, 10)),
        )
        .sent;
        assert_eq!(sent.frames[0].1[22], port);
    }
}

#[test]
fn flows_read_and_choose_the_fields_of_a_tunnel() {
    let flows = format!(
        "{UNDERLAY}in_port=t0,tun_id=7,tun_src=192.0.2.3,tun_metadata1=9 actions=set_field:192.0.2.2->tun_dst,in_port
         in_port=t0,tun_id=8 actions=in_port
         in_port=vm actions=set_field:192.0.2.4->tun_dst,output:t0"
    );
    let (mut bench, frame) = (bench(&[geneve()], &flows), inner(1, 10));
    let unknown = [&[9, 9, 1, 0][..], &OPTION].concat();
    let packet = wrap(
        &Outer {
            options: &unknown,
            ..arriving(Protocol::Geneve, 3, 7)
        },
        &frame,
    );
    let sent = pass(&mut bench, WAN, &packet).sent;
    let outer = unwrap(Protocol::Geneve, &sent.frames[0].1).0;
    assert_eq!(
        (outer.dst, outer.key, outer.options),
        (end(2), 7, &OPTION[..])
    );

    let to_itself = pass(
        &mut bench,
        WAN,
        &wrap(&arriving(Protocol::Geneve, 3, 8), &frame),
    );
    assert_eq!(to_itself.sent.dropped, Some(DropReason::NoRoute));
    assert_eq!(
        pass(&mut bench, VM, &frame).sent.ports(),
        [FIRST_TUNNEL],
        "it is left to the kernel"
    );
}

#[test]
fn what_a_tunnel_cannot_take_is_dropped_by_name() {
    let flows = format!("{UNDERLAY}in_port=vm actions=output:t0\npriority=1 actions=output:vm");
    let (mut bench, frame) = (bench(&[vxlan(), geneve()], &flows), inner(1, 10));
    let with_options = |options: &[u8]| {
        wrap(
            &Outer {
                options,
                ..arriving(Protocol::Geneve, 2, 1)
            },
            &frame,
        )
    };
    let good = arriving(Protocol::Vxlan, 2, 5);
    let mut damaged = wrap(&good, &frame);
    *damaged.last_mut().unwrap() ^= 1;
    for (port, packet, reason) in [
        (
            WAN,
            wrap(&Outer { key: 6, ..good }, &frame),
            DropReason::NoTunnel,
        ),
        (WAN, damaged, DropReason::Checksum),
        (
            WAN,
            wrap(&Outer { tos: 3, ..good }, &frame),
            DropReason::TunnelEcn,
        ),
        (WAN, wrap(&good, &frame[..13]), DropReason::TunnelHeader),
        (
            WAN,
            with_options(&[9, 9, 0x81, 0]),
            DropReason::TunnelHeader,
        ),
        (
            WAN,
            with_options(&[1, 2, 0x80, 0]),
            DropReason::TunnelHeader,
        ),
        (
            WAN,
            with_options(&[OPTION, OPTION].concat()),
            DropReason::TunnelHeader,
        ),
        (VM, inner(1, 1423), DropReason::BadLength),
    ] {
        assert_eq!(pass(&mut bench, port, &packet).sent.dropped, Some(reason));
    }
    assert_eq!(
        pass(&mut bench, VM, &inner(1, 1422)).sent.frames[0].1.len(),
        1514
    );
}

#[test]
fn the_host_gets_what_is_not_for_a_tunnel_of_its_own() {
    let mut bench = bench(&[vxlan()], UNDERLAY);
    let (good, frame) = (arriving(Protocol::Vxlan, 2, 5), inner(1, 10));
    let mut packets = [
        Outer {
            dst: end(9),
            ..good
        },
        Outer {
            dst_port: 1,
            ..good
        },
        good,
        good,
    ]
    .map(|it| wrap(&it, &frame));
    packets[2][5] ^= 1;
    packets[3][20] |= 0x20;
    for packet in packets {
        assert_eq!(pass(&mut bench, WAN, &packet).sent.frames, [(PHY, packet)]);
    }
}

#[test]
fn a_learning_switch_that_holds_its_own_underlay_neither_loops_nor_floods_for_long() {
    let (mut bench, frame) = (bench(&[vxlan()], "actions=normal"), inner(1, 10));
    let mut flooded = pass(&mut bench, VM, &frame).sent.ports();
    flooded.sort_unstable();
    assert_eq!(flooded, [VM, WAN, WAN, PHY]);

    let answer = Builder::new(([10, 0, 0, 1], 1), ([10, 0, 0, 2], 53))
        .reversed()
        .udp(b"");
    let back = pass(
        &mut bench,
        WAN,
        &wrap(&arriving(Protocol::Vxlan, 2, 5), &answer),
    );
    assert_eq!(
        (back.sent.ports(), back.inspected),
        (vec![VM], vec![answer])
    );
    assert_eq!(pass(&mut bench, VM, &frame).sent.ports(), [WAN]);
}

#[test]
fn a_tunnel_inside_itself_ends_in_a_drop() {
    let mut bench = bench(&[vxlan()], "actions=output:phy");
    let packet = (0..20).fold(inner(1, 10), |frame, _| {
        wrap(&arriving(Protocol::Vxlan, 2, 5), &frame)
    });
    assert_eq!(
        pass(&mut bench, WAN, &packet).sent.dropped,
        Some(DropReason::RecirculationLoop)
    );
}

#[test]
fn a_tunnels_packet_enters_no_other_however_it_is_rewritten() {
    let other = tunnel(Protocol::Gre, OrFlow::Fixed(end(2)), OrFlow::Flow);
    let mut bench = bench(
        &[vxlan(), other],
        "ip actions=mod_nw_src:10.9.9.9,output:t0,output:t1",
    );
    let sent = pass(&mut bench, VM, &inner(1, 10)).sent;
    assert_eq!(
        (sent.ports(), sent.dropped),
        (vec![], Some(DropReason::TunnelLoop))
    );
    assert_eq!(
        bench.metric("weir_tunnel_refusals_total", &[("reason", "tunnel_loop")]),
        4
    );
}

#[test]
fn a_copy_that_a_tunnel_refuses_is_counted_by_name_too() {
    let flows = "in_port=vm actions=output:wan,set_field:192.0.2.66->tun_dst,output:t0";
    let mut bench = bench(&[geneve()], flows);
    assert_eq!(pass(&mut bench, VM, &inner(1, 10)).sent.ports(), [WAN]);
    assert_eq!(
        bench.metric("weir_tunnel_refusals_total", &[("reason", "no_neighbour")]),
        1
    );
}

#[test]
fn a_new_neighbour_is_used_at_once_and_costs_no_upcall() {
    let mut bench = bench(
        &[vxlan()],
        &format!("{UNDERLAY}in_port=vm actions=output:t0"),
    );
    pass(&mut bench, VM, &inner(1, 10));
    let (upcalls, mut tables) = (
        bench.lookups("slow_path"),
        Tables::clone(bench.switch.tables()),
    );
    let mut underlay = tables.ports().underlay().clone();
    let path = underlay.paths.get_mut(&end(2)).unwrap();
    path.next_hop.as_mut().unwrap().macs[0] = [4; 6];
    assert!(tables.set_underlay(underlay));
    bench.switch.install(Arc::new(tables));
    assert_eq!(
        pass(&mut bench, VM, &inner(1, 10)).sent.frames[0].1[..6],
        [4; 6]
    );
    assert_eq!((upcalls, bench.lookups("slow_path")), (2, 2));
}

#[test]
fn nothing_that_the_flows_knew_of_a_packet_crosses_a_tunnels_end() {
    let flows = "in_port=wan,ip actions=ct(commit,zone=3,table=1)
         table=1,ct_state=+trk actions=set_field:1->reg0,set_field:1->pkt_mark,output:phy
         in_port=t0,ct_state=-trk,ct_zone=0,reg0=0,pkt_mark=0 actions=output:vm
         in_port=vm,ip actions=ct(commit,zone=3,table=2)
         table=2,ct_state=+trk actions=set_field:1->reg0,set_tunnel:9,output:t0
         in_port=phy,ct_state=-trk,ct_zone=0,reg0=0,tun_id=0 actions=output:wan";
    let port = tunnel(Protocol::Vxlan, OrFlow::Fixed(end(2)), OrFlow::Flow);
    let (mut bench, frame) = (bench(&[port], flows), inner(1, 10));
    let back = pass(
        &mut bench,
        WAN,
        &wrap(&arriving(Protocol::Vxlan, 2, 5), &frame),
    );
    assert_eq!(
        (back.sent.ports(), back.inspected),
        (vec![VM], vec![frame.clone()])
    );
    let out = pass(&mut bench, VM, &frame);
    assert_eq!(unwrap(Protocol::Vxlan, &out.sent.frames[0].1).0.key, 9);
    assert_eq!((out.sent.ports(), out.inspected), (vec![WAN], vec![frame]));
}

#[test]
fn a_trace_follows_a_packet_into_a_tunnel_and_starts_from_one() {
    let flows = format!(
        "{UNDERLAY}in_port=vm,ip actions=move:nw_dst->tun_dst,output:t0
         in_port=t0,ip actions=ct(table=1)
         table=1,tun_id=7,reg1=2 actions=output:vm
         table=1,tun_id=8 actions=in_port"
    );
    let bench = bench(&[geneve()], &flows);
    for (packet, start, part) in [
        (
            "in_port=vm,ip,nw_dst=192.0.2.2",
            "Sent to 2:",
            "nw_src=192.0.2.1,nw_dst=192.0.2.2",
        ),
        (
            "in_port=vm,ip,nw_dst=192.0.2.4",
            "Sent to 3, for the kernel",
            "tp_dst=6081",
        ),
        ("in_port=vm,ip,nw_dst=192.0.2.66", "Dropped", "no_neighbour"),
        (
            "in_port=wan,udp,dl_dst=02:00:00:00:00:0a,nw_dst=192.0.2.1,tp_dst=6081",
            "Taken out",
            "in_port",
        ),
        ("in_port=t0,tun_id=7,reg1=2,udp", "Sent to 1:", "udp"),
        (
            "in_port=t0,tun_id=8,tun_dst=192.0.2.1,udp",
            "Dropped",
            "no_route",
        ),
    ] {
        let report = trace_in(bench.switch.tables(), packet);
        let last = report.lines().last().unwrap();
        assert!(last.starts_with(start) && last.contains(part), "{report}");
        assert!(results(&report).len() <= 1, "{report}");
    }
}

proptest! {
    #![proptest_config(crate::seeded(256))]

    #[test]
    fn a_damaged_packet_is_sent_or_dropped(
        protocol in prop::sample::select(&[Protocol::Geneve, Protocol::Vxlan, Protocol::Gre][..]),
        port in prop::sample::select(&[VM, WAN, FIRST_TUNNEL][..]),
        damage in prop::collection::vec((12..100usize, any::<u8>()), 0..4),
        len in 0..300usize,
    ) {
        let gre = tunnel(Protocol::Gre, OrFlow::Fixed(end(2)), OrFlow::Flow);
        let mut bench = bench(&[vxlan(), geneve(), gre], "actions=normal");
        let outer = Outer { options: &OPTION, has_checksum: false, ..arriving(protocol, 2, 5) };
        let mut packet = wrap(&outer, &inner(1, 30));
        damage.into_iter().for_each(|(at, byte)| packet[at] = byte);
        packet.truncate(len);
        let sent = pass(&mut bench, port, &packet).sent;
        prop_assert!(sent.dropped.is_some() || !sent.frames.is_empty());
    }
}
