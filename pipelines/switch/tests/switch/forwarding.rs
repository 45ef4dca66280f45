//! Where frames go, and why they do not.

use std::time::Duration;

use weir_switch::Field::*;
use weir_switch::{Action, DropReason, OfPort, OwnedFrame, PacketInReason, PortId, Ports, Tables};

use crate::bench::{Bench, SMALL, START, Sent, tables};
use crate::packet::TestPacket;

fn udp() -> TestPacket {
    TestPacket::ipv4(17)
}

/// From one station to another, each named by the last byte of its address.
fn between(port: u128, source: u128, destination: u128) -> TestPacket {
    (udp().with(InPort, port).with(EthSrc, source)).with(EthDst, destination)
}

#[test]
fn without_flows_one_port_is_a_tap_two_are_a_wire_and_more_learn() {
    let standard =
        |names: &[&str]| Bench::with(Tables::standard(Ports::new(names.to_vec()), START), SMALL);
    let mut tap = standard(&["a"]);
    assert!(tap.decide(&[udp().frame()])[0].inspect());
    assert_eq!(tap.send(udp().frame()).dropped, Some(DropReason::Tap));

    let mut wire = standard(&["a", "b"]);
    assert_eq!(wire.send(between(1, 7, 7).frame()).ports(), [2]);
    assert_eq!(
        wire.send(between(2, 7, 0x0180_c200_0000).frame()).ports(),
        [1]
    );

    let mut bridge = standard(&["a", "b", "c"]);
    assert_eq!(bridge.send(between(1, 7, 8).frame()).ports(), [2, 3]);
    assert_eq!(bridge.send(between(3, 8, 7).frame()).ports(), [1]);
}

#[test]
fn each_way_of_going_nowhere_has_its_reason() {
    let cases = [
        ("actions=drop", DropReason::Flow, false),
        ("actions=bypass", DropReason::Flow, false),
        ("tcp actions=2", DropReason::TableMiss, false),
        ("actions=goto_table:9", DropReason::TableMiss, false),
        (
            "actions=mod_nw_ttl:1,dec_ttl,2",
            DropReason::TtlExpired,
            false,
        ),
        ("actions=2,resubmit(,0)", DropReason::ResubmitLoop, false),
        (
            "group_id=1,type=all,bucket=group:1\nactions=group:1",
            DropReason::ResubmitLoop,
            false,
        ),
        ("actions=output:1", DropReason::SamePort, true),
        ("actions=output:9", DropReason::NoSuchPort, true),
        ("actions=controller", DropReason::Controller, true),
    ];
    for (flows, reason, inspect) in cases {
        let mut bench = Bench::new(flows);
        assert_eq!(
            bench.decide(&[udp().frame()])[0].inspect(),
            inspect,
            "{flows}"
        );
        assert_eq!(bench.send(udp().frame()).dropped, Some(reason), "{flows}");
    }
    let runt = OwnedFrame::new(PortId(1), vec![0; 13]);
    assert_eq!(
        Bench::new("actions=2").send(runt).dropped,
        Some(DropReason::Runt)
    );
}

#[test]
fn tables_that_multiply_work_end_in_a_drop() {
    let doubling = |last: &str| {
        let table = |n: u8| format!("table={n} actions=resubmit(,{0}),resubmit(,{0})\n", n + 1);
        format!(
            "{}table=10 actions={last}",
            String::from_iter((0..10).map(table))
        )
    };
    let fate = |flows: &str| Bench::new(flows).send(udp().frame());
    assert_eq!(fate(&doubling("2")).frames.len(), 1024);
    assert_eq!(
        fate(&doubling("flood,flood")).dropped,
        Some(DropReason::TooManyActions)
    );
    let more = doubling("resubmit(,11),resubmit(,11),resubmit(,11)");
    assert_eq!(fate(&more).dropped, Some(DropReason::ResubmitLoop));

    let chain =
        String::from_iter((0..253).map(|n| format!("table={n} actions=goto_table:{}\n", n + 1)));
    assert_eq!(fate(&format!("{chain}table=253 actions=2")).ports(), [2]);
    let ring = format!("{chain}table=253 actions=resubmit(,0)");
    assert_eq!(fate(&ring).dropped, Some(DropReason::ResubmitLoop));
}

#[test]
fn bypass_in_either_spelling_forwards_without_inspection() {
    for actions in [
        "bypass,2",
        "2,set_field:1->pkt_mark",
        "load:1->NXM_NX_PKT_MARK[],2",
    ] {
        let mut bench = Bench::new(&format!("udp actions={actions}\ntcp actions=2"));
        let decisions = bench.decide(&[udp().frame(), TestPacket::ipv4(6).frame()]);
        assert!(!decisions[0].inspect() && decisions[1].inspect());
        assert_eq!(bench.send(udp().frame()).frames, [(2, udp().frame().bytes)]);
    }
}

#[test]
fn only_the_mark_that_a_packet_ends_with_exempts_it() {
    let groups = "group_id=1,type=all,bucket=bypass,2,bucket=bypass,3
        group_id=2,type=all,bucket=bypass,2,bucket=3
        group_id=3,type=all,bucket=set_field:0->pkt_mark,2
        group_id=4,type=all,bucket=2";
    for (actions, is_inspected) in [
        ("bypass,set_field:0->pkt_mark,2", true),
        ("load:1->pkt_mark[0],load:1->pkt_mark[1],2", true),
        ("bypass,write_actions(set_field:0->pkt_mark,2)", true),
        ("group:1", false),
        ("group:1,4", true),
        ("group:2", true),
        ("bypass,group:3", true),
        ("bypass,group:4", false),
        ("group:4,bypass", false),
    ] {
        let mut bench = Bench::new(&format!("{groups}\nactions={actions}"));
        let decision = bench.decide(&[udp().frame()])[0];
        assert_eq!(decision.inspect(), is_inspected, "{actions}");
    }
}

#[test]
fn normal_takes_off_only_a_tag_that_says_nothing() {
    for (tci, is_kept) in [(0xc000, true), (5, true), (0, false)] {
        let mut tagged = udp();
        tagged.tags.push((0x8100, tci));
        let sent = Bench::new("actions=normal").send(tagged.frame());
        let expected = if is_kept { tagged } else { udp() };
        assert_eq!(sent.frames[0].1, expected.frame().bytes, "{tci:#x}");
    }
}

#[test]
fn the_type_of_service_and_wide_registers_are_views_of_other_fields() {
    let mut bench = Bench::new(
        "ip actions=load:0xba->NXM_OF_IP_TOS[],note:01,move:NXM_OF_IP_TOS[]->xxreg0[64..71],goto_table:1
         table=1,reg1=0xb8,xreg0=0xb8 actions=2",
    );
    let sent = bench.send(udp().with(IpEcn, 1).frame());
    let expected = udp().with(IpEcn, 1).with(IpDscp, 46);
    assert_eq!(sent.frames, [(2, expected.frame().bytes)]);
}

#[test]
fn normal_learns_per_vlan_across_workers_and_forgets() {
    let tables = tables("actions=normal");
    let (mut first, mut second) = (
        Bench::with(tables.clone(), SMALL),
        Bench::with(tables, SMALL),
    );
    first.send(between(3, 7, 9).frame());
    assert_eq!(second.send(between(1, 8, 7).frame()).ports(), [3]);
    assert_eq!(
        second.send(between(3, 9, 7).frame()).dropped,
        Some(DropReason::SamePort)
    );

    let mut tagged = between(1, 8, 7);
    tagged.tags.push((0x8100, 5));
    assert_eq!(second.send(tagged.frame()).ports(), [2, 3, 4]);
    assert_eq!(
        second.send(between(1, 8, 0x0180_c200_0002).frame()).dropped,
        Some(DropReason::LinkLocal)
    );

    tagged.tags = vec![(0x8100, 0x6000)];
    assert_eq!(second.send(tagged.frame()).ports(), [3]);

    first.send(between(4, 7, 8).frame());
    second.now = START + Duration::from_secs(299);
    assert_eq!(second.send(between(1, 8, 7).frame()).ports(), [4]);
    second.now = START + Duration::from_secs(300);
    assert_eq!(second.send(between(1, 8, 7).frame()).ports(), [2, 3, 4]);
}

#[test]
fn a_flood_of_addresses_does_not_displace_a_station_that_is_talking() {
    let mut bench = Bench::new("actions=normal");
    bench.send(between(3, 7, 9).frame());
    let mut frame = between(1, 0, 7).frame();
    for source in 0..100_000u32 {
        frame.bytes[7..11].copy_from_slice(&(source + 1).to_be_bytes());
        assert_eq!(bench.send(frame.clone()).ports(), [3]);
    }
}

#[test]
fn select_shares_connections_by_weight_and_keeps_their_directions_together() {
    let flows =
        "group_id=1,type=select,bucket=weight:3,2,bucket=3,bucket=weight:0,4\nactions=group:1";
    let (mut bench, mut shares) = (Bench::new(flows), [0; 5]);
    for port in 0..800 {
        let there = udp().with(Ipv4Src, 9).with(UdpSrc, port).with(UdpDst, 53);
        let back = udp().with(Ipv4Dst, 9).with(UdpDst, port).with(UdpSrc, 53);
        let chosen = bench.send(there.frame()).ports();
        assert_eq!(chosen, bench.send(back.frame()).ports());
        shares[usize::from(chosen[0])] += 1;
    }
    assert!(
        (550..650).contains(&shares[2]) && shares[4] == 0,
        "{shares:?}"
    );
}

#[test]
fn the_action_set_runs_last_and_in_its_own_order() {
    let flows = "actions=write_actions(output:2,mod_nw_ttl:9),goto_table:1
        table=1,udp actions=write_actions(output:3,dec_ttl)
        table=1,tcp actions=clear_actions";
    let mut bench = Bench::new(flows);
    assert_eq!(
        bench.send(udp().frame()).frames,
        [(3, udp().with(IpTtl, 9).frame().bytes)]
    );
    assert_eq!(
        bench.send(TestPacket::ipv4(6).frame()).dropped,
        Some(DropReason::Flow)
    );
}

#[test]
fn packet_ins_tell_their_flow_and_are_limited_in_rate() {
    let mut bench = Bench::new(
        "priority=0 actions=controller
         tcp actions=write_metadata:7,goto_table:3
         table=3,cookie=5 actions=controller,2",
    );
    let (miss, bytes) = bench.send(udp().frame()).packet_ins.remove(0);
    assert_eq!(
        (miss.reason, bytes),
        (PacketInReason::NoMatch, udp().frame().bytes)
    );
    let (asked, _) = bench.send(TestPacket::ipv4(6).frame()).packet_ins[0];
    assert_eq!(
        (asked.reason, asked.table, asked.cookie, asked.metadata),
        (PacketInReason::Action, 3, 5, 7)
    );

    let mut passed = 0;
    for _ in 0..2000 {
        bench.now = bench.now + Duration::from_millis(1);
        let sent = bench.send(TestPacket::ipv4(6).frame());
        assert_eq!(sent.ports(), [2]);
        passed += sent.packet_ins.len();
    }
    assert!((200..=230).contains(&passed), "{passed} in two seconds");
}

#[test]
fn a_priority_set_on_an_untagged_packet_leaves_no_trace() {
    let mut bench = Bench::new(
        "actions=push_vlan:0x8100,resubmit(,1),set_field:4->vlan_pcp,goto_table:2
         table=1 actions=pop_vlan
         table=2,vlan_tci=0 actions=2",
    );
    assert_eq!(bench.send(udp().frame()).frames, [(2, udp().frame().bytes)]);
}

#[test]
fn an_injected_frame_can_go_through_the_tables() {
    let (mut bench, mut sent) = (Bench::new("udp actions=3"), Sent::default());
    let actions = [OfPort(1), OfPort::TABLE].map(Action::Output);
    let frame = udp().with(InPort, PortId::CONTROLLER.0.into()).frame();
    bench.switch.inject(&actions, frame, START, &mut sent);
    assert_eq!(sent.ports(), [1, 3]);
    assert_eq!(
        bench
            .switch
            .tables()
            .flows()
            .next()
            .unwrap()
            .counters
            .packets(),
        1
    );
}
