//! What makes a flow in format 8, what it counts, and when it ends.

use serde_json::json;
use weir_detect::{Log, Mode, Options};
use weir_packet::build::Builder;
use weir_packet::checksum;
use weir_packet::header::ip_proto::{ESP, GRE, ICMP, SCTP};
use weir_packet::header::{Ethernet, tcp_flag};

use crate::format8::{everything, fields, rig, rig_with};
use crate::rig::{CLIENT, Wire, client};

fn icmp(from: Builder, kind: u8, body: &[u8]) -> Vec<u8> {
    let mut message = [&[kind, 0, 0, 0, 0, 0, 0, 0], body].concat();
    let sum = checksum::of(&message);
    message[2..4].copy_from_slice(&sum.to_be_bytes());
    from.ip(ICMP, None, &message)
}

#[test]
fn a_protocol_without_flows_meets_a_rule_on_addresses_with_each_packet() {
    let mut rig = rig(&["alert ip ()"], &[Log::Flow], Mode::Ids);
    let igmp = client(0).ip(2, None, &[0x11; 8]);
    rig.passes(&[&igmp, &igmp]);
    assert_eq!(
        fields(rig.finish(), "alert", &["/proto"]),
        json!([["IGMP"], ["IGMP"]])
    );
    assert_eq!(fields(&rig, "flow", &[]), json!([]));
}

#[test]
fn each_spi_each_kind_of_icmp_and_each_pair_of_sctps_ports_has_a_flow() {
    let mut rig = rig(&[], &[Log::Flow], Mode::Ids);
    rig.passes(&[1, 2, 1].map(|spi| client(0).ip(ESP, None, &[0, 0, 0, spi, 0, 0, 0, 1])));
    rig.passes(&[8, 13].map(|kind| icmp(client(0), kind, &[0; 12])));
    rig.feed(&client(0).ip(SCTP, None, &[0, 5, 0, 6, 0, 0, 0, 0, 0, 0, 0, 0]));
    let pointers = ["/spi", "/icmp_type", "/dest_port", "/flow/pkts_toserver"];
    assert_eq!(
        fields(rig.finish(), "flow", &pointers),
        json!([
            [1, null, null, 2],
            [2, null, null, 1],
            [null, 8, null, 1],
            [null, 13, null, 1],
            [null, null, 6, 1]
        ])
    );
    assert_eq!(
        fields(&rig, "flow", &["/community_id"])[4][0],
        "1:TTDu8KNf2rGALH6cmEXG0AriMoE="
    );
}

#[test]
fn the_payload_of_sctp_starts_at_its_first_chunk() {
    let mut rig = rig(
        &[r#"alert sctp (content:"chunk"; startswith;)"#],
        &[],
        Mode::Ids,
    );
    let packet = [&[0, 5, 0, 6, 0, 0, 0, 0, 0, 0, 0, 0], &b"chunk"[..]].concat();
    assert_eq!(rig.alerts_for(&client(0).ip(SCTP, None, &packet)), [1]);
}

#[test]
fn an_icmp_error_counts_in_the_flow_that_it_quotes_and_does_not_establish_it() {
    let (mut rig, datagram) = (rig(&[], &[Log::Flow], Mode::Ids), client(1).udp(b"a"));
    rig.feed(&datagram);
    rig.feed(&icmp(client(0).reversed(), 3, &datagram[Ethernet::LEN..]));
    let flows = fields(
        rig.finish(),
        "flow",
        &["/proto", "/flow/pkts_toclient", "/flow/state"],
    );
    assert_eq!(flows, json!([["UDP", 1, "new"]]));
}

#[test]
fn events_have_a_third_tag_and_the_vlan_of_erspan() {
    let (mut rig, frame) = (rig(&[], &[Log::Flow], Mode::Ids), client(1).udp(b"a"));
    let tags = [1, 10, 100].map(|id| [0x81, 0, 0, id]);
    rig.feed(&[&frame[..12], tags.as_flattened(), &frame[12..]].concat());
    let erspan = [0x10, 0, 0x88, 0xbe, 0, 0, 0, 1, 0x10, 23, 0, 0, 0, 0, 0, 0];
    rig.feed(&client(0).ip(GRE, None, &[&erspan, &frame[..]].concat()));
    assert_eq!(
        fields(rig.finish(), "flow", &["/vlan", "/flow/bytes_toserver"]),
        json!([[[1, 10, 100], frame.len() + 12], [[23], frame.len() + 8]])
    );
}

#[test]
fn each_protocol_has_its_own_time_out() {
    let mut options = Options::default();
    options.timeouts.udp.new = 5;
    let mut rig = rig_with(&[], &[Log::Flow], Mode::Ids, options, &everything());
    for _ in 0..2 {
        rig.feed(&client(1).tcp(1, 0, tcp_flag::SYN, &[]));
        rig.feed(&client(1).udp(b"a"));
        rig.wait(6);
    }
    assert_eq!(
        fields(
            rig.finish(),
            "flow",
            &["/proto", "/flow/reason", "/tcp/state"]
        ),
        json!([
            ["UDP", "timeout", null],
            ["TCP", "shutdown", "syn_sent"],
            ["UDP", "shutdown", null]
        ])
    );
}

#[test]
fn without_midstream_only_packets_meet_rules_until_a_syn_is_seen() {
    let mut options = Options::default();
    options.skips_midstream = true;
    let rules = [
        r#"alert http (http.uri; content:"/x";)"#,
        r#"alert tcp (content:"/x";)"#,
    ];
    let mut rig = rig_with(&rules, &[], Mode::Ids, options, &everything());
    let request = "GET /x HTTP/1.1\r\n\r\n";
    assert_eq!(
        rig.alerts_for(&Wire::new(4000, 1000).send(CLIENT, request)),
        [2]
    );

    rig.feed(&Wire::new(4001, 1000).send(CLIENT, ""));
    let mut wire = rig.connect(4001);
    assert_eq!(rig.alerts_for(&wire.send(CLIENT, request)), [1, 2]);
}
