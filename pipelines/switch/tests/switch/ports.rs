//! Ports whose OpenFlow numbers differ from their ids, and ports that come and go.

use std::sync::Arc;

use weir_switch::Field::*;
use weir_switch::{
    Action, DropReason, OfPort, OwnedFrame, PortConfig, PortError, PortId, Ports, Switch, Tables,
};
use weir_text::Line;

use crate::bench::{Bench, SMALL, START, Sent, source};
use crate::packet::TestPacket;

/// Ids 1, 2 and 3 have the numbers 3, 20 and 1.
fn renumbered(flows: &str) -> Bench {
    let mut ports = Ports::default();
    for (name, number) in [("a", 3), ("b", 20), ("c", 1)] {
        ports.add(name, Some(OfPort(number))).unwrap();
    }
    Bench::with(Tables::parse(&source(flows), ports, START).unwrap(), SMALL)
}

fn edit<T>(switch: &mut Switch, change: impl FnOnce(&mut Tables) -> T) -> T {
    let mut tables = Tables::clone(switch.tables());
    let result = change(&mut tables);
    switch.install(Arc::new(tables));
    result
}

/// From one station to another, each named by the last byte of its address.
fn between(id: u16, source: u128, destination: u128) -> OwnedFrame {
    let packet = TestPacket::ipv4(17).with(InPort, id.into());
    (packet.with(EthSrc, source).with(EthDst, destination)).frame()
}

fn from(id: u16) -> OwnedFrame {
    between(id, 7, 8)
}

#[test]
fn flows_traces_and_dumps_show_numbers_while_frames_carry_ids() {
    let mut bench = renumbered("in_port=a actions=b,controller,c");
    let sent = bench.send(from(1));
    assert_eq!(sent.ports(), [2, 3]);
    assert_eq!(sent.packet_ins[0].0.in_port, OfPort(3));
    let cached = bench.switch.megaflows(0..9, START).unwrap().remove(0);
    assert_eq!(bench.send(from(3)).dropped, Some(DropReason::TableMiss));

    let tables = bench.switch.tables();
    let flow = tables.flows().next().unwrap().flow.to_string();
    assert!(flow.contains("in_port=3 actions=output:20,"), "{flow}");
    let packet = Line {
        file: "packet",
        number: 1,
        text: "in_port=3,udp",
    };
    for megaflow in [cached, tables.trace(&packet).unwrap().megaflow] {
        assert_eq!(megaflow.pattern().get(InPort), (3, 0xffff));
        let actions = "output:20,controller(reason=action),output:1";
        assert_eq!(megaflow.actions(), actions);
    }
}

#[test]
fn a_new_flow_on_one_number_makes_only_that_ports_megaflows_stale() {
    let mut bench = renumbered("priority=1 actions=b");
    bench.decide(&[from(1), from(3)]);
    let flows = source("priority=1 actions=b\nin_port=3 actions=c");
    edit(&mut bench.switch, |tables| tables.reload(&flows, START)).unwrap();
    assert_eq!(bench.send(from(3)).ports(), [2]);
    assert_eq!(bench.lookups("slow_path"), 2);
    assert_eq!(bench.send(from(1)).ports(), [3]);
}

#[test]
fn a_packet_out_keeps_a_number_that_no_port_has() {
    // Number 2 is free, though id 2 is not.
    let (mut bench, mut sent) = (renumbered("in_port=2 actions=flood"), Sent::default());
    let id = bench.switch.tables().ports().ingress_id(OfPort(2));
    let actions = [Action::Output(OfPort::TABLE)];
    bench.switch.inject(&actions, from(id.0), START, &mut sent);
    assert_eq!(sent.ports(), [1, 2, 3]);
}

#[test]
fn a_new_port_gets_traffic_that_was_decided_before_it_came() {
    for (flows, before, after) in [
        ("actions=flood", &[2, 3][..], &[2, 3, 4][..]),
        ("actions=normal", &[2, 3], &[2, 3, 4]),
        ("actions=output:2", &[], &[4]),
    ] {
        let mut bench = renumbered(flows);
        assert_eq!(bench.send(from(1)).ports(), before);
        let waiting = bench.decide(&[from(1)])[0];
        let id = edit(&mut bench.switch, |tables| tables.add_port("d", None));
        assert_eq!(bench.switch.tables().ports().id(OfPort(2)), id.ok());
        assert_eq!(bench.execute(waiting, from(1)).ports(), after, "{flows}");
    }
}

#[test]
fn frames_that_wait_while_their_port_is_removed_are_dropped() {
    let mut bench = renumbered("in_port=a actions=b\npriority=1 actions=a");
    let frames = [from(1), from(2)];
    let waiting = bench.decide(&frames);
    edit(&mut bench.switch, |tables| tables.remove_port(PortId(2))).unwrap();
    assert_eq!(bench.switch.common_output(&waiting[..1]), None);
    for (decision, frame) in waiting.into_iter().zip(frames) {
        let sent = bench.execute(decision, frame);
        assert_eq!(sent.dropped, Some(DropReason::NoSuchPort));
    }
    assert_eq!(bench.switch.tables().flow_count(), 2);
}

#[test]
fn addresses_go_with_their_port_and_the_next_owner_of_its_id_inherits_none() {
    let mut bench = renumbered("actions=normal");
    let mut late_worker = Bench::with(Tables::clone(bench.switch.tables()), SMALL);
    bench.send(between(2, 8, 7));
    assert_eq!(bench.send(between(1, 7, 8)).ports(), [2]);

    edit(&mut bench.switch, |tables| tables.remove_port(PortId(2))).unwrap();
    assert_eq!(bench.send(between(1, 7, 8)).ports(), [3]);
    let id = edit(&mut bench.switch, |tables| tables.add_port("d", None));
    assert_eq!(id, Ok(PortId(2)));
    late_worker.send(between(2, 8, 7));
    assert_eq!(bench.send(between(1, 7, 8)).ports(), [2, 3]);
    let stations = bench.switch.tables().stations(START);
    assert_eq!(Vec::from_iter(stations.map(|s| s.port)), [PortId(1)]);

    bench.send(between(2, 8, 7));
    assert_eq!(bench.send(between(1, 7, 8)).ports(), [2]);
}

#[test]
fn a_port_that_is_refused_changes_nothing() {
    let mut tables = Tables::empty(Ports::new(["a", "b"]));
    for (name, number, error) in [
        ("", None, PortError::Unnamed),
        ("a", None, PortError::NameTaken("a".into())),
        ("c", Some(OfPort(2)), PortError::NumberTaken(OfPort(2))),
        ("c", Some(OfPort(0)), PortError::BadNumber),
        ("c", Some(OfPort::FLOOD), PortError::BadNumber),
    ] {
        assert_eq!(tables.add_port(name, number), Err(error));
    }
    for id in [0, 3].map(PortId) {
        assert_eq!(tables.remove_port(id), Err(PortError::NoSuchPort));
    }
    tables.add_port("c", None).unwrap();
    let ports = tables.ports().iter().map(|(id, n, name)| (id.0, n.0, name));
    assert!(ports.eq([(1, 1, "a"), (2, 2, "b"), (3, 3, "c")]));
}

fn configure(bench: &mut Bench, id: u16, config: PortConfig) {
    edit(&mut bench.switch, |tables| {
        tables.configure_port(PortId(id), config)
    })
    .unwrap();
}

#[test]
fn a_ports_configuration_stops_frames_however_they_would_pass_and_names_the_reason() {
    use DropReason::*;
    for actions in ["b", "flood", "normal"] {
        for (id, config, reason) in [
            (1, PortConfig::DOWN, Some(PortDown)),
            (2, PortConfig::DOWN, Some(PortDown)),
            (1, PortConfig::NO_RECEIVE, Some(NoReceive)),
            (2, PortConfig::NO_FORWARD, Some(NoForward)),
            (2, PortConfig::NO_RECEIVE, None),
            (1, PortConfig::NO_FORWARD, None),
        ] {
            let mut bench = renumbered(&format!("actions={actions}"));
            edit(&mut bench.switch, |tables| tables.remove_port(PortId(3))).unwrap();
            bench.send(between(2, 8, 7));
            let waiting = bench.decide(&[from(1)])[0];
            configure(&mut bench, id, config);
            assert_eq!(bench.execute(waiting, from(1)).dropped, reason, "{actions}");
            configure(&mut bench, id, PortConfig::default());
            assert_eq!(bench.send(from(1)).ports(), [2]);
        }
    }
}

#[test]
fn a_station_behind_a_port_that_is_shut_is_looked_for_elsewhere() {
    let mut bench = renumbered("actions=normal");
    bench.send(between(2, 8, 7));
    configure(&mut bench, 2, PortConfig::DOWN);
    assert_eq!(bench.send(between(1, 7, 8)).ports(), [3]);
}

#[test]
fn no_packet_in_hides_only_that_ports_frames_from_controllers() {
    let mut bench = renumbered("actions=controller");
    configure(&mut bench, 1, PortConfig::NO_PACKET_IN);
    let [hidden, shown] = [1, 2].map(|id| bench.send(from(id)));
    assert_eq!((hidden.packet_ins.len(), shown.packet_ins.len()), (0, 1));
    assert_eq!(hidden.dropped, Some(DropReason::NoPacketIn));
}

#[test]
fn buckets_follow_the_ports_and_groups_that_they_watch() {
    for (buckets, first_choice) in [
        ("ff,bucket=watch_port:b,b,bucket=watch_port:c,c", 2),
        ("ff,bucket=watch_group:2,b,bucket=watch_port:c,c", 2),
        (
            "select,bucket=weight:65535,watch_port:b,b,bucket=watch_port:c,c",
            2,
        ),
        ("ff,bucket=watch_group:3,b,bucket=watch_port:c,c", 3),
    ] {
        let mut bench = renumbered(&format!(
            "group_id=1,type={buckets}\ngroup_id=2,type=ff,bucket=watch_port:b,drop\n\
             group_id=3,type=ff,bucket=watch_group:3,drop,bucket=watch_group:3,drop\nactions=group:1"
        ));
        assert_eq!(bench.send(from(1)).ports(), [first_choice], "{buckets}");
        configure(&mut bench, 2, PortConfig::DOWN);
        assert_eq!(bench.send(from(1)).ports(), [3], "{buckets}");
        for (is_up, sent) in [(false, &[][..]), (true, &[3])] {
            assert!(edit(&mut bench.switch, |tables| tables
                .set_link(PortId(3), is_up)));
            assert_eq!(bench.send(from(1)).ports(), sent, "{buckets}");
        }
    }
}
