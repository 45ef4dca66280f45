//! Kerberos and LDAP.

use serde_json::json;
use weir_stream::Direction::{ToClient, ToServer};

use crate::talk::Step::{Client, Server};
use crate::talk::{Talk, ber, prefixed, read, read_datagrams, read_recording, record_datagrams};

#[test]
fn kerberos_gives_its_principals_and_errors() {
    let member = |number: u8, parts: &[&[u8]]| ber(0xa0 | number, &[&ber(0x30, parts)]);
    let principal = |number, names: &[&[u8]]| member(number, &[&member(1, names)]);
    let body = member(
        4,
        &[
            &principal(1, &[b"\x1b\x03ann"]),
            &principal(3, &[b"\x1b\x06krbtgt\x1b\x01R"]),
        ],
    );
    let request = ber(0x6a, &[&ber(0x30, &[b"\xa1\x03\x02\x01\x05", &body])]);
    let error = ber(0x7e, &[&ber(0x30, &[b"\xa6\x03\x02\x01\x19"])]);
    let seen = read_datagrams(88, &[(ToServer, &request), (ToClient, &error)]);
    assert_eq!(
        [seen[0].request("krb5.cname"), seen[0].request("krb5.sname")],
        ["ann", "krbtgt|R"]
    );
    assert_eq!(
        seen[1].bytes(ToClient, "krb5_err_code"),
        [25u32.to_be_bytes()]
    );
    assert_eq!(read(88, &[Client(&prefixed(4, &request))]), seen[..1]);

    let sealed = |number, kind| member(number, &[&[0xa0, 3, 2, 1, kind]]);
    let ticket = ber(
        0xa5,
        &[&ber(
            0x61,
            &[&ber(
                0x30,
                &[&principal(2, &[b"\x1b\x01s\x1b\x01h"]), &sealed(3, 18)],
            )],
        )],
    );
    let reply = ber(
        0x6b,
        &[&ber(0x30, &[b"\xa3\x03\x1b\x01R", &ticket, &sealed(6, 23)])],
    );
    let seen = record_datagrams(
        88,
        &[(ToServer, &request), (ToClient, &error), (ToClient, &reply)],
    );
    let error = &seen[1].record()["krb5"];
    assert_eq!(
        [&error["failed_request"], &error["error_code"]],
        ["KRB_AS_REQ", "KDC_ERR_PREAUTH_REQUIRED"]
    );
    assert_eq!(
        seen[2].record()["krb5"],
        json!({"msg_type": "KRB_AS_REP", "cname": "<empty>", "realm": "R", "sname": "s/h", "encryption": "rc4-hmac",
            "weak_encryption": true, "ticket_encryption": "aes256-cts-hmac-sha1-96", "ticket_weak_encryption": false})
    );
    assert_eq!(seen[2].events, ["krb5.weak_encryption"]);
}

const SUCCESS: &[u8] = b"\x0a\x01\0\x04\0\x04\0";

fn ldap(id: u8, operation: u8, body: &[&[u8]]) -> Vec<u8> {
    ber(0x30, &[&[2, 1, id], &ber(0x60 | operation, body)])
}

fn search(id: u8) -> Vec<u8> {
    ldap(id, 3, &[b"\x04\x04dc=a\x0a\x01\x02\x0a\x01\0\x02\x01\0\x02\x01\0\x01\x01\0\x87\x02cn\x30\x06\x04\x04mail"])
}

fn entry(id: u8) -> Vec<u8> {
    ldap(
        id,
        4,
        &[b"\x04\x04cn=b\x30\x0d\x30\x0b\x04\x04mail\x31\x03\x04\x01x"],
    )
}

#[test]
fn ldap_pairs_responses_with_requests_by_their_numbers() {
    let requests = [
        ldap(1, 0, &[b"\x02\x01\x03\x04\x02me\x80\x06secret"]),
        search(2),
    ]
    .concat();
    let responses = [
        entry(2),
        ldap(1, 1, &[SUCCESS]),
        ldap(2, 5, &[b"\x0a\x01\x04\x04\0\x04\x03cut"]),
        ldap(9, 9, &[SUCCESS]),
    ]
    .concat();
    let steps = [Client(&requests), Server(&responses)];
    let seen = read_recording(389, &steps);
    assert_eq!(
        [
            seen[0].request("ldap.request.dn"),
            seen[1].request("ldap.request.attribute_type")
        ],
        ["me", "mail"]
    );
    assert_eq!(
        [
            seen[1].response("ldap.responses.dn"),
            seen[1].response("ldap.responses.message")
        ],
        ["cn=b|", "cut"]
    );
    assert_eq!(
        seen[1].bytes(ToClient, "ldap.responses.count"),
        [2_u32.to_be_bytes()]
    );
    assert_eq!(seen[2].events, ["ldap.request_not_found"]);

    assert!(!seen[0].logged[0].contains("secret"));
    let ldap = &seen[1].record()["ldap"];
    assert_eq!(
        ldap["request"]["search_request"]["filter"],
        json!({"type": "present", "value": "cn"})
    );
    assert_eq!(
        ldap["responses"][0]["search_result_entry"]["attributes"],
        json!([{"type": "mail", "values": ["x"]}])
    );
    assert_eq!(
        ldap["responses"][1]["search_result_done"]["result_code"],
        "size_limit_exceeded"
    );
    assert_eq!(
        record_datagrams(389, &[(ToServer, &requests), (ToClient, &responses)]),
        seen
    );
}

#[test]
fn ldap_reads_on_after_too_many_responses_and_after_a_message_that_is_too_large() {
    let large = ldap(2, 8, &[b"\x04\x01a", &ber(0x30, &[&vec![0xff; 300_000]])]);
    let steps = [
        Client(&search(1)),
        Server(&entry(1).repeat(1030)),
        Client(&large),
        Client(&search(3)),
    ];
    let seen = Talk::new(389).play(&steps).finish();
    assert_eq!(seen[0].events, ["ldap.too_many_responses"]);
    assert_eq!(seen[1].bytes(ToClient, "ldap.responses.dn").len(), 6);
    assert_eq!(seen[2].events, ["ldap.message_too_large"]);
    assert_eq!(seen[3].request("ldap.request.dn"), "dc=a");
}

#[test]
fn ldap_gives_way_to_tls() {
    let (ask, agree) = (
        ldap(1, 23, &[b"\x80\x161.3.6.1.4.1.1466.20037"]),
        ldap(1, 24, &[SUCCESS]),
    );
    let seen = read(
        389,
        &[
            Client(&ask),
            Server(&agree),
            Client(crate::secure::CLIENT_HELLO),
        ],
    );
    assert_eq!(seen[1].request("tls.sni"), "weir.test");
}

#[test]
fn an_ldap_unbind_has_no_responses() {
    let seen = read_recording(389, &[Client(&ldap(1, 0x42, &[]))]);
    assert_eq!(seen[0].bytes(ToClient, "ldap.responses.count"), [[0; 4]]);
}
