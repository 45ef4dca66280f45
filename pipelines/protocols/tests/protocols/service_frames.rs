use weir_stream::Direction::ToServer;

use crate::talk::Step::{Client, Server};
use crate::talk::{Marked, Talk, ber, frames, prefixed};

fn assert_marked(found: Vec<Marked>, expected: &[(&str, &[u8])]) {
    assert_eq!(
        Vec::from_iter(found.iter().map(|it| (it.1, &it.2[..]))),
        expected
    );
}

fn of_datagram(port: u16, datagram: &[u8]) -> Vec<Marked> {
    let mut talk = Talk::framing(port);
    talk.datagram(ToServer, datagram);
    talk.frames()
}

#[test]
fn a_dns_message_is_the_same_frame_over_either_transport() {
    let query = b"\0\x01\x01\0\0\x01\0\0\0\0\0\0\x01a\0\0\x01\0\x01";
    assert_marked(
        frames(53, &[Client(&prefixed(2, query))]),
        &[("pdu", query)],
    );
    assert_marked(of_datagram(53, query), &[("pdu", query)]);
    assert_marked(of_datagram(5353, query), &[("pdu", query)]);
}

#[test]
fn sip_has_a_line_headers_and_a_body() {
    let message = b"INVITE sip:a SIP/2.0\r\nTo: a\r\nl: 3\r\n\r\nv=0";
    let expected = [
        ("pdu", &message[..]),
        ("request.line", b"INVITE sip:a SIP/2.0\r\n"),
        ("request.headers", b"To: a\r\nl: 3\r\n"),
        ("request.body", b"v=0"),
    ];
    assert_marked(frames(5060, &[Client(message)]), &expected);
    assert_marked(of_datagram(5060, message), &expected);
}

#[test]
fn an_mqtt_packet_without_data_has_no_frame_of_them() {
    assert_marked(
        frames(1883, &[Client(b"\x30\x04\0\x01tm\xc0\0")]),
        &[
            ("pdu", b"\x30\x04\0\x01tm"),
            ("header", b"\x30\x04"),
            ("data", b"\0\x01tm"),
            ("pdu", b"\xc0\0"),
            ("header", b"\xc0\0"),
        ],
    );
}

#[test]
fn each_ldap_message_and_each_step_of_rfb_is_a_frame() {
    let delete = ber(
        0x30,
        &[&ber(2, &[&[1]]), &ber(0x4a, &[b"cn=someone,dc=test"])],
    );
    let twice = delete.repeat(2);
    assert_marked(frames(389, &[Client(&twice)]), &[("pdu", &delete[..]); 2]);
    assert_marked(of_datagram(389, &twice), &[("pdu", &delete[..]); 2]);
    let version = b"RFB 003.008\n";
    assert_marked(
        frames(
            5900,
            &[Server(version), Client(version), Server(b"\x01\x02")],
        ),
        &[("pdu", version), ("pdu", version), ("pdu", b"\x01\x02")],
    );
}

#[test]
fn ethernet_ip_has_frames_down_to_its_cip_message() {
    let header = [&b"\x6f\0\x10\0"[..], &[0; 20]].concat();
    let data = b"\0\0\0\0\0\0\x01\0\xb2\0\x04\0\x01\x01\x20\x01";
    let message = [&header[..], data].concat();
    assert_marked(
        frames(44818, &[Client(&message)]),
        &[
            ("hdr", &header),
            ("data", data),
            ("pdu", &message),
            ("enip.item", &data[8..]),
            ("cip", &data[12..]),
        ],
    );
}
