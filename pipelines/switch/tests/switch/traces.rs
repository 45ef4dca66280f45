//! A trace follows a packet through its passes, and leaves the switch as it was.

use std::net::IpAddr;

use weir_conntrack::{Nat, NatRange, Outcome, Packet, Request, Tracked, Tracker};
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::{ACK, SYN};
use weir_switch::Tables;
use weir_text::Line;

use crate::bench::{START, tables};

pub fn trace_in(tables: &Tables, text: &str) -> String {
    let line = Line {
        file: "match",
        number: 1,
        text,
    };
    tables.trace_at(&line, START).unwrap().to_string()
}

pub fn trace(flows: &str, text: &str) -> String {
    trace_in(&tables(flows), text)
}

/// The lines that start in one of these ways.
fn lines(report: &str, starts: &[&str]) -> Vec<String> {
    let wanted = |line: &&str| starts.iter().any(|start| line.starts_with(start));
    report.lines().filter(wanted).map(str::to_owned).collect()
}

pub fn results(report: &str) -> Vec<String> {
    lines(report, &["Sent", "Dropped", "Held"])
}

#[test]
fn a_trace_shows_tables_buckets_and_the_result() {
    let flows = "group_id=1,type=all,bucket=mod_nw_tos:8,output:wan,bucket=output:lan,bucket=dmz
        ip,cookie=7 actions=resubmit(,4),dec_ttl,goto_table:1
        table=1 actions=group:1";
    let expected = "\
Packet: udp,in_port=1,nw_ttl=64

table 0: priority=32768,ip cookie=0x7
  resubmit(,4)
    table 4: no match
  dec_ttl
  goto_table:1
    table 1: priority=32768
      group:1
            bucket 0
              mod_nw_tos:8
              output:2
            bucket 1
              output:1
                >> same_port
            bucket 2
              output:3

Megaflow: udp,in_port=1,nw_ttl=64
Actions: set_field:63->nw_ttl,clone(set_field:2->ip_dscp,output:2),output:3
Inspected: yes";
    assert_eq!(trace(flows, "udp"), expected);
}

const GATEWAY: &str = "ip actions=ct(nat,table=1)
    table=1,in_port=1,ct_state=+trk+new,ip actions=ct(commit,nat(src=203.0.113.1)),2
    table=1,in_port=2,ct_state=+trk+est,ct_mark=0,ip actions=1
    table=1,in_port=2,ct_state=+trk+est,ct_mark=7,ip actions=3";

#[test]
fn each_pass_shows_its_packet_its_way_and_its_end() {
    let report = trace(GATEWAY, "tcp,nw_src=10.0.0.1,nw_dst=192.0.2.1,tp_dst=80");
    let id = report
        .split("recirc(")
        .nth(1)
        .unwrap()
        .split(')')
        .next()
        .unwrap();
    let expected = "\
Packet: tcp,in_port=1,nw_src=10.0.0.1,nw_dst=192.0.2.1,nw_ttl=64,tp_src=49152,tp_dst=80,tcp_flags=0x2

Pass 1:
table 0: priority=32768,ip
  ct(table=1,nat)
    >> recirc(ID)

Megaflow: ip,in_port=1
Actions: ct(nat),recirc(ID)
Inspected: not on this pass

Pass 2: recirc_id=ID,tcp,ct_state=+new+trk,in_port=1,nw_src=10.0.0.1,nw_dst=192.0.2.1,nw_ttl=64,\
tp_src=49152,tp_dst=80,tcp_flags=0x2,ct_nw_src=10.0.0.1,ct_nw_dst=192.0.2.1,ct_nw_proto=6,ct_tp_src=49152,ct_tp_dst=80
table 1: priority=32768,ip,ct_state=+new+trk,in_port=1
  ct(commit,nat(src=203.0.113.1))
  output:2

Megaflow: recirc_id=ID,ip,ct_state=+new+trk
Actions: ct(commit,nat(src=203.0.113.1)),output:2
Inspected: yes
Sent to 2: tcp,nw_src=203.0.113.1,nw_dst=192.0.2.1,nw_ttl=64,tp_src=49152,tp_dst=80,tcp_flags=0x2";
    assert_eq!(report.replace(id, "ID"), expected);
}

#[test]
fn the_trackers_fields_are_assumed_where_they_are_given() {
    for (given, result) in [
        ("", "Dropped: table_miss"),
        (",ct_state=+est", "Sent to 1:"),
        (",ct_state=+est+rpl,ct_mark=7", "Sent to 3:"),
    ] {
        let report = trace(GATEWAY, &format!("in_port=2,udp{given}"));
        assert!(
            matches!(&results(&report)[..], [only] if only.starts_with(result)),
            "{report}"
        );
    }
}

#[test]
fn a_packet_of_any_protocol_opens_a_connection_unless_it_is_said_not_to() {
    let flows = "ip actions=ct(table=1)\nipv6 actions=ct(table=1)\ntable=1,ct_state=+new actions=2";
    for packet in [
        "ip",
        "tcp",
        "udp",
        "sctp",
        "icmp",
        "tcp6",
        "udp6",
        "icmp6",
        "udp,ip_frag=first",
    ] {
        let report = trace(flows, packet);
        assert!(results(&report)[0].starts_with("Sent to 2"), "{report}");
    }
    for packet in ["tcp,tcp_flags=syn|ack", "udp,tp_src=0", "icmp,icmp_type=0"] {
        let report = trace(flows, packet);
        assert!(report.contains("ct_state=+inv+trk"), "{report}");
    }
    let report = trace(flows, "udp,ip_frag=later");
    assert_eq!(results(&report), ["Held until the first fragment comes"]);
}

#[test]
fn a_later_pass_has_every_field_that_the_packet_was_given() {
    let flows = "actions=check_pkt_larger(1000)->reg1[0],2";
    for packet in [
        "tcp,dl_vlan=5,dl_vlan_pcp=3,dl_src=02:00:00:00:00:01,dl_dst=02:00:00:00:00:02,nw_src=1.2.3.4,nw_dst=5.6.7.8,nw_tos=16,nw_ecn=1,nw_ttl=9,tp_src=1,tp_dst=2,tcp_flags=ack",
        "udp6,reg0=7,tun_id=5,ipv6_src=1::2,ipv6_dst=3::4,ipv6_label=5,nw_tos=8,tp_src=1,tp_dst=2",
        "sctp,tp_src=1,tp_dst=2",
        "icmp,icmp_type=3,icmp_code=1",
        "icmp6,icmp_type=135,nd_target=1::2,nd_sll=02:00:00:00:00:01",
        "arp,arp_op=2,arp_spa=1.2.3.4,arp_tpa=5.6.7.8,arp_sha=02:00:00:00:00:01,arp_tha=02:00:00:00:00:02",
        "mpls,mpls_label=77,mpls_tc=1,mpls_bos=1,mpls_ttl=9",
        "ip,nw_proto=47,ip_frag=first",
        "dl_type=0x894f,nsh_mdtype=1,nsh_np=3,nsh_ttl=9,nsh_spi=5,nsh_si=6,nsh_c4=7",
        "dl_type=0x88cc",
    ] {
        let report = trace(flows, packet);
        let [first, second] = &lines(&report, &["Packet: ", "Pass 2: "])[..] else {
            panic!("{report}");
        };
        let has = |item| second.split(',').any(|it| it == item);
        assert!(first["Packet: ".len()..].split(',').all(has), "{report}");
    }
}

#[test]
fn a_later_ct_sees_what_an_earlier_one_would_have_committed() {
    let flows =
        "ip actions=ct(commit,nat(dst=192.0.2.9),exec(set_field:7->ct_mark)),ct(nat,table=1)
        table=1,ct_state=+new+dnat,ct_mark=7 actions=2";
    let report = trace(flows, "udp,nw_dst=192.0.2.1");
    assert!(
        results(&report)[0].starts_with("Sent to 2: udp,nw_dst=192.0.2.9,"),
        "{report}"
    );
}

#[test]
fn a_loop_ends_in_its_drop_and_one_that_forks_is_cut_short() {
    let report = trace("ip actions=ct(table=0)", "udp");
    assert_eq!(lines(&report, &["Pass "]).len(), 17);
    assert_eq!(results(&report), ["Dropped: recirculation_loop"]);
    let report = trace("ip actions=ct(table=0),ct(zone=1,table=0)", "udp");
    assert_eq!(lines(&report, &["Pass "]).len(), 64);
    assert!(report.ends_with("still to follow."), "{report}");
}

#[test]
fn copies_are_followed_in_order_and_one_pass_inspects_them() {
    let flows = "ip actions=ct(table=1),ct(zone=1,table=2)\ntable=1 actions=3\ntable=2 actions=2";
    let report = trace(flows, "udp");
    let starts = Vec::from_iter(
        lines(&report, &["Inspected", "Sent"])
            .iter()
            .map(|it| it.replace(": udp", ","))
            .map(|it| it.split(',').next().unwrap().to_owned()),
    );
    let expected = [
        "Inspected: yes",
        "Inspected: already",
        "Sent to 3",
        "Inspected: already",
        "Sent to 2",
    ];
    assert_eq!(starts, expected);
}

#[test]
fn it_finds_a_live_connection_whatever_its_windows_and_changes_nothing() {
    let (tables, public) = (&tables(GATEWAY), IpAddr::from([203, 0, 113, 1]));
    let range = NatRange {
        addresses: Some((public, public)),
        ..NatRange::default()
    };
    let commit = Request {
        commit: true,
        nat: Some(Nat::Src(range)),
        ..Request::default()
    };
    let client = Builder::new(([10, 0, 0, 1], 4000), ([192, 0, 2, 1], 80));
    let server = Builder::new(client.dst, (public, 4000));
    let mut tracker = Tracker::new(tables.conntrack().clone());
    for mut frame in [
        client.tcp(1 << 30, 0, SYN, b""),
        server.tcp(1 << 31, (1 << 30) + 1, SYN | ACK, b""),
    ] {
        let outcome = tracker.track(
            Packet::new(&mut frame[14..]),
            &commit,
            START,
            &mut Tracked::default(),
        );
        assert_eq!(outcome, Outcome::Pass);
    }
    let connections = || Vec::from_iter(tables.conntrack().connections(START));
    let before = connections();

    let packet =
        "in_port=2,tcp,nw_src=192.0.2.1,nw_dst=203.0.113.1,tp_src=80,tp_dst=4000,tcp_flags=rst";
    let report = trace_in(tables, packet);
    assert!(
        results(&report)[0].starts_with("Sent to 1: tcp,nw_src=192.0.2.1,nw_dst=10.0.0.1,"),
        "{report}"
    );
    trace_in(tables, "udp,nw_src=10.0.0.2");
    assert_eq!((before.len(), connections()), (1, before));
}

#[test]
fn it_spends_no_meters_tokens_and_teaches_normal_nothing() {
    let tables =
        tables("meter=1,pktps,band=type=drop,rate=1\nip actions=meter:1,ct(commit),normal");
    for _ in 0..3 {
        let report = trace_in(&tables, "udp,dl_src=02:00:00:00:00:01");
        assert_eq!(results(&report).len(), 3, "{report}");
    }
    assert_eq!(tables.stations(START).count(), 0);
    assert!(tables.flows().all(|it| it.counters.packets() == 0));
}
