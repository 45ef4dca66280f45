//! The fields and records that Suricata 8's format adds.

use serde_json::{Value, json};
use weir_detect::{EveFormat, EveOptions, Log, Mode, Options, Provenance, Settings};
use weir_packet::build::Builder;
use weir_packet::header::ip_proto;

use crate::rig::{CLIENT, Rig, SERVER, client, engine};

pub fn everything() -> EveOptions {
    let mut eve = EveOptions::new(EveFormat::V8);
    (eve.payload_printable, eve.packet, eve.ethernet, eve.verdict) = (true, true, true, true);
    eve
}

pub fn rig(rules: &[&str], logs: &[Log], mode: Mode) -> Rig {
    rig_with(rules, logs, mode, Options::default(), &everything())
}

pub fn rig_with(
    rules: &[&str],
    logs: &[Log],
    mode: Mode,
    mut options: Options,
    eve: &EveOptions,
) -> Rig {
    let settings = Settings {
        logs: logs.to_vec(),
        mode,
        ..Settings::default()
    };
    let mut rig = Rig::with(engine(rules), settings);
    options.parsing.format = EveFormat::V8;
    options.provide_for(eve);
    rig.inspector.set_options(options);
    rig
}

/// For each event of `kind`, the values at `pointers`.
pub fn fields(rig: &Rig, kind: &str, pointers: &[&str]) -> Value {
    fields_with(rig, kind, pointers, &everything())
}

pub fn fields_with(rig: &Rig, kind: &str, pointers: &[&str], eve: &EveOptions) -> Value {
    let events = rig.events.iter().filter(|event| event.kind() == kind);
    Value::from_iter(events.map(|event| {
        let mut line = Vec::new();
        (event.append_eve(&mut line, Provenance::default(), eve)).unwrap();
        let event: Value = serde_json::from_slice(&line).unwrap();
        Value::from_iter(pointers.iter().map(|it| event.pointer(it).cloned()))
    }))
}

#[test]
fn an_alert_shows_its_stream_and_its_variables_and_only_the_transaction_that_its_rule_read() {
    let rules = [
        r#"alert http (http.uri; content:"/x"; flowbits:set,seen; flowbits:set,traffic/id/x; flowint:n,+,2;)"#,
        r#"alert tcp (content:"/x HTTP";)"#,
    ];
    let mut rig = rig(&rules, &[], Mode::Ids);
    let mut wire = rig.connect(4000);
    rig.feed(&wire.send(CLIENT, "GET /x"));
    rig.feed(&wire.send(CLIENT, " HTTP/1.1\r\n\r\n"));
    let (request, variables) = (
        "GET /x HTTP/1.1\r\n\r\n",
        json!({ "flowbits": ["seen"], "flowints": { "n": 2 } }),
    );
    let pointers = [
        "/payload_printable",
        "/stream",
        "/metadata",
        "/traffic/id",
        "/ts_progress",
        "/http/url",
    ];
    assert_eq!(
        fields(&rig, "alert", &pointers),
        json!([
            [request, 1, null, null, null, null],
            [request, 1, variables, ["x"], "request_complete", "/x"]
        ])
    );
}

#[test]
fn an_alert_in_a_tunnel_names_the_carrier_and_has_the_inner_packet() {
    let mut rig = rig(&[r#"alert udp (content:"a"; dsize:1;)"#], &[], Mode::Ids);
    let inner = [&[8, 0, 0, 0, 0, 0, 1, 0], &client(1).udp(b"a")[..]].concat();
    rig.feed(&Builder::new(([172, 16, 0, 1], 5000), ([172, 16, 0, 2], 4789)).udp(&inner));
    let pointers = [
        "/tunnel/src_ip",
        "/tunnel/depth",
        "/pkt_src",
        "/packet_info/linktype_name",
        "/stream",
    ];
    assert_eq!(
        fields(&rig, "alert", &pointers),
        json!([["172.16.0.1", 1, "vxlan encapsulation", "RAW", 0]])
    );
}

#[test]
fn the_records_of_a_ping_have_both_types_and_a_netflow_for_each_direction() {
    let mut rig = rig(&[], &[Log::Flow, Log::Netflow], Mode::Ids);
    let echo = [8, 0, 0xf7, 0xff, 0, 0, 0, 0];
    let reply = [0, 0, 0xff, 0xff, 0, 0, 0, 0];
    rig.feed(&client(0).ip(ip_proto::ICMP, None, &echo));
    rig.feed(&client(0).ip(ip_proto::ICMP, None, &echo));
    rig.feed(&client(0).reversed().ip(ip_proto::ICMP, None, &reply));
    rig.finish();
    let types = fields(&rig, "flow", &["/icmp_type", "/response_icmp_type"]);
    assert_eq!(types, json!([[8, 0]]));
    assert_eq!(
        fields(
            &rig,
            "netflow",
            &["/src_ip", "/netflow/pkts", "/netflow/min_ttl"]
        ),
        json!([["10.0.0.1", 2, 64], ["192.0.2.7", 1, 64]])
    );
}

#[test]
fn a_flow_remembers_the_protocol_that_it_switched_from() {
    let mut rig = rig(&[], &[Log::Flow, Log::Http], Mode::Ids);
    let mut wire = rig.connect(4000);
    rig.feed(&wire.send(CLIENT, "CONNECT h:22 HTTP/1.1\r\n\r\n"));
    rig.feed(&wire.send(SERVER, "HTTP/1.1 200 OK\r\n\r\n"));
    rig.feed(&wire.send(CLIENT, "SSH-2.0-x\r\n"));
    let protocols = fields(rig.finish(), "flow", &["/app_proto", "/app_proto_orig"]);
    assert_eq!(protocols, json!([["ssh", "http"]]));
}

#[test]
fn a_block_has_a_drop_record_with_its_packets_headers_beside_its_alert() {
    let mut rig = rig(&[r#"drop udp (content:"a";)"#], &[Log::Drop], Mode::Ips);
    rig.feed(&client(1).udp(b"a"));
    assert_eq!(
        fields(&rig, "alert", &["/verdict/action"]),
        json!([["drop"]])
    );
    assert_eq!(
        fields(&rig, "drop", &["/drop/len", "/drop/udplen", "/drop/reason"]),
        json!([[29, 9, "rules"]])
    );
}

#[test]
fn a_parsers_event_is_logged_once() {
    let mut rig = rig(&[], &[Log::Anomaly], Mode::Ids);
    let mut wire = rig.connect(4000);
    rig.feed(&wire.send(CLIENT, "SSH-2.0-x\r\n"));
    rig.feed(&wire.send(SERVER, format!("SSH-2.0-{}\r\n", "x".repeat(300))));
    rig.feed(&wire.send(CLIENT, "\0"));
    assert_eq!(
        fields(
            rig.finish(),
            "anomaly",
            &["/src_port", "/anomaly/app_proto", "/anomaly/event"]
        ),
        json!([[4000, "ssh", "long_banner"]])
    );
}

#[test]
fn an_arp_packet_is_logged() {
    let mut rig = rig(&[], &[Log::Arp], Mode::Ids);
    let (mac, header) = ([2, 0, 0, 0, 0, 1], [8, 6, 0, 1, 8, 0, 6, 4, 0, 1]);
    let asker = [&mac[..], &[10, 0, 0, 1]].concat();
    rig.feed(
        &[
            &[255; 6][..],
            &mac,
            &header,
            &asker,
            &[0; 6],
            &[10, 0, 0, 2],
        ]
        .concat(),
    );
    assert_eq!(
        fields(
            &rig,
            "arp",
            &["/arp/opcode", "/arp/src_mac", "/arp/dest_ip"]
        ),
        json!([["request", "02:00:00:00:00:01", "10.0.0.2"]])
    );
}

#[test]
fn an_alert_on_the_bytes_of_a_datagram_describes_its_message() {
    let mut rig = rig(&[r#"alert tftp (content:"boot";)"#], &[], Mode::Ids);
    let client = Builder::new(([10, 0, 0, 1], 4000), ([10, 0, 0, 2], 69));
    rig.feed(&client.udp(b"\0\x01boot\0octet\0"));
    assert_eq!(fields(&rig, "alert", &["/tftp/file"]), json!([["boot"]]));
}
