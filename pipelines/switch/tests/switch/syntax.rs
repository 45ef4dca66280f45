//! Reading and printing flow files.

use proptest::prelude::*;
use weir_switch::Tables;

use crate::bench::{START, ports, source, tables};

fn printed(text: &str) -> String {
    let tables = tables(text);
    let flows = tables.flows().map(|entry| entry.flow.to_string());
    String::from_iter(
        tables
            .groups()
            .map(|entry| entry.group.to_string())
            .chain(flows),
    )
}

/// Each as someone might write it, and as weir prints it.
const SPELLINGS: [(&str, &str); 17] = [
    (
        " cookie=0x2a, duration=1.5s, table=3, n_packets=0, n_bytes=0, idle_timeout=9, idle_age=1, \
         send_flow_rem priority=5,tcp,in_port=\"vm-1\",tp_dst=80 actions=output:wan,NORMAL # dumped",
        "cookie=0x2a, table=3, idle_timeout=9, send_flow_rem priority=5,tcp,in_port=4,tp_dst=80 \
         actions=output:2,NORMAL",
    ),
    (
        "add priority=010 tp_src=0x400/0xfc00 nw_proto=17 eth_type=0x800 ip_dst=10.1.2.3/8 action=dmz",
        "table=0, priority=8,udp,nw_dst=10.0.0.0/8,tp_src=0x400/0xfc00 actions=output:3",
    ),
    (
        "arp,nw_src=1.2.3.4/255.0.255.0,nw_proto=2,dl_vlan=0xffff,actions=",
        "table=0, priority=32768,arp,vlan_tci=0x0000/0x1fff,arp_spa=1.0.3.0/255.0.255.0,arp_op=2 actions=drop",
    ),
    (
        "icmp6,icmp_type=135,ipv6_dst=ff02::/16,dl_vlan_pcp=3,dl_vlan=9,nw_tos=32,actions=flood",
        "table=0, priority=32768,icmp6,dl_vlan=9,dl_vlan_pcp=3,ipv6_dst=ff02::/16,ip_dscp=8,icmpv6_type=135 actions=FLOOD",
    ),
    (
        "tcp6,tcp_flags=+syn-ack,ip_frag=not_later,reg3[4..7]=2,dl_src=*,actions=controller(max_len=9)",
        "table=0, priority=32768,tcp6,reg3=0x20/0xf0,nw_frag=not_later,tcp_flags=+syn-ack actions=CONTROLLER:9",
    ),
    (
        "tcp,tcp_flags=syn|ack,actions=resubmit(wan,2),resubmit:3,resubmit(,4),output:NXM_NX_REG1[0..15]",
        "table=0, priority=32768,tcp,tcp_flags=0x12 actions=resubmit(2,2),resubmit:3,resubmit(,4),output:reg1[0..15]",
    ),
    (
        "ip,actions=load:0x5->NXM_NX_REG0[8..15],move:NXM_OF_IP_SRC[]->reg2,set_field:8->nw_tos",
        "table=0, priority=32768,ip actions=load:0x5->reg0[8..15],move:ip_src[]->reg2[],set_field:2->ip_dscp",
    ),
    (
        "actions=push_vlan:0x8100,set_field:4106->vlan_vid,strip_vlan,mod_vlan_vid:7,bypass",
        "table=0, priority=32768 actions=push_vlan:0x8100,set_field:4106->vlan_vid,pop_vlan,mod_vlan_vid:7,set_field:0x1->pkt_mark",
    ),
    (
        "actions=mod_dl_src:2:0:0:0:0:A,mod_nw_tos:32,mod_tp_dst:53,dec_ttl,in_port",
        "table=0, priority=32768 actions=mod_dl_src:02:00:00:00:00:0a,mod_nw_tos:32,mod_tp_dst:53,dec_ttl,IN_PORT",
    ),
    (
        "actions=apply_actions(2),clear_actions,write_actions(3),write_metadata:1/0xff,goto_table:1",
        "table=0, priority=32768 actions=output:2,clear_actions,write_actions(output:3),write_metadata:0x1/0xff,goto_table:1",
    ),
    (
        "NXST_FLOW reply (xid=0x4):\n# a comment\n\nactions=group:4\ngroup add group_id=4,type=indirect,bucket=2",
        "group_id=4,type=indirect,bucket=actions=output:2table=0, priority=32768 actions=group:4",
    ),
    (
        " group_id=1,type=select,bucket=bucket_id:0,weight:5,actions=output:2,bucket=drop",
        "group_id=1,type=select,bucket=weight:5,actions=output:2,bucket=actions=drop",
    ),
    (
        "cookie=-1,packet_type=(0,0),ip,nw_tos=9,metadata=1/-1,xreg1=0x500000000/0xf00000000,\
         actions=note:0001.ff,dec_ttl(0,0),set_nw_ttl:3,output:4294967290",
        "cookie=0xffffffffffffffff, table=0, priority=32768,ip,reg2=0x5/0xf,metadata=0x1,ip_dscp=2 \
         actions=note:00.01.ff,dec_ttl(0,0),mod_nw_ttl:3,NORMAL",
    ),
    (
        "ip actions=load:0x2e->NXM_OF_IP_TOS[2..7],set_field:8/0x8->nw_tos,load:1->OXM_OF_PKT_REG1[32]",
        "table=0, priority=32768,ip actions=load:0x2e->nw_tos[2..7],set_field:0x2/0x2->ip_dscp,load:0x1->xreg1[32]",
    ),
    (
        "table=255,ip6,nw_proto=6,tcp_flags=syn|0x10,dl_vlan=1 actions=set_field:5->dl_vlan,resubmit(2,255)",
        "table=0, priority=32768,tcp6,dl_vlan=1,tcp_flags=0x12 actions=set_field:4101->vlan_vid,resubmit:2",
    ),
    (
        "ip actions=ct(commit,nat(src=0.0.0.0)),ct(commit,nat(dst=10.0.0.1:0))",
        "table=0, priority=32768,ip actions=ct(commit,nat(src)),ct(commit,nat(dst=10.0.0.1))",
    ),
    (
        "type=select,group_id=1,bucket=output:2,weight=5",
        "group_id=1,type=select,bucket=weight:5,actions=output:2",
    ),
];

#[test]
fn spellings_are_read_and_what_is_printed_reads_back() {
    for (written, expected) in SPELLINGS {
        assert_eq!(printed(written), expected);
        assert_eq!(
            printed(&expected.replace("table=0, priority=32768 actions=group", "\nactions=group")),
            expected
        );
    }
}

#[test]
fn an_error_is_shown_in_its_place_with_its_cause() {
    let cases = [
        (
            "nw_dts=1.2.3.4 actions=2",
            "nw_dts",
            "did you mean `nw_dst`?",
        ),
        (
            "tp_dst=80 actions=2",
            "tp_dst=80",
            "add `tcp`, `udp` or `sctp`",
        ),
        (
            "ipv6,nw_src=1.2.3.4 actions=2",
            "nw_src=1.2.3.4",
            "add `ip`",
        ),
        (
            "ip,nw_dst=1.2.3.256 actions=2",
            "1.2.3.256",
            "an IPv4 address",
        ),
        ("ip,nw_dst=1.2.3.4/33 actions=2", "33", "from 0 to 32"),
        ("ip,nw_ttl=1/1 actions=2", "1/1", "cannot have a mask"),
        ("priority=65536 actions=2", "65536", "from 0 to 65535"),
        ("table=254 actions=2", "254", "from 0 to 253"),
        (
            "tun_erspan_ver=1 actions=2",
            "tun_erspan_ver",
            "does not support the field",
        ),
        ("in_port=wna actions=2", "wna", "did you mean `wan`?"),
        ("tcp", "tcp", "has no actions"),
        (
            "actions=ct(commit,zone=1),2",
            "ct(commit,zone=1)",
            "matches `ip` or `ipv6`",
        ),
        (
            "actions=debug_slow",
            "debug_slow",
            "does not support the action `debug_slow`",
        ),
        (
            "ip actions=ct(commit,nat(src=1.2.3.4:0-9))",
            "ct(commit,nat(src=1.2.3.4:0-9))",
            "does not start at zero",
        ),
        ("actions=ouput:2", "ouput", "did you mean `output`?"),
        ("actions=2,drop", "drop", "the only action"),
        ("actions=resubmit(,1", "resubmit(,1", "not closed"),
        ("actions=goto_table:0", "goto_table:0", "a later table"),
        ("actions=goto_table:1,2", "2", "plain actions come first"),
        (
            "actions=set_field:1.1.1.1->ip_dst",
            "set_field:1.1.1.1->ip_dst",
            "matches `ip`",
        ),
        (
            "actions=set_field:4101->vlan_vid",
            "set_field:4101->vlan_vid",
            "push_vlan",
        ),
        ("actions=load:256->reg0[0..7]", "256", "from 0 to 255"),
        (
            "actions=move:reg0[]->metadata[]",
            "reg0[]->metadata[]",
            "32 bits into 64",
        ),
        ("actions=group:3", "actions=group:3", "no group 3"),
        (
            "group_id=1,type=ff,bucket=watch_port:flood,2",
            "flood",
            "a real port",
        ),
    ];
    for (line, place, words) in cases {
        let file = source(&format!("actions=2\n{line}"));
        let errors = Tables::parse(&file, ports(), START).expect_err(line);
        let [error] = &errors[..] else {
            panic!("{errors:?}")
        };
        assert_eq!((error.line, &error.text[error.span.clone()]), (2, place));
        assert!(error.to_string().contains(words), "{error}");
    }
}

proptest! {
    #![proptest_config(crate::seeded(1500))]

    #[test]
    fn a_damaged_line_is_refused_or_prints_as_what_it_was_read_as(
        which in 0..10usize,
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..3usize, "[,=:()/\"\\[\\].0-9xé> -]?"), 1..3),
    ) {
        let mut text = Vec::from_iter(SPELLINGS[which].0.chars());
        for (place, removed, added) in edits {
            let start = place.index(text.len() - 2);
            text.splice(start..start + removed, added.chars());
        }
        match Tables::parse(&source(&String::from_iter(text)), ports(), START) {
            Err(errors) => prop_assert!(errors[0].to_string().starts_with("test.flows:1: ")),
            Ok(read) => for entry in read.flows() {
                let again = tables(&entry.flow.to_string());
                prop_assert_eq!(&again.flows().next().unwrap().flow, &entry.flow);
            },
        }
    }
}

#[test]
fn ports_can_be_worked_out_from_the_flows() {
    let flows = "in_port=\"vm-1\" actions=output:wan,3,output:reg0,output:p2,normal # output:old";
    let ports = weir_switch::Ports::mentioned_in(&[flows, "in_port=4"]);
    assert_eq!(ports.names(), ["p1", "p2", "p3", "p4", "vm-1", "wan"]);
    assert!(Tables::parse(&source(flows), ports, START).is_ok());
}
