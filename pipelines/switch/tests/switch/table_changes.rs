//! Adding, changing and removing flows.

use std::time::Duration;

use proptest::prelude::*;
use weir_switch::{Change, Origin, RemovalReason, Tables, parse_change};

use crate::bench::{Bench, SMALL, START, source, tables};
use crate::packet::TestPacket;

fn priorities(tables: &Tables) -> Vec<u16> {
    let mut priorities = Vec::from_iter(tables.flows().map(|entry| entry.flow.priority));
    priorities.sort_unstable();
    priorities
}

#[test]
fn deletions_pick_flows_as_openflow_says() {
    let flows = "group_id=1,type=all
        priority=1,ip actions=2
        priority=2,ip,cookie=0x12 actions=group:1
        priority=3,tcp actions=3
        priority=4,tcp,table=1 actions=2
        priority=5 actions=controller";
    let cases: [(&str, &[u16]); 9] = [
        ("delete", &[]),
        ("delete ip", &[5]),
        ("delete table=0,tcp", &[1, 2, 4, 5]),
        ("delete_strict priority=2,ip", &[1, 3, 4, 5]),
        ("delete cookie=0x10/0xf0", &[1, 3, 4, 5]),
        ("delete cookie=0x12", &[1, 3, 4, 5]),
        ("delete out_port=wan", &[2, 3, 5]),
        ("delete out_port=controller", &[1, 2, 3, 4]),
        ("group delete group_id=1", &[1, 3, 4, 5]),
    ];
    for (command, left) in cases {
        assert_eq!(
            priorities(&tables(&format!("{flows}\n{command}"))),
            left,
            "{command}"
        );
    }
}

#[test]
fn a_group_that_is_added_after_a_deletion_stays() {
    let tables = tables(
        "group_id=1,type=all\ngroup delete group_id=all\nactions=group:1\ngroup_id=1,type=select",
    );
    assert_eq!((tables.flow_count(), tables.group_count()), (1, 1));
}

#[test]
fn check_overlap_refuses_only_flows_of_one_priority_that_share_a_packet() {
    let flows = "priority=1,tcp,tp_dst=80 actions=2\npriority=2,ip actions=2";
    for (flow, overlaps) in [
        ("priority=1,tcp,tp_dst=80,tp_src=1", true),
        ("priority=1,tcp,tp_dst=81,tp_src=1", false),
        ("priority=1,ip", true),
        ("priority=1,udp", false),
        ("priority=3,ip", false),
    ] {
        let file = source(&format!("{flows}\ncheck_overlap,{flow} actions=3"));
        let outcome = Tables::parse(&file, crate::bench::ports(), START);
        assert_eq!(outcome.is_err(), overlaps, "{flow}");
    }
}

fn numbered_flow(n: u32) -> String {
    let (table, port, group) = (n % 3, n % 41 + 1, n % 37);
    let pattern = format!("ip,nw_dst=10.0.{}.{}", n % 43, n / 43);
    format!("table={table},cookie={n},{pattern} actions=output:{port},write_actions(group:{group})")
}

proptest! {
    #![proptest_config(crate::seeded(4))]

    /// The model is a scan of a copy that follows the tables, and so has no index.
    #[test]
    fn selectors_pick_the_same_flows_once_they_have_an_index(
        steps in prop::collection::vec((0..5usize, 0..200u32), 150),
    ) {
        let groups = String::from_iter((0..37).map(|id| format!("group_id={id},type=all\n")));
        let mut indexed = tables(&(groups + &Vec::from_iter((0..200).map(numbered_flow)).join("\n")));
        for (kind, n) in steps {
            let selector = [
                format!("cookie={n}/-1"),
                format!("table={},cookie={}/0x3c", n % 3, n & 0x3c),
                format!("ip,nw_dst=10.0.{}.0/24", n % 43),
                format!("out_port={}", n % 41 + 1),
                format!("out_group={}", n % 37),
            ];
            let text = source(&format!("delete {}", selector[kind]));
            let change = parse_change(&text.lines().next().unwrap(), indexed.ports());
            let mut plain = indexed.clone();
            plain.catch_up_with(&indexed);
            let change = change.unwrap().unwrap();
            let [found, expected] = [&mut indexed, &mut plain].map(|tables| {
                let removals = tables.apply(change.clone(), Origin::File, START).unwrap();
                let mut flows = Vec::from_iter(removals.iter().map(|it| it.entry.flow.clone()));
                flows.sort_by_key(|flow| flow.cookie);
                flows
            });
            prop_assert_eq!(&found, &expected);
            for flow in found.into_iter().filter(|flow| flow.cookie % 16 != 0) {
                indexed.apply(Change::AddFlow(flow), Origin::File, START).unwrap();
            }
        }
    }
}

#[test]
fn modify_changes_the_actions_of_every_flow_within_its_match() {
    let mut bench =
        Bench::new("tcp actions=2\nudp actions=2\nmodify udp actions=3\nmodify arp actions=4");
    assert_eq!(bench.send(TestPacket::ipv4(6).frame()).ports(), [2]);
    assert_eq!(bench.send(TestPacket::ipv4(17).frame()).ports(), [3]);
    assert_eq!(bench.switch.tables().flow_count(), 2);
}

#[test]
fn traffic_puts_off_an_idle_timeout_and_not_a_hard_one() {
    let mut tables = tables(
        "priority=1,tcp,idle_timeout=5 actions=2
         priority=2,udp,idle_timeout=5,hard_timeout=7 actions=2
         priority=3,arp,idle_timeout=5 actions=2
         priority=4,ipv6 actions=2",
    );
    let mut bench = Bench::with(tables.clone(), SMALL);
    bench.now = START + Duration::from_secs(4);
    bench.decide(&[TestPacket::ipv4(6).frame(), TestPacket::ipv4(17).frame()]);
    bench.settle();

    let mut gone = Vec::new();
    for second in 0..20 {
        let removals = tables.expire(START + Duration::from_secs(second));
        gone.extend(
            removals
                .iter()
                .map(|r| (second, r.entry.flow.priority, r.reason)),
        );
    }
    let (idle, hard) = (RemovalReason::IdleTimeout, RemovalReason::HardTimeout);
    assert_eq!(gone, [(5, 3, idle), (7, 2, hard), (9, 1, idle)]);
    assert_eq!(priorities(&tables), [4]);
}

#[test]
fn a_reload_keeps_the_counters_of_flows_that_stay_and_a_bad_one_changes_nothing() {
    let mut tables = tables("priority=1,udp actions=2\npriority=2,tcp actions=2");
    let mut bench = Bench::with(tables.clone(), SMALL);
    bench.send(TestPacket::ipv4(17).frame());
    bench.settle();

    assert!(
        tables
            .reload(&source("priority=3 actions=2\nnonsense"), START)
            .is_err()
    );
    assert_eq!(priorities(&tables), [1, 2]);
    let removed = tables.reload(
        &source("priority=1,udp actions=2\npriority=3,arp actions=2"),
        START,
    );
    assert_eq!(
        (removed.unwrap().len(), priorities(&tables)),
        (1, vec![1, 3])
    );
    assert_eq!(
        tables
            .flows()
            .map(|entry| entry.counters.packets())
            .sum::<u64>(),
        1
    );
    assert_eq!(priorities(bench.switch.tables()), [1, 2]);
}

#[test]
fn a_replay_times_flows_out_by_its_own_clock() {
    let mut bench = Bench::new(
        "udp,idle_timeout=5 actions=2\ntcp,hard_timeout=6 actions=2\npriority=0 actions=3",
    );
    let mut timeouts = weir_switch::ReplayTimeouts::default();
    let frames = [
        (100, 17, 2),
        (104, 17, 2),
        (105, 6, 2),
        (106, 6, 3),
        (108, 17, 2),
        (900, 17, 3),
    ];
    for (second, protocol, port) in frames {
        bench.now = weir_measure::Timestamp::from_secs(second);
        timeouts.advance(&mut bench.switch, bench.now);
        assert_eq!(
            bench.send(TestPacket::ipv4(protocol).frame()).ports(),
            [port],
            "at {second}"
        );
        bench.switch.housekeep(bench.now);
    }
}
