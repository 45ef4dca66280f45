use serde_json::json;
use weir_stream::Direction::{ToClient, ToServer};

use crate::talk::Step::Client;
use crate::talk::{Talk, prefixed, read, read_datagrams, record_datagrams};

const QUERY: &[u8] = b"\0\x07\x01\0\0\x01\0\0\0\0\0\0\x04Weir\x04test\0\0\x01\0\x01";
const ANSWER: &[u8] = b"\0\x07\x81\x80\0\x01\0\x02\0\0\0\0\x04Weir\x04test\0\0\x01\0\x01\
    \xc0\x0c\0\x05\0\x01\0\0\0\x3c\0\x04\x01a\xc0\x11\xc0\x27\0\x01\0\x01\0\0\0\x3c\0\x04\x0a\0\0\x09";

#[test]
fn dns_gives_the_question_and_logs_the_answer() {
    let seen = read_datagrams(53, &[(ToServer, QUERY), (ToClient, ANSWER)]);
    assert_eq!(seen[0].request("dns.query"), "Weir.test");
    assert_eq!(
        seen[0].context,
        r#"{"dns":{"query":[{"type":"query","id":7,"rrname":"Weir.test","rrtype":"A","tx_id":0,"opcode":0}]}}"#
    );
    assert_eq!(
        seen[1].context,
        concat!(
            r#"{"dns":{"answer":{"version":2,"type":"answer","id":7,"flags":"8180","qr":true,"rd":true,"ra":true,"#,
            r#""opcode":0,"rrname":"Weir.test","rrtype":"A","rcode":"NOERROR","answers":["#,
            r#"{"rrname":"Weir.test","rrtype":"CNAME","ttl":60,"rdata":"a.test"},"#,
            r#"{"rrname":"a.test","rrtype":"A","ttl":60,"rdata":"10.0.0.9"}],"#,
            r#""grouped":{"CNAME":["a.test"],"A":["10.0.0.9"]}}}}"#
        )
    );
}

#[test]
fn dns_is_read_over_tcp_and_on_other_ports_but_not_in_its_look_alikes() {
    for port in [53, 5300] {
        let seen = read(port, &[Client(&prefixed(2, QUERY).repeat(2))]);
        assert_eq!(
            [seen[0].request("dns.query"), seen[1].request("dns.query")],
            ["Weir.test"; 2]
        );
    }
    assert_eq!(read_datagrams(5300, &[(ToServer, QUERY)]).len(), 1);
    assert_eq!(read_datagrams(5355, &[(ToServer, QUERY)]).len(), 0);
}

#[test]
fn a_name_that_points_at_itself_is_malformed() {
    let looping = [&QUERY[..12], b"\x01a\xc0\x0c\0\x01\0\x01"].concat();
    assert_eq!(
        read_datagrams(53, &[(ToServer, QUERY), (ToServer, &looping)])[1].events,
        ["dns.malformed_data", "dns.infinite_loop"]
    );
}

#[test]
fn an_answer_seen_first_puts_the_roles_right() {
    let mut talk = Talk::new(53);
    talk.datagram(ToClient, ANSWER);
    talk.datagram(ToServer, QUERY);
    assert_eq!(talk.seen[1].request("dns.query"), "Weir.test");
}

/// A response to `QUERY` with one record of each of these types, the last two in the later sections.
fn response(records: &[(u8, &[u8])]) -> Vec<u8> {
    let header = [0, 7, 0x84, 3, 0, 1, 0, records.len() as u8 - 2, 0, 1, 0, 1];
    let record = |&(kind, data): &(u8, &[u8])| {
        [
            &[0xc0, 12, 0, kind, 0, 1, 0, 0, 0, 9][..],
            &prefixed(2, data),
        ]
        .concat()
    };
    [
        &header[..],
        &QUERY[12..],
        &Vec::from_iter(records.iter().flat_map(record)),
    ]
    .concat()
}

const RECORDS: [(u8, &[u8]); 6] = [
    (33, b"\0\x01\0\x02\x13\xc4\x03sip\xc0\x11"),
    (16, b"\x01a\x01b"),
    (28, b"\xfe\x80\0\0\0\0\0\0\0\0\0\0\0\0\0\x01"),
    (44, b"\x01\x02\xab\xcd"),
    (
        6,
        b"\x02ns\xc0\x11\x02me\xc0\x11\0\0\0\x01\0\0\0\x02\0\0\0\x03\0\0\0\x04\0\0\0\x05",
    ),
    (41, b"\0\x0a\0\x01\xff"),
];

#[test]
fn every_section_of_a_response_is_inspected_and_recorded() {
    let seen = record_datagrams(53, &[(ToServer, QUERY), (ToClient, &response(&RECORDS))]);
    assert_eq!(
        seen[0].record()["dns"],
        json!({"version": 3, "type": "request", "tx_id": 0, "id": 7, "flags": "100", "rd": true, "opcode": 0,
            "rcode": "NOERROR", "queries": [{"rrname": "Weir.test", "rrtype": "A"}]})
    );
    let dns = &seen[1].record()["dns"];
    assert_eq!(
        dns["grouped"],
        json!({"SRV": [{"priority": 1, "weight": 2, "port": 5060, "name": "sip.test"}], "TXT": ["a", "b"],
            "AAAA": ["fe80:0000:0000:0000:0000:0000:0000:0001"],
            "SSHFP": [{"fingerprint": "ab:cd", "algo": 1, "type": 2}]})
    );
    assert_eq!(dns["rcode"], "NXDOMAIN");
    assert_eq!(dns["authorities"][0]["soa"]["minimum"], 5);
    assert_eq!(
        dns["additionals"][0]["opt"],
        json!([{"code": 10, "data": "ff"}])
    );
    assert_eq!(seen[1].response("dns.authorities.rrname"), "Weir.test");
    assert_eq!(
        seen[1]
            .response("dns.response.rrname")
            .replace("Weir.test", ""),
        "||sip.test|||||ns.test|"
    );
    assert_eq!(
        seen[1].bytes(ToClient, "dns.rrtype"),
        [33, 16, 28, 44].map(u32::to_be_bytes)
    );
}

#[test]
fn a_fault_is_named_after_its_section_or_its_name() {
    let whole = response(&RECORDS);
    let named = |name: Vec<u8>| [&QUERY[..12], &name, b"\0\0\x01\0\x01"].concat();
    let messages = [
        (ToServer, QUERY),
        (ToClient, &whole[..whole.len() - 1]),
        (ToServer, &named(prefixed(1, &[b'a'; 63]).repeat(20))),
        (ToServer, &named(b"\x01a".repeat(200))),
    ];
    let events = Vec::from_iter(
        read_datagrams(53, &messages)
            .into_iter()
            .filter_map(|seen| seen.events.last().copied()),
    );
    assert_eq!(
        events,
        [
            "dns.invalid_additionals",
            "dns.name_too_long",
            "dns.too_many_labels"
        ]
    );
}

#[test]
fn multicast_dns_has_buffers_and_a_record_of_its_own() {
    let seen = record_datagrams(5353, &[(ToServer, QUERY), (ToClient, &response(&RECORDS))]);
    assert_eq!(seen[0].request("mdns.queries.rrname"), "Weir.test");
    assert_eq!(seen[0].request("dns.query"), "-");
    assert!(
        seen[1]
            .response("mdns.response.rrname")
            .contains("sip.test")
    );
    let mdns = &seen[1].record()["mdns"];
    assert_eq!(mdns["flags"], json!(["aa"]));
    assert_eq!(
        mdns["answers"][1],
        json!({"rrname": "Weir.test", "txt": ["a", "b"]})
    );
}
