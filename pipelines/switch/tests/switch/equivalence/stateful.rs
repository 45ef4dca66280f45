//! The same with the actions that recirculate, and those whose result depends on earlier packets.

use std::net::IpAddr;
use std::sync::Arc;

use fastrand::Rng;
use weir_switch::Field::*;
use weir_switch::{Action, Ct, GroupId, Limits, MeterId, Nat, NatRange, OfPort, Pattern, Slice};

use super::{GROUPS, LAST_TABLE, PORTS, pick};
use crate::bench::{Bench, SMALL};
use crate::model::Model;
use crate::packet::TestPacket;

/// The clock stands still, so the meter passes this many packets and no more.
const TOKENS: u32 = 30;
const POPPING_GROUP: &str =
    "group_id=5,type=all,bucket=pop_mpls:0x0800,resubmit(,2),bucket=output:3";

fn ct(random: &mut Rng, table: u8) -> Action {
    let address = IpAddr::from([192, 0, 2, random.u8(1..=2)]);
    let range = NatRange {
        addresses: Some((address, address)),
        ..NatRange::default()
    };
    let nat = pick(
        random,
        &[
            None,
            Some(Nat::Bare),
            Some(Nat::Src(range)),
            Some(Nat::Dst(range)),
        ],
    );
    let (commit, mask) = (random.bool(), random.u128(1..4));
    let mark = Action::SetField {
        field: CtMark,
        value: random.u128(..) & mask,
        mask,
    };
    let actions = [
        nat.map(|it| Action::Nat(Box::new(it))),
        (commit && random.bool()).then_some(mark),
    ];
    Action::Ct(Box::new(Ct {
        commit,
        zone: match random.u8(..4) {
            0 => weir_switch::CtZone::Field(Slice::new(Reg0, 0, 16).unwrap()),
            zone => weir_switch::CtZone::Number(u16::from(zone) / 3),
        },
        table: (table < LAST_TABLE && random.u8(..4) > 0).then_some(table + 1),
        actions: actions.into_iter().flatten().collect(),
        ..Ct::default()
    }))
}

fn action(random: &mut Rng, table: u8) -> Action {
    let bits = |field, width| Slice::new(field, 0, width).unwrap();
    match random.u8(..24) {
        0..4 => ct(random, table),
        4 => Action::CtClear,
        5..8 => Action::Move {
            from: bits(
                pick(
                    random,
                    &[CtState, CtState, CtMark, CtZone, CtIpv4Src, CtDstPort],
                ),
                8,
            ),
            to: bits(EthSrc, 8),
        },
        8 => Action::CheckPktLarger {
            len: pick(random, &[58, 61, 62, 78]),
            to: bits(Reg0, 1),
        },
        9 => Action::PopMpls(pick(random, &[0x0800, 0x0800, 0x8847])),
        10 if random.bool() => Action::Meter(MeterId(1)),
        11 if table < LAST_TABLE => Action::Group(GroupId(5)),
        12 => Action::Clone(Vec::from_iter((0..3).map(|_| action(random, table)))),
        13..17 => Action::Output(OfPort(random.u16(1..=PORTS))),
        _ => super::action(random, table),
    }
}

fn flow(random: &mut Rng) -> weir_switch::Flow {
    let mut pattern = Pattern::ANY;
    match random.u8(..8) {
        0 => pattern = super::pattern(random),
        1 => pattern.set(EthType, 0x8847, u128::MAX),
        _ => {
            pattern.set(EthType, 0x0800, u128::MAX);
            pattern.set(IpProto, 17, u128::MAX);
            for (field, mask) in [
                (CtState, 0x01),
                (CtState, 0x08),
                (CtState, 0x40),
                (CtMark, 1),
                (Ipv4Src, 1),
                (Reg0, 1),
            ] {
                if random.u8(..3) == 0 {
                    pattern.set(field, random.u128(..), mask);
                }
            }
        }
    }
    // No packet that is not tracked has a state.
    if pattern.get(CtState).0 != 0 {
        pattern.set(CtState, 0x20, 0x20);
    }
    super::flow_with(random, pattern, action)
}

fn packet(random: &mut Rng, model: &Model) -> TestPacket {
    let udp = TestPacket::ipv4(17).with(InPort, random.u16(1..=PORTS).into());
    match (random.u8(..4), random.choice(&model.state.connections)) {
        (0, _) => super::packet(random),
        (1, Some(connection)) => connection.answer(udp),
        _ => (udp
            .with(Ipv4Src, random.u128(1..=3))
            .with(Ipv4Dst, random.u128(8..=9)))
        .with(UdpSrc, random.u128(2000..2003))
        .with(UdpDst, 53),
    }
}

/// Gives the packets that were compared, those that were recirculated, and the connections.
fn run(seed: u64, limits: Limits) -> [usize; 3] {
    let random = &mut Rng::with_seed(seed);
    let definitions =
        format!("{GROUPS}\n{POPPING_GROUP}\nmeter=1 pktps bands=type=drop rate={TOKENS}");
    let (mut tables, mut model) = super::start(random, &definitions, flow);
    model.state.tokens = TOKENS;
    let (mut bench, mut compared, mut recirculated) = (Bench::with(tables.clone(), limits), 0, 0);
    for _ in 0..300 {
        if random.u8(..20) == 0 {
            super::change(random, flow, &mut tables, &mut model);
            bench.switch.install(Arc::new(tables.clone()));
        }
        let packet = packet(random, &model);
        let mut way = model.switch(&packet);
        if way.is_unspecified {
            continue;
        }
        let mut sent = bench.run_passes(packet.frame()).frames;
        sent.sort();
        way.frames.sort();
        let flows = || Vec::from_iter(way.flows.iter().map(|&it| model.flows[it].0.to_string()));
        assert_eq!(sent, way.frames, "seed {seed}: {packet:x?} {:#?}", flows());
        way.flows.iter().for_each(|&it| model.flows[it].1 += 1);
        model.state = way.state;
        compared += 1;
        recirculated += usize::from(way.passes > 0);
    }
    super::assert_counts_agree(&mut bench, &tables, &model);
    [compared, recirculated, model.state.connections.len()]
}

#[test]
fn the_cached_path_equals_a_linear_scan_with_a_list_of_connections() {
    let overflowing = Limits {
        microflows: 8,
        megaflows: 12,
        masks: 3,
        ..SMALL
    };
    let runs =
        Vec::from_iter((0..120).map(|seed| run(seed, [SMALL, overflowing][seed as usize % 2])));
    let totals = [0, 1, 2].map(|kind| runs.iter().map(|run| run[kind]).sum::<usize>());
    // Runs that came to none of these would prove little.
    assert!(
        totals[0] > 20_000 && totals[1] > 3000 && totals[2] > 300,
        "{totals:?}"
    );
}
