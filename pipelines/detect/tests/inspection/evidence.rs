//! What an output's options add to alerts and records.

use std::net::Ipv6Addr;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;
use weir_detect::{Log, Mode, Options, Xff};
use weir_packet::Fragment;
use weir_packet::build::Builder;
use weir_packet::header::ip_proto::UDP;

use crate::format8::{everything, fields, fields_with, rig, rig_with};
use crate::rig::{CLIENT, SERVER, client, response};

const REQUEST: &str = "POST /x HTTP/1.1\r\nx-forwarded-for: 198.51.100.1, [fd00::3]:99\r\nAccept: a\r\n\
    Content-Length: 3\r\n\r\nab\0";

#[test]
fn each_output_shapes_http_in_its_own_way() {
    let (mut extra, mut overwriting) = (everything(), everything());
    let xff = |is_forward| Xff {
        header: "X-Forwarded-For".into(),
        takes_first: is_forward,
        overwrites: is_forward,
    };
    (extra.http.xff, overwriting.http.xff) = (Some(xff(false)), Some(xff(true)));
    (extra.http.body_printable, extra.http.is_brief) = (true, true);
    extra.http.custom_headers.push("accept".into());
    let rule = r#"alert http (http.stat_code; content:"200";)"#;
    let mut rig = rig_with(&[rule], &[Log::Http], Mode::Ids, Options::default(), &extra);
    let mut wire = rig.connect(4000);
    rig.feed(&wire.send(CLIENT, REQUEST));
    rig.feed(&wire.send(SERVER, response("hi")));

    let alert = [
        "/alert/xff",
        "/dest_ip",
        "/http/http_request_body_printable",
    ];
    assert_eq!(
        fields_with(&rig, "alert", &alert, &extra),
        json!([["fd00::3", "10.0.0.1", "ab."]])
    );
    assert_eq!(
        fields_with(&rig, "alert", &alert, &overwriting),
        json!([["198.51.100.1", "198.51.100.1", null]])
    );
    let record = ["/xff", "/src_ip", "/http/status", "/http/request_headers"];
    assert_eq!(
        fields_with(&rig, "http", &record, &extra),
        json!([["fd00::3", "10.0.0.1", null, [{ "name": "Accept", "value": "a" }]]])
    );
    assert_eq!(
        fields_with(&rig, "http", &record, &overwriting),
        json!([[null, "198.51.100.1", 200, null]])
    );
}

#[test]
fn a_payload_says_how_much_is_missing_before_it() {
    let mut rig = rig(&[r#"alert tcp-stream (content:"late";)"#], &[], Mode::Ids);
    let mut wire = rig.connect(4000);
    wire.send(CLIENT, "lost");
    rig.feed(&wire.send(CLIENT, "late"));
    let payloads = fields(rig.finish(), "alert", &["/payload_printable"]);
    assert_eq!(payloads, json!([["[4 bytes missing]late"]]));
}

#[test]
fn the_packet_of_a_joined_datagram_is_the_one_that_was_cut() {
    let mut rig = rig(&["alert udp (dsize:24;)"], &[], Mode::Ids);
    let address = |last| Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, last);
    let from = Builder::new((address(1), 1), (address(2), 2));
    let whole = from.udp(&[7; 24]);
    for (part, offset) in whole[whole.len() - 32..].chunks(16).zip([0, 16]) {
        let more = offset == 0;
        rig.feed(&from.ip(
            UDP,
            Some(Fragment {
                id: 1,
                offset,
                more,
            }),
            part,
        ));
    }
    assert_eq!(
        fields(&rig, "alert", &["/packet", "/src_ip"]),
        json!([[
            BASE64_STANDARD.encode(whole),
            "fd00:0000:0000:0000:0000:0000:0000:0001"
        ]])
    );
}

#[test]
fn a_verdict_says_what_a_reject_has_sent() {
    let mut rig = rig(&[r#"reject udp (content:"a";)"#], &[], Mode::Ips);
    rig.feed(&client(1).udp(b"a"));
    let verdict =
        json!({ "action": "drop", "reject-target": "to_client", "reject": ["icmp-prohib"] });
    assert_eq!(fields(&rig, "alert", &["/verdict"]), json!([[verdict]]));
}
