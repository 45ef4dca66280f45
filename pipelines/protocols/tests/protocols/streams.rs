//! Messaging, databases and remote desktops.

use weir_stream::Direction::{ToClient, ToServer};

use crate::talk::Step::{Client, Lose, Server};
use crate::talk::{Seen, Talk, prefixed, read_datagrams, read_recording};

/// Asserts that the record of a transaction has each of these pieces, written with `'` for `"`.
#[track_caller]
pub fn assert_logs(seen: &Seen, pieces: &[&str]) {
    let logged = seen.logged.concat().replace('"', "'");
    for piece in pieces {
        assert!(logged.contains(piece), "{piece} is not in {logged}");
    }
}

const CONNECT: &[u8] =
    b"\x10\x1e\0\x04MQTT\x05\xc6\0\x3c\x03\x21\0\x14\0\x02id\0\0\x01w\0\x01m\0\x01u\0\0";
const CONNACK: &[u8] = b"\x20\x03\x01\0\0";

#[test]
fn mqtt_joins_each_packet_to_its_acknowledgements() {
    let seen = read_recording(
        8000,
        &[
            Client(CONNECT),
            Server(CONNACK),
            Client(b"\x34\x08\0\x01t\0\x07\0hi"),
            // The server's identifiers are its own.
            Server(b"\x32\x08\0\x01s\0\x07\0ho\x50\x02\0\x07"),
            Client(b"\x62\x02\0\x07\x40\x03\0\x07\x10"),
            Server(b"\x70\x02\0\x07"),
            Client(b"\x82\x0b\0\x08\0\0\x01a\0\0\x01b\x01"),
            Server(b"\x90\x05\0\x08\0\0\x01"),
        ],
    );
    assert_eq!(seen.len(), 4);
    assert!(seen.iter().all(|seen| seen.events.is_empty()));
    assert_eq!(seen[0].request("mqtt.connect.username"), "u");
    assert_logs(
        &seen[0],
        &[
            "'receive_maximum':20",
            "'will':{'topic':'w','message':'m'}",
            "'session_present':true",
        ],
    );
    assert_eq!(seen[1].request("mqtt.publish.message"), "hi");
    assert_eq!(seen[1].bytes(ToServer, "mqtt.type"), [[3], [6]]);
    assert_eq!(seen[1].bytes(ToClient, "mqtt.type"), [[5], [7]]);
    assert_eq!(seen[2].bytes(ToServer, "mqtt.reason_code"), [[0x10]]);
    assert_eq!(seen[3].request("mqtt.subscribe.topic"), "a|b");
    assert_logs(&seen[3], &["'qos_granted':[0,1]"]);
}

#[test]
fn mqtt_reports_packets_that_are_out_of_place() {
    let seen = read_recording(
        1883,
        &[
            Client(b"\xc0\0"),
            Client(CONNECT),
            Server(CONNACK),
            Client(CONNECT),
            Server(b"\x40\x02\0\x01"),
            Client(b"\x36\x06\0\x01t\0\x01\0\0\0\x30\x01\0\x30\xff\xff\xff\xff"),
        ],
    );
    let events = Vec::from_iter(
        seen.iter()
            .flat_map(|seen| &seen.events)
            .map(|name| &name[5..]),
    );
    assert_eq!(
        events.join(" "),
        "unintroduced_message double_connect missing_publish invalid_qos_level unassigned_msg_type \
         malformed_traffic malformed_traffic"
    );
}

#[test]
fn a_message_is_read_up_to_a_gap_or_the_limit_and_the_next_one_whole() {
    let long = [
        &b"\x30\x80\x80\x80\x01\0\x01l\0"[..],
        &vec![b'x'; (2 << 20) - 4],
    ]
    .concat();
    let seen = Talk::recording(1883)
        .play(&[
            Client(CONNECT),
            Server(CONNACK),
            Client(b"\x30\x0a\0\x01a\0he"),
            Lose(ToServer, 3),
            Client(b"!\x30\x04\0\x01b\0"),
            Lose(ToServer, 9),
            Client(b"the end of something"),
            Client(b"\x30\x04\0\x01c\0"),
            Client(&long),
            Client(b"\x30\x04\0\x01d\0"),
        ])
        .finish();
    let topics = String::from_iter(
        seen[1..]
            .iter()
            .map(|seen| seen.request("mqtt.publish.topic")),
    );
    assert_eq!(topics, "abcld");
    assert_logs(&seen[1], &["'message':'he','truncated':true"]);
    assert!(seen[4].request("mqtt.publish.message").len() < 1 << 20);
}

fn typed(kind: &str, body: &[u8]) -> Vec<u8> {
    [
        kind.as_bytes(),
        &(body.len() as u32 + 4).to_be_bytes(),
        body,
    ]
    .concat()
}

const SSL_REQUEST: &[u8] = b"\0\0\0\x08\x04\xd2\x16\x2f";

#[test]
fn postgres_answers_pipelined_queries_in_order_and_keeps_the_password_out() {
    let ready = typed("Z", b"I");
    let row = typed("D", b"\0\x01\0\0\0\x03abc");
    let seen = read_recording(
        5432,
        &[
            Client(SSL_REQUEST),
            Server(b"N"),
            Client(&typed("", b"\0\x03\0\0user\0ann\0database\0db\0\0")),
            Server(&typed("R", b"\0\0\0\x03")),
            Client(&typed("p", b"secret\0")),
            Server(
                &[
                    typed("R", &[0; 4]),
                    typed("S", b"TimeZone\0UTC\0"),
                    ready.clone(),
                ]
                .concat(),
            ),
            Client(
                &[
                    typed("Q", b"select 1\0"),
                    typed("Q", b"oops\0"),
                    typed("?", b""),
                ]
                .concat(),
            ),
            Server(&[&row[..], &row, &typed("C", b"SELECT 2\0"), &ready].concat()),
            Server(&[typed("E", b"C42601\0\0"), ready].concat()),
        ],
    );
    assert_logs(&seen[0], &["'ssl_accepted':false"]);
    assert_logs(
        &seen[1],
        &["{'user':'ann','optional_parameters':[{'database':'db'}]}"],
    );
    assert_logs(
        &seen[2],
        &[
            "'request':{'password_redacted':true}",
            "[{'time_zone':'UTC'}]",
        ],
    );
    assert_eq!(seen[3].request("pgsql.query"), "select 1");
    assert_logs(
        &seen[3],
        &["'data_rows':2,'data_size':6,'command_completed':'SELECT 2'"],
    );
    assert_logs(&seen[4], &["'oops'", "'code':'42601'"]);
    assert_eq!(seen[5].events, ["pgsql.malformed_request"]);
}

#[test]
fn postgres_hands_over_to_tls() {
    let mut talk = Talk::recording(5432);
    talk.play(&[
        Client(SSL_REQUEST),
        Server(b"S"),
        Client(b"\x16\x03\x01\0\x40\x01\0\0\x3c\x03\x03"),
    ]);
    assert_eq!(talk.protocol(), "tls");
    assert_logs(&talk.seen[0], &["'ssl_accepted':true"]);
}

#[test]
fn rfb_follows_the_handshake_of_either_version() {
    let init = [
        &b"\x04\0\x03\0\x20\x18\0\x01\0\xff\0\xff\0\xff\x10\x08\0\0\0\0"[..],
        &prefixed(4, b"desk"),
    ]
    .concat();
    let (new, old) = (b"RFB 003.008\n", b"RFB 003.003\n");
    let seen = read_recording(
        5901,
        &[
            Server(new),
            Client(new),
            Server(b"\x01\x02"),
            Client(b"\x02"),
            Server(&[0xab; 16]),
            Client(&[0xcd; 16]),
            Server(&[0; 4]),
            Client(b"\x01"),
            Server(&init),
        ],
    );
    assert_eq!(seen[0].response("rfb.name"), "desk");
    assert_logs(
        &seen[0],
        &[
            "'security_type':2,'security_result':'OK'",
            "'response':'cdcd",
            "'width':1024",
        ],
    );
    let seen = read_recording(
        5900,
        &[Server(new), Client(old), Server(b"\0\0\0\0\0\0\0\x02no")],
    );
    assert_logs(&seen[0], &["'server_security_failure_reason':'no'"]);
    let seen = read_recording(
        5900,
        &[
            Server(new),
            Client(new),
            Server(b"\x01\x1e"),
            Client(b"\x1e"),
        ],
    );
    assert_eq!(seen[0].events, ["rfb.unimplemented_security_type"]);
}

fn tpkt(parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    [&[3, 0][..], &(body.len() as u16 + 4).to_be_bytes(), &body].concat()
}

#[test]
fn rdp_logs_the_negotiation_and_then_the_client_or_the_certificates() {
    let request = tpkt(&[b"\x22\xe0\0\0\0\0\0Cookie: mstshash=ann\r\n\x01\0\x08\0\x03\0\0\0"]);
    let confirm = |protocol| tpkt(&[b"\x0e\xd0\0\0\0\0\0\x02\x01\x08\0", &[protocol, 0, 0, 0]]);
    let connect = tpkt(&[
        b"\x02\xf0\x80\x7f\x65\x50Duca\x4c\x01\xc0\x38\0\x04\0\x08\0\0\x04\0\x03\x01\xca\0\0\x09\x04\0\0\x28\x0a\0\0P\0C\0",
        &[0; 28],
        b"\x03\xc0\x14\0\x01\0\0\0rdpdr\0\0\0\0\0\0\0",
    ]);
    let seen = read_recording(
        3389,
        &[Client(&request), Server(&confirm(0)), Client(&connect)],
    );
    assert_logs(&seen[0], &["'cookie':'ann'"]);
    assert_logs(
        &seen[1],
        &["'server_supports':['extended_client_data'],'protocol':'rdp'"],
    );
    assert_logs(
        &seen[2],
        &[
            "'en-US','build':'Windows XP','client_name':'PC'",
            "'channels':['rdpdr']",
        ],
    );

    let certificate = b"\x30\x0b\x30\x09\xa0\x03\x02\x01\x02\x02\x02\x01\xfe";
    let chain = prefixed(3, &prefixed(3, &prefixed(3, certificate)));
    let record = |fragment: &[u8]| [&b"\x16\x03\x03"[..], &prefixed(2, fragment)].concat();
    let records = [record(b"\x02\0\0\0\x0b"), record(&chain)].concat();
    let seen = read_recording(
        3389,
        &[Client(&request), Server(&confirm(2)), Server(&records)],
    );
    assert_logs(&seen[2], &["'x509_serials':['1fe']"]);
}

#[test]
fn the_dht_logs_queries_nodes_and_errors() {
    let messages = [
        (ToServer, &b"d1:ad2:id2:ab4:porti80ee1:q4:ping1:t1:a1:y1:qe"[..]),
        (ToClient, b"d1:rd2:id1:c5:nodes26:00000000000000000000\x0a\0\0\x01\0\x506:valuesl6:\x0a\0\0\x02\0\x51ee1:t1:a1:y1:re"),
        (ToClient, b"d1:eli201e2:noe1:t1:a1:y1:ee"),
        (ToServer, b"d1:ad2:id9:abe"),
        (ToServer, b"d1:ad2:id2:abe1:q4:ping1:y1:qe"),
    ];
    // It has no buffers, so it is parsed only for its record or its event.
    assert!(read_datagrams(6881, &messages).is_empty());
    let mut talk = Talk::recording(6881);
    for (direction, message) in messages {
        talk.datagram(direction, message);
    }
    assert_logs(
        &talk.seen[0],
        &["'request_type':'ping','request':{'id':'6162','port':80}"],
    );
    assert_logs(
        &talk.seen[1],
        &[
            "'ip':'10.0.0.1','port':80",
            "'values':[{'ip':'10.0.0.2','port':81}]",
        ],
    );
    assert_logs(&talk.seen[2], &["'error':{'num':201,'msg':'no'}"]);
    assert_eq!(talk.seen[3].events, ["bittorrent-dht.malformed_packet"]);
    assert!(talk.seen[3].logged.is_empty());
    assert_logs(
        &talk.seen[4],
        &["'transaction_id':'','request_type':'ping'"],
    );
    assert_eq!(talk.seen[4].events, ["bittorrent-dht.malformed_packet"]);
}

#[test]
fn a_weak_signature_counts_only_on_its_port() {
    for (port, step, protocol) in [
        (23, Server(b"\xff\xfd\x18"), "telnet"),
        (24, Server(b"\xff\xfd\x18"), "pending"),
        (1143, Server(b"* OK ready\r\n"), "imap"),
        (1143, Client(b"a1 capability\r\n"), "imap"),
        (102, Client(b"\x03\0\0\x0b\x06\xe0\0\0\0\0\0"), "pending"),
        (
            503,
            Client(b"\0\x01\0\0\0\x06\x01\x03\0\0\0\x01"),
            "pending",
        ),
    ] {
        assert_eq!(
            Talk::new(port).play(&[step]).protocol(),
            protocol,
            "{step:?}"
        );
    }
}

#[test]
fn mqtt_gives_its_version_with_each_transaction_of_the_client() {
    let seen = read_recording(1883, &[Client(b"\x10\x0c\0\x04MQTT\x04\0\0\0\0\0\xc0\0")]);
    assert_eq!(seen[1].bytes(ToServer, "mqtt.protocol_version"), [[4]]);
}
