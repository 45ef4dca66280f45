//! What `pcre` captures and `entropy` measures, in other rules and in events.

use serde_json::json;
use weir_detect::{Log, Mode};

use crate::format8::{fields, rig};
use crate::rig::{CLIENT, Rig, client};

#[test]
fn a_flowvar_lasts_for_its_connection_and_a_pktvar_for_its_packet() {
    let mut rig = Rig::ids(&[
        r#"alert udp (flowvar:user,"dmi";)"#,
        r#"alert udp (pktvar:verb,"USER";)"#,
        r#"alert udp (pcre:"/(?P<pkt_verb>\w+) (?P<flow_user>\w+)/"; content:"!"; noalert;)"#,
    ]);
    assert!(rig.alerts_for(&client(1).udp(b"USER admin")).is_empty());
    assert_eq!(rig.alerts_for(&client(1).udp(b"USER admin!")), [1, 2]);
    assert_eq!(rig.alerts_for(&client(1).udp(b"x")), [1]);
    assert!(rig.alerts_for(&client(2).udp(b"x")).is_empty());
    assert!(rig.alerts_for(&client(1).udp(b"PASS other!")).is_empty());
}

#[test]
fn events_show_what_was_captured_as_text() {
    let rules = [
        r#"alert udp (pcre:"/(\w)(x)?(\S+) (\w+)=(\w+)/, alert:first, flow:none, flow:rest, pkt:key, pkt:value";)"#,
    ];
    let mut rig = rig(&rules, &[Log::Flow], Mode::Ids);
    rig.feed(&client(1).udp(b"ab\x01c k=v"));
    let flowvars = json!([{ "rest": "b.c" }]);
    assert_eq!(
        fields(rig.finish(), "alert", &["/alert/context", "/metadata"]),
        json!([[{ "first": "a" }, { "flowvars": flowvars, "pktvars": [{ "k": "v" }] }]])
    );
    assert_eq!(
        fields(&rig, "flow", &["/metadata"]),
        json!([[{ "flowvars": flowvars }]])
    );
}

#[test]
fn the_default_format_shows_no_captures() {
    let mut rig = Rig::ids(&[r#"alert udp (pcre:"/(a)(b)/, alert:one, flow:two";)"#]);
    rig.feed(&client(1).udp(b"ab"));
    let alert = rig.eve().remove(0);
    assert!(alert["alert"]["context"].is_null() && alert["metadata"].is_null());
}

#[test]
fn an_alert_shows_the_last_entropy_of_each_buffer_even_if_that_rule_failed() {
    let rules = [
        "alert http (http.uri; entropy: value >1;)",
        "alert http (http.uri; entropy: offset 2, value >7;)",
    ];
    let mut rig = rig(&rules, &[], Mode::Ids);
    let mut wire = rig.connect(4000);
    rig.feed(&wire.send(CLIENT, "GET /abc HTTP/1.1\r\n\r\n"));
    assert_eq!(
        fields(&rig, "alert", &["/metadata/entropy"]),
        json!([[{ "http_uri": 1.0 }]])
    );
}
