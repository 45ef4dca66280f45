//! `learn` and `fin_timeout`, on a switch that learns alone.

mod model;
mod workers;

use std::time::Duration;

use weir_switch::Field::*;
use weir_switch::{Origin, OwnedFrame, RemovalReason, ReplayTimeouts, Tables};
use weir_text::Line;

use crate::bench::{Bench, START, source, tables};
use crate::packet::TestPacket;

/// A learning switch, with further arguments for its `learn`.
fn bridge(arguments: &str) -> String {
    format!(
        "actions=learn(table=1,{arguments},eth_dst=eth_src,output:in_port),resubmit(,1)
        table=1,priority=0 actions=flood\n"
    )
}

/// From one station to another, by a port.
fn talk(port: u128, from: u128, to: u128) -> OwnedFrame {
    let packet = TestPacket::ipv4(17).with(InPort, port);
    packet.with(EthSrc, from).with(EthDst, to).frame()
}

fn learnt(tables: &Tables) -> Vec<String> {
    let flows = tables
        .flows_by_age()
        .filter(|it| it.origin == Origin::Learnt);
    flows.map(|entry| entry.flow.to_string()).collect()
}

fn learns(bench: &Bench, result: &'static str) -> u64 {
    bench.metric("weir_learns_total", &[("result", result)])
}

fn alone(flows: &str) -> Bench {
    let mut bench = Bench::new(flows);
    bench.switch.learn_alone();
    bench
}

/// Frames at their seconds, under a capture's clock. Gives the ports that each leaves by.
fn replay<const N: usize>(flows: &str, frames: [(u64, OwnedFrame); N]) -> [Vec<u16>; N] {
    let (mut bench, mut timeouts) = (alone(flows), ReplayTimeouts::default());
    frames.map(|(second, frame)| {
        bench.now = weir_measure::Timestamp::from_secs(100 + second);
        timeouts.advance(&mut bench.switch, bench.now);
        bench.run_passes(frame).ports()
    })
}

#[test]
fn a_flow_is_made_of_every_kind_of_argument() {
    let mut bench = alone(
        "tcp actions=load:0x12->xxreg1[60..67],learn(table=7,priority=9,cookie=0x5,idle_timeout=10,hard_timeout=20,\
         fin_idle_timeout=1,fin_hard_timeout=2,send_flow_rem,eth_type=0x800,nw_proto=6,tcp_dst=tcp_src,ip_src[8..31],\
         reg0[0..3]=5,load:xxreg1->xxreg0,load:7->reg9[4..7],output:in_port)",
    );
    bench.run_passes(
        TestPacket::ipv4(6)
            .with(TcpSrc, 99)
            .with(Ipv4Src, 0x0a01_0203)
            .frame(),
    );
    let expected = tables(
        "table=7,priority=9,cookie=0x5,idle_timeout=10,hard_timeout=20,send_flow_rem,tcp,tp_dst=99,nw_src=10.1.2.0/24,\
         reg0=5/0xf actions=fin_timeout(idle_timeout=1,hard_timeout=2),load:0x2000000000000000->xxreg0[0..63],\
         load:1->xxreg0[64..127],load:7->reg9[4..7],output:1",
    );
    let expected = Vec::from_iter(expected.flows().map(|entry| entry.flow.to_string()));
    assert_eq!(learnt(bench.switch.tables()), expected);
}

#[test]
fn a_station_that_returns_to_a_cached_megaflow_is_learnt_again() {
    let mut bench = alone(&bridge("priority=1"));
    for port in [1, 2, 1, 2, 1] {
        for _ in 0..3 {
            bench.run_passes(talk(port, 10, 99));
        }
        assert_eq!(bench.run_passes(talk(3, 30, 10)).ports(), [port as u16]);
    }
    bench.apply("delete table=1,eth_dst=0:0:0:0:0:a");
    assert_eq!(bench.run_passes(talk(3, 30, 10)).ports(), [1, 2, 4]);
    bench.run_passes(talk(1, 10, 99));
    assert_eq!(bench.run_passes(talk(3, 30, 10)).ports(), [1]);
    assert_eq!(
        [learns(&bench, "added"), learns(&bench, "modified")],
        [3, 4]
    );
}

#[test]
fn stations_that_are_known_cost_no_program_and_no_upcall_while_others_are_learnt() {
    let mut bench = alone(&bridge("hard_timeout=60"));
    let known = [talk(1, 10, 20), talk(2, 20, 10)];
    for frame in known.iter().cycle().take(8) {
        bench.run_passes(frame.clone());
    }
    let upcalls = bench.lookups("slow_path");
    for station in 1000..1500 {
        bench.run_passes(talk(3, station, 99));
        let decisions = bench.decide(&known[..1]);
        assert!(bench.switch.common_output(&decisions).is_some());
    }
    assert_eq!(bench.lookups("slow_path") - upcalls, 500);
}

#[test]
fn a_packet_finds_its_own_flow_only_on_a_later_pass() {
    let learn = "learn(table=1,eth_src,output:reg0[0..15])";
    for (next, first) in [("resubmit(,1)", 2), ("ct(table=1)", 3)] {
        let mut bench = alone(&format!(
            "ip actions=load:3->reg0,{learn},{next}\ntable=1,priority=0 actions=2"
        ));
        let ways = [(); 2].map(|()| bench.run_passes(talk(1, 10, 20)).ports());
        assert_eq!(ways, [[first], [3]], "{next}");
    }
}

#[test]
fn the_last_of_two_actions_that_learn_one_flow_has_its_way() {
    let mut bench = alone("actions=learn(eth_src,load:1->reg0),learn(eth_src,load:2->reg0)");
    for _ in 0..4 {
        bench.run_passes(talk(1, 10, 20));
        assert!(learnt(bench.switch.tables())[0].contains("actions=load:0x2->"));
    }
}

#[test]
fn learning_again_puts_off_a_hard_timeout_and_not_an_idle_one() {
    let teach = |second| (second, talk(1, 10, 99));
    let ask = |second| (second, talk(2, 20, 10));
    let frames = [teach(0), teach(1), teach(4), teach(8), ask(12), ask(14)];
    let [.., kept, gone] = replay(&bridge("hard_timeout=5"), frames);
    assert_eq!((kept, gone), (vec![1], vec![1, 3, 4]));
    let frames = [
        teach(0),
        teach(1),
        teach(4),
        ask(6),
        teach(7),
        ask(11),
        ask(15),
    ];
    let [.., gone, _, _, kept] = replay(&bridge("idle_timeout=5"), frames);
    assert_eq!((kept, gone), (vec![1], vec![1, 3, 4]));
}

#[test]
fn a_fin_or_a_reset_shortens_the_timeouts_of_its_flow() {
    let segment = |flags| TestPacket::ipv4(6).with(TcpFlags, flags).frame();
    let cases = [
        ("idle_timeout=60", "idle_timeout=3", 0x11, [2, 3]),
        ("idle_timeout=60", "idle_timeout=3", 0x04, [2, 3]),
        ("idle_timeout=60", "idle_timeout=3", 0x18, [2, 2]),
        ("idle_timeout=3", "idle_timeout=60", 0x11, [2, 3]),
        ("idle_timeout=0", "hard_timeout=3", 0x11, [3, 3]),
        ("hard_timeout=0", "idle_timeout=3", 0x11, [2, 3]),
    ];
    for (own, fin, flags, expected) in cases {
        let flows = format!("{own},ip actions=fin_timeout({fin}),2\npriority=0 actions=3");
        let frames = [(0, 0x10), (2, flags), (4, 0x10), (8, 0x10)];
        let [.., soon, later] = replay(&flows, frames.map(|(at, flags)| (at, segment(flags))));
        assert_eq!([soon[0], later[0]], expected, "{own} {fin} {flags}");
    }
}

#[test]
fn a_limit_keeps_new_flows_out_and_the_result_follows_it() {
    let mut bench = alone(
        "table=1,cookie=7,priority=0 actions=drop
        actions=learn(table=1,cookie=7,limit=3,result_dst=reg0[1],eth_src),load:1->reg0[0],resubmit(,2)
        table=2,reg0=3 actions=2
        table=2,reg0=1 actions=3",
    );
    let ways = |bench: &mut Bench, from: [u128; 4]| {
        from.map(|it| bench.run_passes(talk(1, it, 0)).ports()[0])
    };
    assert_eq!(ways(&mut bench, [10, 11, 12, 13]), [2, 2, 3, 3]);
    assert_eq!(ways(&mut bench, [10, 11, 12, 13]), [2, 2, 3, 3]);
    bench.apply("delete table=1,eth_src=0:0:0:0:0:a");
    assert_eq!(ways(&mut bench, [13, 10, 11, 12]), [2, 3, 2, 3]);
    assert_eq!([learns(&bench, "added"), learns(&bench, "limit")], [3, 6]);
}

#[test]
fn learnt_flows_go_with_the_last_action_that_has_delete_learned() {
    let learner =
        |port| format!("in_port={port} actions=learn(table=1,cookie=7,delete_learned,eth_src)\n");
    let flows = learner(1) + &learner(2) + "table=1,cookie=8 actions=drop";
    let start = |flows: &str| {
        let mut bench = alone(flows);
        for port in [1, 2] {
            bench.run_passes(talk(port, port, 0));
        }
        assert_eq!(
            bench
                .apply(&(learner(2) + "delete table=0,in_port=1"))
                .len(),
            1
        );
        assert_eq!(learnt(bench.switch.tables()).len(), 2);
        bench
    };
    for (change, removed) in [
        ("delete table=0", 3),
        ("in_port=2 actions=3", 2),
        ("modify table=0 actions=3", 2),
    ] {
        let mut bench = start(&flows);
        assert_eq!(bench.apply(change).len(), removed, "{change}");
        assert_eq!(bench.switch.tables().table_counts(1).0, 1, "{change}");
    }
    let mut bench = start(&flows);
    bench.apply(&format!("hard_timeout=1,{}", learner(2)));
    let removals = bench.edit_tables(|tables| tables.expire(START + Duration::from_secs(1)));
    let reasons = Vec::from_iter(removals.iter().map(|removal| removal.reason));
    assert_eq!(
        reasons,
        [
            RemovalReason::HardTimeout,
            RemovalReason::Delete,
            RemovalReason::Delete
        ]
    );
}

#[test]
fn learnt_flows_go_with_the_meter_of_their_action() {
    let mut bench = alone(
        "meter=1,pktps,band=type=drop,rate=1000
        meter=2,pktps,band=type=drop,rate=1000
        in_port=1 actions=meter:1,learn(table=1,delete_learned,eth_src)
        in_port=2 actions=meter:2,3",
    );
    bench.run_passes(talk(1, 10, 20));
    let removals = bench.apply("meter delete meter=1");
    let reasons = Vec::from_iter(removals.iter().map(|removal| removal.reason));
    assert_eq!(reasons, [RemovalReason::MeterDelete, RemovalReason::Delete]);
}

#[test]
fn a_reload_keeps_learnt_flows_unless_they_go_with_their_action() {
    let mut bench = alone(&bridge("cookie=7,delete_learned"));
    bench.run_passes(talk(1, 10, 20));
    for (arguments, left) in [("cookie=7,delete_learned,priority=9", 1), ("cookie=8", 0)] {
        bench
            .edit_tables(|tables| tables.reload(&source(&bridge(arguments)), START))
            .unwrap();
        assert_eq!(learnt(bench.switch.tables()).len(), left, "{arguments}");
    }
    bench.run_passes(talk(1, 10, 20));
    bench.switch.install(tables(&bridge("cookie=8")).into());
    assert_eq!(bench.run_passes(talk(2, 20, 10)).ports(), [1]);
}

#[test]
fn a_trace_tells_what_would_be_learnt_and_learns_nothing() {
    let mut tables = tables(&bridge("hard_timeout=9"));
    let (file, number, text) = ("match", 1, "in_port=2,eth_src=2:0:0:0:0:7");
    let report = tables
        .trace(&Line { file, number, text })
        .unwrap()
        .to_string();
    let flow = "table=1, hard_timeout=9, priority=32768,dl_dst=02:00:00:00:00:07 actions=output:2";
    assert!(report.contains(&format!("learn({flow})")), "{report}");
    assert!(tables.take_learnt().is_none() && learnt(&tables).is_empty());
}
