//! How wide megaflows are, which cache answers, and what the bounds do.

use std::sync::Arc;
use std::time::Duration;

use weir_switch::Field::*;
use weir_switch::{Decision, DropReason, Egress, Limits, OwnedFrame, PacketIn, PortId, Tables};

use crate::bench::{Bench, SMALL, START, source, tables};
use crate::packet::TestPacket;
use crate::traces::trace;

fn to(address: u128) -> OwnedFrame {
    TestPacket::ipv4(17).with(Ipv4Dst, address).frame()
}

#[test]
fn megaflows_hold_only_the_bits_that_decided() {
    let flows = "priority=3,tcp,nw_dst=10.1.2.3,tp_dst=22 actions=drop
        priority=2,tcp,tp_dst=8080 actions=3
        priority=1,ip,nw_dst=10.0.0.0/8 actions=mod_nw_src:1.1.1.1,resubmit(,1)
        table=1,ip,nw_src=1.1.1.1 actions=2";
    let cases = [
        ("arp", "arp,in_port=1"),
        ("udp,nw_dst=192.0.2.1", "udp,in_port=1,nw_dst=128.0.0.0/1"),
        (
            "udp,nw_dst=10.1.2.3,nw_src=9.9.9.9,tp_dst=22",
            "udp,in_port=1,nw_dst=10.1.2.3",
        ),
        (
            "tcp,nw_dst=10.200.0.1,tp_dst=40000",
            "tcp,in_port=1,nw_dst=10.128.0.0/9,tp_dst=0x8000/0x8000",
        ),
    ];
    for (packet, megaflow) in cases {
        let report = trace(flows, packet);
        assert!(
            report.contains(&format!("Megaflow: {megaflow}\n")),
            "{report}"
        );
    }
}

#[test]
fn a_frame_takes_an_upcall_then_is_searched_for_then_hinted() {
    let mut bench = Bench::new("ip,nw_dst=0.0.0.0/8 actions=2");
    for address in [1, 2, 2, 2] {
        bench.send(to(address));
    }
    assert_eq!(
        ["slow_path", "megaflow", "microflow"].map(|r| bench.lookups(r)),
        [1, 1, 2]
    );
}

#[test]
fn a_change_costs_only_the_megaflows_that_it_touches() {
    let flows = String::from_iter((0..100).map(|n| format!("ip,nw_dst=0.0.0.{n} actions=2\n")));
    let (mut bench, frames) = (Bench::new(&flows), Vec::from_iter((0..100).map(to)));
    bench.decide(&frames);

    let mut changed = (**bench.switch.tables()).clone();
    changed
        .reload(
            &source(&format!("{flows}ip,nw_dst=0.0.0.7 actions=3")),
            START,
        )
        .unwrap();
    bench.switch.install(Arc::new(changed));
    bench.decide(&frames);
    assert_eq!(bench.lookups("slow_path"), 101);
    assert_eq!(bench.send(to(7)).ports(), [3]);

    bench.switch.install(Arc::new(tables("actions=4")));
    assert_eq!(bench.send(to(8)).ports(), [4]);
}

#[test]
fn hints_reach_more_megaflows_than_sixteen_bits_can_name() {
    let mut bench = Bench::with(tables("ip actions=move:ip_dst->reg0,2"), Limits::default());
    let frames = Vec::from_iter((0..70_000u32).scan(to(0), |frame, address| {
        frame.bytes[30..34].copy_from_slice(&address.to_be_bytes());
        Some(frame.clone())
    }));
    bench.decide(&frames);
    bench.decide(&frames);
    assert_eq!(bench.metric("weir_megaflows", &[]), 70_000);
    assert!(bench.lookups("microflow") > 69_900);
}

#[test]
fn housekeeping_credits_flows_and_evicts_idle_megaflows() {
    let mut bench = Bench::new("ip,nw_dst=0.0.0.1,idle_timeout=60 actions=2");
    let pass = |bench: &mut Bench, millis| {
        for _ in 0..millis {
            bench.now = bench.now + Duration::from_millis(1);
            bench.switch.housekeep(bench.now);
        }
    };
    bench.decide(&[to(1), to(1), to(2)]);
    pass(&mut bench, 600);
    let tables = bench.switch.tables().clone();
    let counters = &tables.flows().next().unwrap().counters;
    assert_eq!((counters.packets(), counters.bytes()), (2, 116));
    bench.settle();
    assert_eq!(tables.table_counts(0), (1, 3, 2));
    assert_eq!(
        bench.switch.megaflows(0..9, bench.now).unwrap()[0].packets,
        2
    );

    pass(&mut bench, 9000);
    assert_eq!(bench.metric("weir_megaflows", &[]), 2);
    pass(&mut bench, 1500);
    assert_eq!(bench.metric("weir_megaflows", &[]), 0);
    assert_eq!(bench.metric("weir_megaflow_masks", &[]), 0);
}

#[test]
fn a_burst_tries_the_subtables_that_have_earned_it() {
    let flow = |n: u8| format!("ip,nw_dst={n}.0.0.0/{} actions=2\n", 8 + n);
    let limits = Limits {
        microflows: 0,
        ..SMALL
    };
    let mut bench = Bench::with(tables(&String::from_iter((0..20).map(flow))), limits);
    let frames = Vec::from_iter((0..20).map(|n| to(n << 24)));
    bench.decide(&frames);
    (0..100).for_each(|_| drop(bench.decide(&frames[10..])));
    bench.switch.housekeep(START);

    let mut decisions = [Decision::MISS; 20];
    bench.switch.classify(&frames, START, &mut decisions);
    assert_eq!(
        decisions.map(|d| d.is_miss()),
        std::array::from_fn(|n| n < 10)
    );
}

/// Counts what is sent, and keeps no frame.
struct Tally(usize);

impl Egress<OwnedFrame> for Tally {
    fn output(&mut self, _: PortId, _: OwnedFrame) {
        self.0 += 1;
    }

    fn discard(&mut self, _: DropReason, _: OwnedFrame) {}

    fn packet_in(&mut self, _: PacketIn, _: &OwnedFrame) {}
}

#[test]
fn neither_hits_nor_upcalls_nor_evictions_allocate() {
    let flows = "group_id=1,type=select,bucket=normal
        ip,nw_dst=0.0.0.0 actions=drop
        priority=1,ip actions=move:ip_src->reg0,dec_ttl,write_actions(group:1),goto_table:1";
    let limits = Limits {
        megaflows: 32,
        masks: 8,
        ..SMALL
    };
    let (mut bench, mut tally) = (Bench::with(tables(flows), limits), Tally(0));
    bench.send(
        TestPacket::ipv4(17)
            .with(InPort, 2)
            .with(EthSrc, 0x0200_0000_0002)
            .with(Ipv4Dst, 1)
            .frame(),
    );
    let frames = Vec::from_iter((0..3000).map(|n| to((1 << (n % 32)) | (n / 64))));
    let other_tables = Arc::new(Tables::clone(bench.switch.tables()));

    let allocations = allocation_counter::measure(|| {
        bench.switch.install(other_tables);
        for frame in frames {
            let mut decision = [Decision::MISS];
            bench.now = bench.now + Duration::from_millis(10);
            bench
                .switch
                .classify(std::slice::from_ref(&frame), bench.now, &mut decision);
            bench
                .switch
                .execute(decision[0], frame, bench.now, &mut tally);
            bench.switch.housekeep(bench.now);
        }
    });
    assert_eq!((allocations.count_total, tally.0), (0, 3000));
    assert!(bench.metric("weir_megaflow_evictions_total", &[]) > 1000);
}

#[test]
fn a_train_of_one_megaflow_carries_no_stranger_along() {
    let mut bench = Bench::new("ip,nw_dst=0.0.0.1 actions=2\nip,nw_dst=0.0.0.2 actions=3");
    bench.decide(&[to(1), to(2), to(1)]);
    for stranger in [1, 1, 2, 1, 1, 3] {
        let mut frames = vec![to(1); 16];
        frames[9] = to(stranger);
        let decision = bench.decide(&frames)[9];
        let expected = Vec::from_iter((stranger < 3).then_some(stranger as u16 + 1));
        assert_eq!(bench.execute(decision, to(stranger)).ports(), expected);
    }
    assert_eq!(
        (bench.lookups("megaflow"), bench.lookups("slow_path")),
        (0, 3)
    );
}

#[test]
fn a_burst_has_a_common_output_only_while_all_of_it_would_go_there_unchanged() {
    let flows = "ip,nw_dst=0.0.0.1 actions=2\nip,nw_dst=0.0.0.2 actions=2
        ip,nw_dst=0.0.0.3 actions=3\nip,nw_dst=0.0.0.4 actions=dec_ttl,2";
    let mut bench = Bench::new(flows);
    for (other, port) in [(2, Some(2)), (3, None), (4, None), (5, None)] {
        let decisions = bench.decide(&[to(1), to(other)]);
        let common = bench.switch.common_output(&decisions);
        assert_eq!(common.map(|port| port.0), port);
    }
    let decisions = bench.decide(&[to(1)]);
    bench.switch.install(tables("actions=3").into());
    assert_eq!(bench.switch.common_output(&decisions), None);
}

#[test]
fn thousands_of_masks_cost_established_traffic_no_upcall_and_a_burst_few_probes() {
    let flows = "priority=3,ip,nw_src=0.0.0.0 actions=drop
        priority=2,ip,nw_dst=0.0.0.0 actions=drop
        priority=1,udp,tp_dst=0 actions=drop
        priority=0 actions=2";
    let limits = Limits {
        megaflows: 4096,
        masks: 2048,
        ..SMALL
    };
    let mut bench = Bench::with(tables(flows), limits);
    let frame = |source: u128, destination: u128, port: u128| {
        (TestPacket::ipv4(17)
            .with(Ipv4Src, source)
            .with(Ipv4Dst, destination)
            .with(UdpDst, port))
        .frame()
    };
    let established = Vec::from_iter((1..=4).map(|n| frame(0xc000_0200 + n, 0xc000_0201, 0x8000)));
    bench.decide(&established);
    for n in 0..32 * 32 * 16 {
        bench.now = bench.now + Duration::from_micros(100);
        bench.switch.housekeep(bench.now);
        bench.decide(&[frame(1 << (n % 32), 1 << (n / 32 % 32), 1 << (n / 1024))]);
        let mut decisions = [Decision::MISS; 4];
        bench
            .switch
            .classify(&established, bench.now, &mut decisions);
        assert!(!decisions.iter().any(Decision::is_miss), "after {n}");
    }
    assert!((2000..2100).contains(&bench.metric("weir_megaflow_masks", &[])));
    assert!(bench.metric("weir_megaflow_probes_total", &[]) < 5 * 32 * 32 * 16);
}

#[test]
fn a_known_flow_is_that_of_the_frame_in_the_last_burst() {
    use weir_packet::build::Builder;
    use weir_packet::{FlowKey, Link};

    // With one megaflow, the later bursts are whole-burst hits, whose frames are not read that far.
    let (mut bench, mut known) = (Bench::new("actions=2"), 0);
    for burst in 0..5 {
        let frames = Vec::from_iter((0..20).map(|place| {
            let builder = Builder::new(([10, 0, burst, place], 1000), ([10, 1, 1, 1], 53));
            let vlan = ((burst + place) % 3 == 0).then_some(7);
            OwnedFrame::new(to(1).in_port, Builder { vlan, ..builder }.udp(&[0; 30]))
        }));
        bench.decide(&frames);
        for place in 0..100 {
            if let Some(flow) = bench.switch.known_flow(place) {
                let own = frames
                    .get(place)
                    .and_then(|frame| FlowKey::of(&frame.bytes, Link::Ethernet));
                assert_eq!(Some(flow), own);
                known += 1;
            }
        }
    }
    assert!((13..60).contains(&known), "{known}");
}
