//! What rules and events say of ends that disagree, and of changes of protocol.

use serde_json::{Value, json};
use weir_detect::{Log, Mode};

use crate::format8::{fields, rig};
use crate::rig::{CLIENT, Rig, SERVER, response};

type Conversation<'a> = &'a [(usize, &'a str)];

const GET: &str = "GET / HTTP/1.1\r\nHost: h\r\n\r\n";
const BANNER: &str = "SSH-2.0-x\r\n";
const NOISE: &str = "~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~";
const HELLO: &str = "\x16\x03\x01\x00\x04\x01\0\0\0";
const STARTTLS: Conversation = &[
    (CLIENT, "EHLO a\r\n"),
    (SERVER, "250 ok\r\n"),
    (CLIENT, "STARTTLS\r\n"),
    (SERVER, "220 go\r\n"),
];

fn play(rig: &mut Rig, conversation: Conversation, segment: usize) {
    let mut wire = rig.connect(4000);
    for &(end, text) in conversation {
        for bytes in text.as_bytes().chunks(segment) {
            rig.feed(&wire.send(end, bytes));
        }
    }
    rig.finish();
}

/// The fields of the `flow` record and the events of detection, which must not depend on the cuts.
fn described(conversation: Conversation) -> (Value, Vec<String>) {
    let [whole, cut] = [1400, 1].map(|segment| {
        let logs = [Log::Flow, Log::Anomaly];
        let mut rig = rig(&["alert udp (dsize:1;)"], &logs, Mode::Ids);
        play(&mut rig, conversation, segment);
        let pointers = ["", "_ts", "_tc", "_orig", "_expected"].map(|it| format!("/app_proto{it}"));
        let mut flows = fields(&rig, "flow", &pointers.each_ref().map(String::as_str));
        let anomalies = fields(&rig, "anomaly", &["/anomaly/layer", "/anomaly/event"]);
        let own = (anomalies.as_array().unwrap().iter()).filter(|it| it[0] == "proto_detect");
        let names = own.map(|it| it[1].as_str().unwrap().replace("APPLAYER_", ""));
        (flows[0].take(), Vec::from_iter(names))
    });
    assert_eq!(whole, cut);
    whole
}

#[test]
fn each_end_is_judged_by_its_own_first_bytes() {
    let ok = response("");
    #[rustfmt::skip]
    let cases: [(Conversation, _, &[&str]); 5] = [
        (&[(CLIENT, GET), (SERVER, &ok)],    json!(["http", null, null, null, null]),     &[]),
        (&[(CLIENT, GET), (SERVER, BANNER)], json!(["http", null, "ssh", null, null]),    &["MISMATCH_PROTOCOL_BOTH_DIRECTIONS"]),
        (&[(CLIENT, GET), (SERVER, NOISE)],  json!(["http", null, "failed", null, null]), &["DETECT_PROTOCOL_ONLY_ONE_DIRECTION"]),
        (&[(CLIENT, NOISE), (SERVER, &ok)],  json!(["http", "failed", null, null, null]), &["DETECT_PROTOCOL_ONLY_ONE_DIRECTION"]),
        (&[(SERVER, &ok), (CLIENT, GET)],    json!(["http", null, null, null, null]),     &["WRONG_DIRECTION_FIRST_DATA"]),
    ];
    for (conversation, protocols, events) in cases {
        let found = described(conversation);
        assert_eq!(found.0, protocols, "{conversation:?}");
        assert_eq!(found.1, events, "{conversation:?}");
    }
}

#[test]
fn a_change_of_protocol_says_what_was_left_and_what_was_agreed_on() {
    let after = |text| described(&[STARTTLS, &[(CLIENT, text)]].concat());
    assert_eq!(
        after(""),
        (json!(["smtp", null, null, null, "tls"]), vec![])
    );
    assert_eq!(
        after(HELLO),
        (json!(["tls", null, null, "smtp", null]), vec![])
    );
    let (protocols, events) = after(BANNER);
    assert_eq!(protocols, json!(["ssh", null, null, "smtp", "tls"]));
    assert_eq!(events, ["NO_TLS_AFTER_STARTTLS", "UNEXPECTED_PROTOCOL"]);
}

#[test]
fn a_tunnel_starts_after_any_spare_line_ends_and_its_handshake_names_the_proxy() {
    let conversation = [
        (CLIENT, "CONNECT h:443 HTTP/1.1\r\n\r\n\n"),
        (SERVER, "HTTP/1.1 200 OK\r\n\r\n\r\n"),
        (CLIENT, HELLO),
    ];
    assert_eq!(
        described(&conversation).0,
        json!(["tls", null, null, "http", null])
    );
    let rules = ["alert tls (app-layer-event:tls.handshake_invalid_length;)"];
    let mut rig = rig(&rules, &[], Mode::Ids);
    play(&mut rig, &conversation, 1400);
    assert_eq!(
        fields(&rig, "alert", &["/tls/from_proto"]),
        json!([["http"]])
    );
}

#[test]
fn rules_ask_about_either_end_and_about_the_protocol_that_was_left() {
    let rules = [
        "alert tcp (app-layer-protocol:http1,to_server; app-layer-protocol:ssh,to_client;)",
        "alert tcp (app-layer-protocol:tls|ssh,either,exact;)",
        "alert tcp (app-layer-protocol:ssh,final;)",
        "alert tcp (app-layer-protocol:smtp,original;)",
        "alert tcp (app-layer-protocol:!http|smtp,either;)",
        "alert tcp (app-layer-protocol:unknown; dsize:>0;)",
        "alert ip (flow:established; app-layer-event:applayer_mismatch_protocol_both_directions;)",
        "alert ip (app-layer-event:applayer_proto_detection_skipped;)",
    ];
    let matching = |conversation: Conversation| {
        let mut rig = rig(&rules, &[], Mode::Ids);
        play(&mut rig, conversation, 1400);
        let mut sids = rig.alerts();
        sids.dedup();
        sids
    };
    assert_eq!(matching(&[(CLIENT, GET), (SERVER, BANNER)]), [1, 2, 7]);
    let secured = [STARTTLS, &[(CLIENT, HELLO)]].concat();
    assert_eq!(matching(&secured), [2, 4, 5, 6]);
    assert_eq!(matching(&[(CLIENT, &NOISE.repeat(1500))]), [5, 6, 8]);
}
