//! What a change of the tables costs the megaflows, counted in upcalls.

mod random;

use weir_switch::Field::*;
use weir_switch::{Decision, OfPort, OwnedFrame, PortConfig, PortId};

use crate::bench::{Bench, START};
use crate::packet::TestPacket;

const HOSTS: u128 = 100;

/// In OVN's manner: a datapath in `metadata`, ports in registers, and a router that rewrites.
fn pipeline() -> String {
    let host = |n| {
        let group = n % 10;
        format!(
            "table=9,priority=5,metadata=2,ip,nw_dst=10.0.0.{n} actions=dec_ttl,group:{group}\n"
        )
    };
    let group = |n| format!("group_id={n},type=all,bucket=set_field:7->reg15,resubmit(,64)\n");
    "table=0,in_port=1 actions=set_field:1->metadata,set_field:3->reg14,resubmit(,8)
    table=8,priority=5,metadata=1,reg14=3 actions=mod_dl_src:2:0:0:0:0:9,set_field:2->metadata,resubmit(,9)
    table=64,priority=5,metadata=2,reg15=7 actions=2\n"
        .to_owned()
        + &String::from_iter((0..HOSTS).map(host).chain((0..10u128).map(group)))
}

fn to(host: u128) -> TestPacket {
    TestPacket::ipv4(17).with(Ipv4Dst, 10 << 24 | host)
}

/// A switch with a megaflow for each host.
struct Established {
    bench: Bench,
    upcalls_before: u64,
}

impl Established {
    fn new(flows: &str) -> Self {
        let mut bench = Bench::new(flows);
        for _ in 0..2 {
            Self::frames()
                .into_iter()
                .for_each(|frame| drop(bench.run_passes(frame)));
        }
        bench.let_pass(600);
        let upcalls_before = bench.lookups("slow_path");
        Self {
            bench,
            upcalls_before,
        }
    }

    fn frames() -> Vec<OwnedFrame> {
        (0..HOSTS).map(|host| to(host).frame()).collect()
    }

    /// The ports that frames leave by. None may be a miss, which a busy worker could shed.
    fn forward(&mut self, frames: Vec<OwnedFrame>) -> Vec<Vec<u16>> {
        let forward = |frame| {
            let passes = self.bench.run_passes(frame);
            assert_eq!(passes.misses, 0);
            passes.ports()
        };
        frames.into_iter().map(forward).collect()
    }

    fn leave_by(&mut self, port: u16) -> usize {
        let ways = self.forward(Self::frames());
        ways.iter().filter(|ports| **ports == [port]).count()
    }

    /// The megaflows that were cleared, translated again and narrowed.
    fn revalidations(&self) -> [u64; 3] {
        ["cleared", "translated", "narrowed"].map(|result| {
            (self.bench).metric("weir_megaflow_revalidations_total", &[("result", result)])
        })
    }

    fn upcalls(&self) -> u64 {
        self.bench.lookups("slow_path") - self.upcalls_before
    }
}

#[test]
fn thousands_of_edits_for_other_datapaths_ports_hosts_and_groups_touch_no_megaflow() {
    let mut switch = Established::new(&pipeline());
    for batch in 1..4 {
        let edits = (100 * batch..100 * batch + 100).map(|n| {
            format!(
                "table=8,metadata={n} actions=drop
                table=8,metadata=1,reg14={n} actions=drop
                table=64,metadata=2,reg10=0x10/0x10,reg15=7 actions=drop
                table=9,metadata=2,ip,nw_dst=10.0.{batch}.{} actions=drop
                table=9,metadata=2,arp actions=drop
                table=20 actions=drop
                group add group_id={n},type=all,bucket=3
                delete table=8,metadata={n}\n",
                n % 100
            )
        });
        switch.bench.apply(&String::from_iter(edits));
        assert_eq!(switch.leave_by(2), 100);
    }
    assert_eq!((switch.upcalls(), switch.revalidations()), (0, [0; 3]));
}

#[test]
fn a_record_clears_a_megaflow_that_an_edit_only_comes_close_to() {
    let mut switch = Established::new(&pipeline());
    let near_misses = [
        "table=8,metadata=2 actions=drop",
        "table=9,priority=4,metadata=2 actions=drop",
        "table=9,dl_src=2:0:0:0:0:8 actions=drop",
        "table=64,reg15=0 actions=drop",
        "delete_strict table=9,priority=4,metadata=2",
    ];
    for edit in near_misses {
        switch.bench.apply(edit);
        assert_eq!(switch.leave_by(2), 100, "{edit}");
    }
    assert_eq!((switch.upcalls(), switch.revalidations()), (0, [500, 0, 0]));
}

#[test]
fn an_edit_has_just_its_own_megaflows_translated_again_in_place() {
    let cases = [
        ("table=9,metadata=2,ip,nw_dst=10.0.0.7 actions=3", 1),
        ("group modify group_id=4,type=all,bucket=3", 10),
        ("modify table=64,metadata=2,reg15=7 actions=3", 100),
    ];
    for (edit, affected) in cases {
        let mut switch = Established::new(&pipeline());
        switch.bench.apply(edit);
        assert_eq!(switch.leave_by(3) as u64, affected, "{edit}");
        assert_eq!(switch.revalidations(), [0, affected, 0], "{edit}");
        let megaflows = switch.bench.switch.megaflows(0..1000, START).unwrap();
        assert!(megaflows.len() == 100 && megaflows.iter().all(|it| it.packets == 3));
        assert_eq!(switch.bench.metric("weir_megaflow_evictions_total", &[]), 0);
    }
}

#[test]
fn frames_of_a_megaflow_that_has_become_too_wide_are_no_misses() {
    let mut switch = Established::new(&pipeline());
    switch.bench.apply("table=64,udp,tp_dst=53 actions=3");
    let frames = [53, 54, 0x8000].map(|port| to(7).with(UdpDst, port).frame());
    assert_eq!(switch.forward(frames.to_vec()), [[3], [2], [2]]);
    assert_eq!(switch.forward(frames.to_vec()), [[3], [2], [2]]);
    assert_eq!((switch.upcalls(), switch.revalidations()), (3, [0, 0, 1]));
}

#[test]
fn an_edit_behind_ct_concerns_only_the_later_pass() {
    let flows = pipeline()
        .replace("resubmit(,9)", "ct(table=9)")
        .replace("reg14=3 actions", "reg14=3,ip actions");
    let mut switch = Established::new(&flows);
    switch
        .bench
        .apply("table=9,metadata=2,ip,nw_dst=10.0.0.7 actions=3\ntable=9,metadata=3 actions=drop");
    assert_eq!((switch.leave_by(3), switch.revalidations()), (1, [0, 1, 0]));
}

#[test]
fn frames_that_an_edit_freezes_in_a_new_state_are_no_misses() {
    let mut switch = Established::new("ip actions=ct(table=1)\ntable=1 actions=output:reg0\n");
    switch.bench.apply("ip actions=load:3->reg0,ct(table=1)");
    assert_eq!((switch.leave_by(3), switch.upcalls()), (100, 2));
}

#[test]
fn an_edit_that_freezes_frames_as_before_lets_no_miss_pass_the_queue() {
    let mut switch =
        Established::new("ip actions=ct(table=1)\ntable=1,ip actions=move:ip_dst->reg0,2\n");
    switch.bench.apply("ip actions=3,ct(table=1)");
    assert_eq!(switch.bench.run_passes(to(HOSTS).frame()).misses, 1);
}

#[test]
fn a_change_of_a_meter_concerns_the_megaflows_that_pass_it() {
    let flows = "meter=1,pktps,band=type=drop,rate=1000000
        table=9,metadata=2,ip,nw_dst=10.0.0.7 actions=meter:1,2";
    let mut switch = Established::new(&(pipeline() + flows));
    switch
        .bench
        .apply("meter modify meter=1,pktps,burst,band=type=drop,rate=1,burst_size=1");
    switch.leave_by(2);
    assert_eq!(
        (switch.leave_by(2), switch.revalidations()),
        (99, [0, 1, 0])
    );
}

#[test]
fn a_flood_through_a_megaflow_that_has_become_too_wide_soon_misses() {
    let mut switch = Established::new("priority=1 actions=2");
    switch.bench.apply("ip actions=move:ip_dst->reg0,2");
    let (frames, mut decisions) = (Established::frames(), [Decision::MISS; HOSTS as usize]);
    switch.bench.switch.classify(&frames, START, &mut decisions);
    assert_eq!(decisions.iter().filter(|it| !it.is_miss()).count(), 64);
}

#[test]
fn a_change_of_a_port_concerns_the_megaflows_that_use_it() {
    let flows = "table=9,metadata=2,ip,nw_dst=10.0.0.1 actions=flood
        table=9,metadata=2,ip,nw_dst=10.0.0.2 actions=9
        table=9,metadata=2,ip,nw_dst=10.0.0.3 actions=3";
    let mut switch = Established::new(&(pipeline() + flows));
    switch
        .bench
        .edit_tables(|tables| drop(tables.add_port("new", Some(OfPort(9)))));
    assert_eq!(switch.leave_by(5), 1);
    assert_eq!(switch.upcalls(), 2);
    switch
        .bench
        .edit_tables(|tables| drop(tables.configure_port(PortId(3), PortConfig::DOWN)));
    assert_eq!(switch.leave_by(3), 0);
    assert_eq!(switch.upcalls(), 4);
}

#[test]
fn more_edits_than_are_remembered_cost_upcalls_and_no_miss() {
    let mut switch = Established::new(&pipeline());
    let edits = (0..2100).map(|_| "modify table=64 actions=3\n");
    switch.bench.apply(&String::from_iter(edits));
    assert_eq!(switch.leave_by(3), 100);
    assert_eq!(switch.revalidations(), [0, 100, 0]);
}
