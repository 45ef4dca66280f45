//! Requests, good and bad.

use weir_switch::{Action, OfPort};

use crate::peer::*;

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
        (message(4, &hex("00001234 00000010")), (1, 3)),
        (
            message(13, &hex("ffffffff fffffffd 0000 000000000000 0102")),
            (1, 12),
        ),
        (applying("001a 0008 88e7 0000"), (2, 0)),
        (applying("0000 0008 00000002"), (2, 1)),
        (applying("ffff 0010 00002320 0099 000000000000"), (2, 3)),
        (applying("0000 0010 00000000 0000 000000000000"), (2, 4)),
        (applying("0016 0008 00000005"), (2, 9)),
        (applying("0019 0010 80001604 01020304 00000000"), (2, 10)),
        (add(1, MATCH_ALL, "0009 0008 00000000"), (3, 0)),
        (add(1, MATCH_ALL, "0006 0008 00000001"), (12, 2)),
        (add(1, MATCH_ALL, "0001 0008 00000000"), (3, 2)),
        (add(1, MATCH_ALL, "0001 0000 00000000"), (3, 7)),
        (add(1, "0000 0004 00000000", ""), (4, 0)),
        (add(1, "0001 00ff 00000000", ""), (4, 1)),
        (add(1, "0001 0010 80007e08 0000000000000001", ""), (4, 6)),
        (add(1, "0001 000c 80000b04 0800ff00 00000000", ""), (4, 8)),
        (add(1, "0001 000a 80001c02 0050 000000000000", ""), (4, 9)),
        (add(1, "0001 0010 80000a02 0800 80000a02 0800", ""), (4, 10)),
        (flow_mod(ADD, [0, 0, 5, 2], MATCH_ALL), (5, 3)),
        (flow_mod(9, [0; 4], MATCH_ALL), (5, 6)),
        (message(GROUP_MOD, &hex("0000 0000 00000001")), (6, 0)),
        (message(GROUP_MOD, &hex("0001 0000 00000002")), (6, 8)),
        (message(GROUP_MOD, &hex("0000 0400 00000002")), (6, 10)),
        (message(9, &hex("0002 0080")), (10, 0)),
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

#[test]
fn a_resume_that_no_pause_has_led_to_is_refused() {
    const STALE: (u16, u16) = (0xffff, 35);
    let resume = "00002320 0000001c 0000 0012 0200000000020200000000010800 000000000000
        0006 000c 80000004 00000001 00000000 0008 0018 00000000 c000 0010 00000000 0000000000000001";
    let mut bench = Bench::new("");
    assert_eq!(bench.refusal(&message(VENDOR, &hex(resume))), STALE);
    assert_eq!(bench.agent.datapath().injected, []);
}
