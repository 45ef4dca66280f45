//! Holds the cached path equal to the model, over random ports, tables, changes and packets.
//!
//! Values come from a few that differ in high and in low bits, so that flows overlap and packets
//! fall just inside and just outside megaflows.

mod stateful;
mod uncached;

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use proptest::prelude::*;
use weir_switch::Field::{self, *};
use weir_switch::{
    Action, Bundle, BundleAlgorithm, Change, Conjunction, Flow, GroupId, HashFields, Limits,
    OfPort, Origin, Pattern, PortId, Ports, Selector, Slice, Tables, check_actions,
};

use crate::bench::{Bench, SMALL, START, source};
use crate::model::Model;
use crate::packet::{TAGGED, TestPacket};

const LAST_TABLE: u8 = 2;
/// Ids go up to this. Numbers go a little higher, so that most of them are some other port's id.
const PORTS: u16 = 4;
const LAST_NUMBER: u16 = PORTS + 2;

const GROUPS: &str = "
    group_id=1,type=all,bucket=output:2,bucket=output:3,mod_vlan_vid:9,mod_nw_dst:1.2.3.4,bucket=4
    group_id=2,type=all,bucket=group:1,dec_ttl,pop_vlan,bucket=mod_dl_src:2:0:0:0:0:9,flood
    group_id=3,type=ff,bucket=watch_port:5,output:5,bucket=watch_port:1,push_mpls:0x8847,output:1
    group_id=4,type=all,bucket=load:1->reg0[0],resubmit(,2),bucket=push_vlan:0x8100,resubmit(,2)";

/// Makes a flow for the tables.
type Maker = fn(&mut Rng) -> Flow;

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

fn value(random: &mut Rng, field: Field) -> u128 {
    let top = 1 << (field.width() - 1);
    match field {
        InPort => random.u16(1..=PORTS).into(),
        EthType => pick(
            random,
            &[
                0x0800, 0x0800, 0x0800, 0x86dd, 0x86dd, 0x0806, 0x88cc, 0x8847,
            ],
        ),
        IpProto => pick(random, &[6, 6, 17, 17, 132, 1, 58]),
        ArpOp => random.u128(1..=2),
        ConjId => random.u128(1..=2),
        ActsetOutput => pick(random, &[2, 3, OfPort::UNSET.0.into()]),
        MplsBos => random.u128(..=1),
        IpTtl | MplsTtl => pick(random, &[1, 2, 64]),
        IpFrag => 0,
        TcpFlags => pick(random, &[0x02, 0x10, 0x12]),
        VlanTci => pick(random, &[0, 0, TAGGED | 5, TAGGED | 0x2005, TAGGED | 6]),
        VlanVid => TAGGED | random.u128(5..=6),
        _ => pick(random, &[0, 1, top, top | 1, top >> 1, top >> 9 | 2]),
    }
}

fn mask(random: &mut Rng, field: Field) -> u128 {
    let full = field.full_mask();
    match random.u8(..4) {
        _ if !field.is_maskable() => full,
        0 => random.u128(..) & full,
        1 | 2 => full & !(full >> pick(random, &[1, 2, 10, field.width() - 1])),
        _ => full,
    }
}

fn packet(random: &mut Rng) -> TestPacket {
    let mut packet = TestPacket::default();
    for &field in Field::ALL.iter().skip_while(|&&field| field != InPort) {
        if is_used(&field) && packet.has(field) {
            packet.fields.insert(field, value(random, field));
        }
    }
    if packet.get(EthType) == 0x8847 {
        packet = packet
            .with(EthType, 0x0800)
            .with(IpProto, 17)
            .with(IpTtl, 9);
        for is_bottom in [true, false].into_iter().take(random.usize(1..=2)) {
            let label = value(random, MplsLabel) << 12
                | u128::from(is_bottom) << 8
                | value(random, MplsTtl);
            packet.labels.push((0x8847, label as u32));
        }
    }
    if let Some(&tci @ TAGGED..) = packet.fields.get(&VlanTci) {
        packet
            .tags
            .push((pick(random, &[0x8100, 0x88a8]), tci as u16));
    }
    packet
}

fn is_used(field: &Field) -> bool {
    let others = "reg ct_ tun_ nd_ nsh_ packet_type dp_hash skb_";
    !others.split(' ').any(|it| field.name().starts_with(it)) || matches!(field, Reg0 | Reg15)
}

fn pattern(random: &mut Rng) -> Pattern {
    let mut pattern = Pattern::ANY;
    for &field in Field::ALL.iter().filter(|field| is_used(field)) {
        let percent = match field {
            EthType | IpProto => 70,
            Ipv4Src | Ipv4Dst | Ipv6Src | Ipv6Dst | TcpDst | UdpSrc | UdpDst | VlanTci => 25,
            InPort | MplsLabel | MplsBos => 25,
            ConjId => 15,
            VlanVid | VlanPcp => 0,
            _ => 4,
        };
        if pattern.has(field) && random.u8(..100) < percent {
            pattern.set(field, value(random, field), mask(random, field));
        }
    }
    pattern
}

fn action(random: &mut Rng, table: u8) -> Action {
    let usable = |field: &Field| {
        is_used(field) && !matches!(field, VlanTci | InPort | ArpOp | MplsBos | ActsetOutput)
    };
    let fields = Vec::from_iter(Field::ALL.iter().copied().filter(usable));
    let slice = |random: &mut Rng| {
        let field = pick(random, &fields);
        Slice::new(field, random.u16(..=u16::from(field.width()) / 2 - 1), 2).unwrap()
    };
    match random.u8(..40) {
        0..4 => Action::Output(OfPort(random.u16(1..=LAST_NUMBER))),
        4 => Action::Output(pick(random, &[OfPort::IN_PORT, OfPort::FLOOD, OfPort::ALL])),
        5..9 if table < LAST_TABLE => Action::Resubmit {
            port: OfPort::IN_PORT,
            table: Some(random.u8(table + 1..=LAST_TABLE)),
        },
        9 => Action::Group(GroupId(
            random.u32(1..=if table < LAST_TABLE { 4 } else { 3 }),
        )),
        10 => Action::PushVlan(0x88a8),
        11 => Action::PopVlan,
        12 => Action::DecTtl,
        13 | 14 => {
            let field = pick(random, &[VlanVid, VlanPcp, Ipv4Src, IpDscp, IpTtl, TcpDst]);
            let value = random.u64(1..7);
            Action::Modify { field, value }
        }
        15..18 => Action::Move {
            from: slice(random),
            to: slice(random),
        },
        18 => Action::Load {
            to: slice(random),
            value: random.u64(..4),
        },
        19..23 => port_action(random),
        23 | 24 => Action::Push(slice(random)),
        25 | 26 => Action::Pop(slice(random)),
        27 | 28 => Action::Clone(Vec::from_iter((0..3).map(|_| action(random, table)))),
        29..34 => rarer_action(random),
        _ => {
            let field = pick(random, &fields);
            let mask = mask(random, field);
            let value = value(random, field) & mask;
            Action::SetField { field, value, mask }
        }
    }
}

fn rarer_action(random: &mut Rng) -> Action {
    let [port, other] = [(); 2].map(|()| OfPort(random.u16(1..=LAST_NUMBER)));
    match random.u8(..8) {
        0 => Action::Exit,
        1 | 2 => Action::PushMpls(0x8847),
        3 => Action::DecMplsTtl,
        4 => Action::OutputTruncated { port, max_len: 50 },
        5 => Action::Note(vec![1]),
        6 => Action::Enqueue { port, queue: 1 },
        _ => Action::Bundle(Box::new(Bundle {
            fields: HashFields::EthSrc,
            basis: 0,
            algorithm: BundleAlgorithm::ActiveBackup,
            members: vec![port, other],
            to: Slice::new(Reg15, 0, 16).filter(|_| random.bool()),
        })),
    }
}

/// An action that treats a port's number as data.
fn port_action(random: &mut Rng) -> Action {
    let mut low_bits = [InPort, Reg0].map(|field| Slice::new(field, 0, 3).unwrap());
    random.shuffle(&mut low_bits);
    let ([from, to], value) = (low_bits, random.u16(..=LAST_NUMBER).into());
    match random.u8(..3) {
        0 => Action::Move { from, to },
        1 => Action::Load { to, value },
        _ => Action::OutputTo(from),
    }
}

fn flow(random: &mut Rng) -> Flow {
    let pattern = pattern(random);
    flow_with(random, pattern, action)
}

fn flow_with(random: &mut Rng, pattern: Pattern, action: fn(&mut Rng, u8) -> Action) -> Flow {
    let (table, mut actions) = (random.u8(..=LAST_TABLE), Vec::new());
    let mut add = |action| {
        actions.push(action);
        if check_actions(&actions, Some((table, &pattern))).is_err() {
            actions.pop();
        }
    };
    if random.u8(..4) == 0 && pattern.get(ConjId).1 == 0 {
        for _ in 0..random.u8(1..=2) {
            let (id, clause, clauses) = (random.u32(1..=2), random.u8(..2), 2);
            add(Action::Conjunction(Conjunction {
                id,
                clause,
                clauses,
            }));
        }
    }
    (0..random.u8(..8)).for_each(|_| add(action(random, table)));
    match random.u8(..12) {
        0 => add(Action::ClearActions),
        1..5 => add(Action::WriteActions(Vec::from_iter(
            (0..2).map(|_| action(random, LAST_TABLE)),
        ))),
        _ => {}
    }
    if table < LAST_TABLE && random.bool() {
        add(Action::WriteMetadata { value: 1, mask: 3 });
        add(Action::GotoTable(table + 1));
    }
    Flow {
        table,
        priority: random.u16(..6),
        pattern,
        actions,
        ..Flow::default()
    }
}

fn add_port(random: &mut Rng, tables: &mut Tables, model: &mut Model) {
    let is_free = |number: &u16| !model.ports.values().any(|taken| taken == number);
    let number = pick(random, &Vec::from_iter((1..=LAST_NUMBER).filter(is_free)));
    let id = tables.add_port(&format!("p{number}"), Some(OfPort(number)));
    model.ports.insert(id.unwrap().0, number);
}

fn change_port(random: &mut Rng, tables: &mut Tables, model: &mut Model) {
    let id = random.u16(1..=PORTS);
    match model.ports.remove(&id) {
        Some(_) => tables.remove_port(PortId(id)).unwrap(),
        None => add_port(random, tables, model),
    }
}

fn change(random: &mut Rng, flow: Maker, tables: &mut Tables, model: &mut Model) {
    let change = if model.flows.is_empty() || random.u8(..3) > 0 {
        let flow = flow(random);
        model.add(flow.clone());
        Change::AddFlow(flow)
    } else {
        let (flow, _) = model.flows.remove(random.usize(..model.flows.len()));
        Change::DeleteFlows(Selector::exactly(&flow))
    };
    tables.apply(change, Origin::Controller, START).unwrap();
}

/// `definitions` are the groups and meters.
fn start(random: &mut Rng, definitions: &str, flow: Maker) -> (Tables, Model) {
    let mut tables = Tables::parse(&source(definitions), Ports::default(), START).unwrap();
    let mut model = Model::default();
    (0..PORTS).for_each(|_| add_port(random, &mut tables, &mut model));
    model.groups = tables.groups().map(|entry| entry.group.clone()).collect();
    (0..random.u8(..120)).for_each(|_| change(random, flow, &mut tables, &mut model));
    (tables, model)
}

fn assert_counts_agree(bench: &mut Bench, tables: &Tables, model: &Model) {
    bench.settle();
    assert_eq!(tables.flow_count(), model.flows.len());
    for (flow, packets) in &model.flows {
        let counted = tables.counterpart(flow).unwrap().counters.packets();
        assert_eq!(counted, *packets, "{flow}");
    }
}

fn run(seed: u64, limits: Limits) {
    let random = &mut Rng::with_seed(seed);
    let (mut tables, mut model) = start(random, GROUPS, flow);
    let mut bench = Bench::with(tables.clone(), limits);
    let mut spare = Arc::new(tables.clone());
    let known = Vec::from_iter((0..40).map(|_| packet(random)));

    for _ in 0..8 {
        let mut packets = Vec::from_iter((0..30).map(|_| packet(random)));
        packets.extend(known.iter().cloned());
        let frames = Vec::from_iter(packets.iter().map(TestPacket::frame));
        let decisions = bench.decide(&frames);
        for place in Vec::from_iter(packets.iter().flat_map(|p| model.switch(p).flows)) {
            model.flows[place].1 += 1;
        }
        // The decisions wait, as they do for a verdict, while the tables change.
        for _ in 0..pick(random, &[0, 1, 1, 2, 3]) {
            (0..pick(random, &[1, 1, 1, 40]))
                .for_each(|_| change(random, flow, &mut tables, &mut model));
            if random.u8(..8) == 0 {
                change_port(random, &mut tables, &mut model);
            }
            Arc::make_mut(&mut spare).catch_up_with(&tables);
            spare = bench.switch.install(spare);
        }
        bench.now = bench.now + Duration::from_millis(pick(random, &[0, 0, 100, 6000]));
        bench.switch.housekeep(bench.now);
        for ((decision, frame), packet) in decisions.into_iter().zip(frames).zip(&packets) {
            let sent = bench.execute(decision, frame);
            assert_eq!(sent.frames, model.switch(packet).frames, "{packet:x?}");
        }
    }
    assert_counts_agree(&mut bench, &tables, &model);
    assert_eq!(bench.metric("weir_lookups_total", &[]), 8 * 70);
}

proptest! {
    #![proptest_config(crate::seeded(40))]

    #[test]
    fn the_cached_path_equals_a_linear_scan(seed: u64) {
        run(seed, SMALL);
    }

    #[test]
    fn so_it_does_with_caches_that_overflow(
        seed: u64,
        microflows in 0..32usize,
        megaflows in 1..48usize,
        masks in 0..6usize,
    ) {
        run(seed, Limits { microflows, megaflows, masks, ..SMALL });
    }
}
