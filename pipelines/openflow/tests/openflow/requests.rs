//! Requests, good and bad.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed};
use weir_switch::{Action, Field, OfPort, Pattern};

use crate::peer::*;

const ACTIONS: &str = "
    tcp,dl_vlan=3,dl_vlan_pcp=2,tcp_flags=+syn,ip_frag=no,reg3=4/4 \
        actions=load:5->reg0[3..9],move:ip_src[0..3]->reg1[4..7],set_field:1/1->reg2,bypass,\
        output:reg0[0..15],resubmit:2,resubmit(,4),controller(reason=no_match),controller:5
    ipv6,vlan_tci=0x2000/0x2000,ipv6_src=2001:db8::/32 \
        actions=set_field:::1/::ff->ipv6_dst,push_vlan:0x88a8,pop_vlan,dec_ttl,mod_nw_ttl:3,normal
    arp,in_port=controller \
        actions=load:2->arp_op,clear_actions,write_actions(flood),write_metadata:1/3,goto_table:9";

/// The messages that would add the flows of a dump.
fn flow_mods_of_dump(bench: &mut Bench) -> Vec<Vec<u8>> {
    let mut flow_mods = Vec::new();
    for (_, part) in bench.ask(&dump_request()) {
        let mut rest = &part[8..];
        while let [high, low, ..] = *rest {
            let flow = rest
                .split_off(..usize::from(u16::from_be_bytes([high, low])))
                .unwrap();
            let head = add(u16::from_be_bytes([flow[12], flow[13]]), "", "");
            flow_mods.push(message(FLOW_MOD, &[&head[8..], &flow[48..]].concat()));
        }
    }
    flow_mods
}

#[test]
fn every_field_and_action_comes_back_from_a_dump_as_it_went_in() {
    let protocols = [
        (0x0800, 6),
        (0x0800, 17),
        (0x0800, 132),
        (0x0800, 1),
        (0x86dd, 58),
        (0x0806, 1),
    ];
    let mut flows = ACTIONS.to_owned();
    for (field, priority) in Field::ALL.iter().copied().zip(0..) {
        let mut patterns = protocols.iter().map(|&(eth_type, protocol)| {
            let mut pattern = Pattern::ANY;
            pattern.set(Field::EthType, eth_type, u128::MAX);
            pattern.set(Field::IpProto, protocol, u128::MAX);
            pattern
        });
        let mut pattern = patterns.find(|pattern| pattern.has(field)).unwrap();
        if pattern.get(field).1 == 0 {
            pattern.set(field, 1, field.full_mask());
        }
        flows += &format!("\npriority={priority},{pattern} actions=2");
    }
    let (mut original, mut copy) = (Bench::new(&flows), Bench::new(""));
    copy.tell(&flow_mods_of_dump(&mut original).concat());
    let (mut sent, mut received) = (original.contents(), copy.contents());
    sent.sort();
    received.sort();
    assert_eq!((received.len(), received), (3 + Field::ALL.len(), sent));
}

#[test]
fn a_bad_message_gets_its_error_and_changes_nothing() {
    let applying = |action: &str| {
        let length = 8 + hex(action).len();
        add(
            1,
            MATCH_ALL,
            &format!("0004 {length:04x} 00000000 {action}"),
        )
    };
    let cases = [
        (message(99, &[]), (1, 1)),
        ([&[1], &message(BARRIER, &[])[1..]].concat(), (1, 0)),
        (message(BARRIER, &[0; 8]), (1, 6)),
        (message(FLOW_MOD, &[0; 20]), (1, 6)),
        (message(MULTIPART, &hex("0063 0000 00000000")), (1, 2)),
        (
            message(MULTIPART, &hex("0004 0000 00000000 00000009 00000000")),
            (1, 11),
        ),
        (message(4, &hex("00002320 00000010")), (1, 3)),
        (
            message(13, &hex("ffffffff fffffffd 0000 000000000000 0102")),
            (1, 12),
        ),
        (applying("0013 0008 8847 0000"), (2, 0)),
        (applying("0000 0008 00000002"), (2, 1)),
        (applying("ffff 0010 00002320 0023 000000000000"), (2, 3)),
        (applying("0000 0010 00000000 0000 000000000000"), (2, 4)),
        (applying("0016 0008 00000005"), (2, 9)),
        (applying("0019 0010 80001604 01020304 00000000"), (2, 10)),
        (add(1, MATCH_ALL, "0009 0008 00000000"), (3, 0)),
        (add(1, MATCH_ALL, "0006 0008 00000001"), (3, 1)),
        (add(1, MATCH_ALL, "0001 0008 00000000"), (3, 2)),
        (add(1, MATCH_ALL, "0001 0000 00000000"), (3, 7)),
        (add(1, "0000 0004 00000000", ""), (4, 0)),
        (add(1, "0001 00ff 00000000", ""), (4, 1)),
        (add(1, "0001 0010 80004c08 0000000000000001", ""), (4, 6)),
        (add(1, "0001 000c 80000b04 0800ff00 00000000", ""), (4, 8)),
        (add(1, "0001 000a 80001c02 0050 000000000000", ""), (4, 9)),
        (add(1, "0001 0010 80000a02 0800 80000a02 0800", ""), (4, 10)),
        (flow_mod(ADD, [0, 0, 5, 2], MATCH_ALL), (5, 3)),
        (flow_mod(9, [0; 4], MATCH_ALL), (5, 6)),
        (message(GROUP_MOD, &hex("0000 0000 00000001")), (6, 0)),
        (message(GROUP_MOD, &hex("0001 0000 00000002")), (6, 8)),
        (message(GROUP_MOD, &hex("0000 0400 00000002")), (6, 10)),
        (message(9, &hex("0001 0080")), (10, 0)),
    ];
    let mut bench = Bench::new("group_id=1,type=all\npriority=5,arp actions=2");
    for (bytes, error) in cases {
        assert_eq!(bench.refusal(&bytes), error, "{bytes:02x?}");
    }
    assert!(bench.agent.datapath().published.is_empty());
    assert_eq!(bench.ask(&message(BARRIER, &[])), [(BARRIER + 1, vec![])]);
}

#[test]
fn changes_that_arrive_together_are_published_once_and_before_a_packet_out() {
    let mut bench = Bench::new("");
    let packet_out = hex(&format!(
        "ffffffff 00000001 0010 000000000000 0000 0010 fffffff9 {:016x} {:028x}",
        0, 9
    ));
    bench.tell(
        &[
            add(1, MATCH_ALL, ""),
            add(2, MATCH_ARP, ""),
            message(13, &packet_out),
        ]
        .concat(),
    );
    let workers = bench.agent.datapath();
    assert_eq!(
        Vec::from_iter(workers.published.iter().map(|t| t.flow_count())),
        [2]
    );
    let (in_port, actions, frame) = &workers.injected[0];
    assert_eq!(
        (in_port.0, &actions[..], frame.len()),
        (1, &[Action::Output(OfPort::TABLE)][..], 14)
    );
}

#[test]
fn a_bundle_takes_effect_whole_or_not_at_all() {
    let bundle = |kind: u32, rest: &[u8]| {
        message(
            4,
            &[&hex(&format!("4f4e4600 {kind:08x} 00000001")), rest].concat(),
        )
    };
    let added = |inner: Vec<u8>| bundle(2301, &[&[0; 4], &inner[..]].concat());
    let commit = bundle(2300, &hex("0004 0000"));
    let mut bench = Bench::new("actions=2");

    bench.tell(&added(flow_mod(DELETE, [0; 4], MATCH_ALL)));
    bench.tell(&added(add(
        1,
        MATCH_ALL,
        "0004 0010 00000000 0016 0008 00000005",
    )));
    assert_eq!(bench.refusal(&commit), (0xffff, 2313));
    bench.tell(&added(flow_mod(DELETE, [0; 4], MATCH_ALL)));
    bench.tell(&added(add(1, MATCH_ARP, OUTPUT_2)));
    assert!(bench.agent.datapath().published.is_empty());
    assert_eq!(bench.ask(&commit)[0].0, 4);
    assert_eq!(
        bench.contents(),
        ["table=0, priority=1,arp actions=output:2"]
    );
    assert_eq!(bench.agent.datapath().published.len(), 1);
}

proptest! {
    #![proptest_config(Config {
        cases: 300,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    /// What is accepted must also survive as text, which is how it is saved.
    #[test]
    fn a_damaged_message_is_refused_or_makes_a_flow_that_can_be_dumped_and_saved(
        damage in prop::collection::vec((any::<Index>(), prop_oneof![0..8u8, any::<u8>()]), 20),
    ) {
        let mut bench = Bench::new("");
        for flow_mod in flow_mods_of_dump(&mut Bench::new(ACTIONS)) {
            for (place, byte) in &damage {
                let mut damaged = flow_mod.clone();
                damaged[4 + place.index(flow_mod.len() - 4)] = *byte;
                prop_assert!(bench.ask(&damaged).iter().all(|reply| reply.0 == ERROR));
            }
        }
        prop_assert_eq!(flow_mods_of_dump(&mut bench).len(), bench.contents().len());
        prop_assert_eq!(Bench::new(&bench.contents().join("\n")).contents(), bench.contents());
    }
}
