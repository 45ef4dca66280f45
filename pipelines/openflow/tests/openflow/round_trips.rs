//! In every version, a dump can be sent back as it is, and the same dump comes out after a restart.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};
use tempfile::TempDir;
use weir_switch::{Action, Field, Flow, Pattern, Slice, check_actions};

use crate::peer::*;

/// The fields that Open vSwitch, too, keeps off the wire.
const WITHOUT_CODE: [Field; 3] = [Field::SkbPriority, Field::TunTos, Field::TunTtl];

const DEFINITIONS: &str = "group_id=1,type=all\nmeter=1,pktps,band=type=drop,rate=1\n";

/// Each of the `tun_metadata` fields gets an option of 16 bytes.
const MAPPINGS: &str = "00002320 00000018 0000 000000000000
    0102 00 10 0000 0000  0102 01 10 0001 0000  0102 02 10 0002 0000  0102 03 10 0003 0000";

pub fn switch(flows: &str, version: u8) -> Bench {
    let mut bench = Bench::new(&format!("{DEFINITIONS}{flows}"));
    bench.tell(&message(VENDOR, &hex(MAPPINGS)));
    bench.connect_in(version);
    bench
}

pub fn every_flow() -> &'static str {
    include_str!("every.flows")
}

fn word(bytes: &[u8], at: usize) -> usize {
    u16::from_be_bytes([bytes[at], bytes[at + 1]]).into()
}

/// The messages that would add the flows of a dump, but for their cookies, timeouts and flags.
pub fn flow_mods_of_dump(bench: &mut Bench, version: u8) -> Vec<Vec<u8>> {
    let nicira = "ffff 0000 00002320 00000000 00000000 ffff 0000 ff 000000";
    let (request, heading) = match version {
        V10 => (message(16, &hex(nicira)), 16),
        _ => (dump_request(), 8),
    };
    let mut flow_mods = Vec::new();
    for (_, part) in bench.ask(&in_version(version, request)) {
        let mut rest = &part[heading..];
        while !rest.is_empty() {
            let flow = rest.split_off(..word(rest, 0)).unwrap();
            flow_mods.push(in_version(version, flow_mod_of(flow, version)));
        }
    }
    flow_mods.sort();
    flow_mods
}

fn flow_mod_of(flow: &[u8], version: u8) -> Vec<u8> {
    let priority = word(flow, if version == V15 { 6 } else { 12 });
    let head = &add(priority as u16, "", "")[8..];
    match version {
        V10 => {
            let (zeros, length) = ("0".repeat(28), word(flow, 18));
            let head = format!(
                "00002320 0000000d {zeros} {priority:04x} ffffffff ffff 0000 {length:04x} 000000000000"
            );
            message(VENDOR, &[&hex(&head), &flow[48..]].concat())
        }
        V15 => {
            let after = |at| at + word(flow, at + 2).next_multiple_of(8);
            let (pattern, instructions) = (&flow[24..after(24)], &flow[after(after(24))..]);
            message(FLOW_MOD, &[head, pattern, instructions].concat())
        }
        _ => message(FLOW_MOD, &[head, &flow[48..]].concat()),
    }
}

fn flows_of(bench: &Bench) -> Vec<Flow> {
    let mut flows = Vec::from_iter(bench.agent.tables().flows().map(|it| it.flow.clone()));
    flows.sort_by_key(|flow| flow.priority);
    flows
}

fn assert_round_trip(flows: &str, version: u8) {
    let folder = TempDir::new().unwrap();
    let saving = || {
        let mut bench = switch("", version);
        let path = folder.path().join("flows");
        bench.agent.keep_flows_in(&path, START).unwrap();
        bench
    };
    let (mut original, mut copy) = (switch(flows, version), saving());
    let sent = flow_mods_of_dump(&mut original, version);
    sent.iter().for_each(|flow_mod| copy.tell(flow_mod));
    let patterns = |bench| Vec::from_iter(flows_of(bench).into_iter().map(|flow| flow.pattern));
    assert_eq!(patterns(&copy), patterns(&original), "version {version}");
    for mut bench in [copy, saving()] {
        let received = flow_mods_of_dump(&mut bench, version);
        assert_eq!(received.len(), sent.len());
        for (received, sent) in received.iter().zip(&sent) {
            assert!(
                received == sent,
                "{sent:02x?} came back as\n{received:02x?}"
            );
        }
    }
}

#[test]
fn every_action_reads_back_in_every_version() {
    (VERSIONS.into_iter()).for_each(|version| assert_round_trip(every_flow(), version));
}

/// A pattern that has the prerequisites of a field.
fn having(field: Field) -> Pattern {
    use Field::*;
    let protocols = [
        [0x0800, 6, 0],
        [0x0800, 17, 0],
        [0x0800, 132, 0],
        [0x0800, 1, 0],
        [0x86dd, 58, 135],
        [0x86dd, 58, 136],
        [0x0806, 1, 0],
        [0x8847, 0, 0],
        [0x894f, 0, 0],
    ];
    let with_protocol = |values: [u128; 3]| {
        let mut pattern = Pattern::ANY;
        let given = [EthType, IpProto, Icmp6Type].into_iter().zip(values);
        (given.filter(|it| it.1 != 0)).for_each(|(it, value)| pattern.set(it, value, u128::MAX));
        if values[2] != 0 {
            pattern.set(Icmp6Code, 0, u128::MAX);
        }
        pattern.set(CtState, 0x21, 0x21);
        pattern.set(VlanTci, 0x1000, 0x1000);
        pattern
    };
    let mut patterns = [Pattern::ANY]
        .into_iter()
        .chain(protocols.map(with_protocol));
    let is_enough = |it: &Pattern| it.has(field) && (field != VlanPcp || it.get(VlanTci).0 != 0);
    patterns.find(is_enough).unwrap()
}

fn fields_on_the_wire() -> Vec<Field> {
    let all = Field::ALL.iter().chain(Field::ALIASES).copied();
    // These two have values of their own, which `every.flows` tries.
    let is_plain = |it: &Field| ![Field::IpTos, Field::PacketType].contains(it);
    Vec::from_iter(all.filter(|it| !WITHOUT_CODE.contains(it) && is_plain(it)))
}

#[test]
fn every_field_reads_back_in_every_version() {
    let flow = |(priority, field): (usize, Field)| {
        let mut pattern = having(field);
        if pattern.get(field).1 == 0 {
            pattern.set(field, 1, field.full_mask());
        }
        format!("priority={priority},{pattern} actions=2\n")
    };
    let flows = String::from_iter(fields_on_the_wire().into_iter().enumerate().map(flow));
    (VERSIONS.into_iter()).for_each(|version| assert_round_trip(&flows, version));
}

/// A flow that matches some bits of a field, and tries every way to read and to set some.
fn flow_on(field: Field, [value, mask]: [u128; 2], [low, width]: [Index; 2]) -> Flow {
    let mut pattern = having(field);
    let mask = match field.is_maskable() && field != Field::IpFrag {
        true => (mask | 1) & field.full_mask(),
        false => field.full_mask(),
    };
    let value = match field {
        Field::IpFrag => 1,
        Field::CtState => value & mask & 0xff,
        Field::InPort | Field::ActsetOutput => value & 0x7fff,
        _ => value & mask,
    };
    if pattern.get(field).1 == 0 {
        pattern.set(field, value, mask);
    }
    let bits = usize::from(Slice::from(field).width());
    let low = low.index(bits);
    let width = 1 + width.index((bits - low).min(64)) as u16;
    let to = Slice::new(field, low as u16, width).unwrap();
    let from = Slice::new(Field::Xxreg1, 3, width).unwrap();
    let mut actions = vec![
        Action::SetField { field, value, mask },
        Action::Load {
            to,
            value: ((value & to.mask()) >> low) as u64,
        },
        Action::Move { from, to },
        Action::Push(to),
        Action::Pop(to),
        Action::OutputTo(to),
    ];
    actions.retain(|it| check_actions(std::slice::from_ref(it), Some((0, &pattern))).is_ok());
    Flow {
        pattern,
        actions,
        ..Flow::default()
    }
}

proptest! {
    #![proptest_config(Config {
        cases: 40,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn any_bits_of_any_field_read_back(
        version in select(&VERSIONS[..]),
        draws in prop::collection::vec(
            (select(fields_on_the_wire()), any::<[u128; 2]>(), any::<[Index; 2]>()),
            1..100,
        ),
    ) {
        let line = |((field, bits, slice), priority)| {
            format!("{}\n", Flow { priority, ..flow_on(field, bits, slice) })
        };
        assert_round_trip(&String::from_iter(draws.into_iter().zip(0..).map(line)), version);
    }
}
