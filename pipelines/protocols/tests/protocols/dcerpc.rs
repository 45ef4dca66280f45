use serde_json::json;
use weir_stream::Direction::{ToClient, ToServer};

use crate::talk::Step::{Client, Lose, Server};
use crate::talk::{Talk, frames, layout, read, read_recording, record_datagrams};

const PORT: u16 = 135;
const UUID: [u8; 16] = [4, 3, 2, 1, 6, 5, 8, 7, 9, 10, 11, 12, 13, 14, 15, 16];
pub const UUID_TEXT: &str = "01020304-0506-0708-090a-0b0c0d0e0f10";

pub fn pdu(kind: u8, flags: u8, body: &[u8]) -> Vec<u8> {
    let len = 16 + body.len() as u8;
    let header = layout(
        16,
        &[(0, &[5, 0, kind, flags, 0x10]), (8, &[len]), (12, &[7])],
    );
    [&header, body].concat()
}

/// A bind or an `alter_context` that offers this version of the interface as context 5.
pub fn offer(kind: u8, version: u8) -> Vec<u8> {
    pdu(
        kind,
        3,
        &layout(
            56,
            &[(8, &[1]), (12, &[5, 0, 1]), (16, &UUID), (32, &[version])],
        ),
    )
}

pub fn settle(kind: u8, result: u8) -> Vec<u8> {
    pdu(kind, 3, &layout(40, &[(12, &[1]), (16, &[result])]))
}

/// Operation 12, in two fragments.
pub fn call() -> Vec<u8> {
    [
        pdu(0, 1, b"\0\0\0\0\x05\0\x0c\0ask"),
        pdu(0, 2, b"\0\0\0\0\x05\0\x0c\0ing"),
    ]
    .concat()
}

pub fn answer() -> Vec<u8> {
    pdu(2, 3, b"\0\0\0\0\x05\0\0\0done")
}

fn interface(version: u8) -> Vec<u8> {
    (1..=16).chain([0, version]).collect()
}

#[test]
fn a_bind_and_a_call_are_each_recorded_with_their_answers() {
    let (bind, ack, auth3) = (offer(11, 3), settle(12, 0), pdu(16, 3, b"secret"));
    let seen = read_recording(
        PORT,
        &[
            Client(&bind),
            Server(&ack),
            Client(&auth3),
            Client(&call()),
            Server(&answer()),
        ],
    );
    let interfaces = json!([{"uuid": UUID_TEXT, "version": "3.0", "ack_result": 0}]);
    assert_eq!(
        json!(Vec::from_iter(
            seen.iter().map(|it| it.record()["dcerpc"].take())
        )),
        json!([
            {"request": "BIND", "response": "BINDACK", "interfaces": interfaces, "call_id": 7, "rpc_version": "5.0"},
            {
                "request": "REQUEST", "req": {"opnum": 12, "frag_cnt": 2, "stub_data_size": 6},
                "response": "RESPONSE", "res": {"frag_cnt": 1, "stub_data_size": 12},
                "interfaces": interfaces, "call_id": 7, "rpc_version": "5.0",
            },
        ])
    );
    assert_eq!(seen[1].bytes(ToServer, "dcerpc.iface"), [interface(3)]);
    assert_eq!(
        seen[1].bytes(ToClient, "dcerpc.opnum"),
        [12u32.to_be_bytes()]
    );
    assert_eq!(
        [
            seen[1].request("dcerpc.stub_data"),
            seen[1].response("dcerpc.stub_data")
        ],
        ["asking", "done"]
    );
}

#[test]
fn only_an_offer_that_is_accepted_changes_a_contexts_interface() {
    for (result, version) in [(0, 4), (2, 3)] {
        let (bind, ack, alter, altered) = (
            offer(11, 3),
            settle(12, 0),
            offer(14, 4),
            settle(15, result),
        );
        let seen = read(
            PORT,
            &[
                Client(&bind),
                Server(&ack),
                Client(&alter),
                Server(&altered),
                Client(&call()),
            ],
        );
        assert_eq!(
            seen.last().unwrap().bytes(ToServer, "dcerpc.iface"),
            [interface(version)]
        );
    }
}

#[test]
fn what_comes_before_a_gap_is_inspected_and_reading_resumes_at_a_pdu() {
    let (call, answer) = (call(), answer());
    let steps = [
        Client(&call[..26]),
        Lose(ToServer, 9),
        Client(b"more"),
        Server(&answer),
        Client(&call),
        Server(&answer),
        Server(&answer),
    ];
    let seen = Talk::recording(PORT).play(&steps).finish();
    assert_eq!(
        Vec::from_iter(seen.iter().map(|it| it.request("dcerpc.stub_data"))),
        ["as", "asking", "-"]
    );
    assert_eq!(seen[2].record()["dcerpc"]["request"], "REQUEST_LOST");
}

#[test]
fn the_fragments_of_a_call_over_udp_are_joined() {
    let datagram = |kind, flags, stub: &[u8]| {
        let start = [4, kind, flags, 0, 0x10];
        let header = layout(
            80,
            &[
                (0, &start),
                (24, &UUID),
                (40, &UUID),
                (60, &[3]),
                (64, &[9]),
                (68, &[12]),
                (74, &[stub.len() as u8]),
            ],
        );
        [&header, stub].concat()
    };
    let seen = record_datagrams(
        PORT,
        &[
            (ToServer, &datagram(0, 4, b"ask")),
            (ToServer, &datagram(0, 6, b"ing")),
            (ToClient, &datagram(2, 0, b"done")),
        ],
    );
    assert_eq!(seen[0].request("dcerpc.stub_data"), "asking");
    assert_eq!(seen[0].bytes(ToServer, "dcerpc.iface"), [interface(3)]);
    assert_eq!(
        seen[0].record()["dcerpc"],
        json!({
            "request": "REQUEST", "req": {"opnum": 12, "frag_cnt": 2, "stub_data_size": 6},
            "response": "RESPONSE", "res": {"frag_cnt": 1, "stub_data_size": 4},
            "activityuuid": UUID_TEXT, "seqnum": 9, "rpc_version": "4.0",
        })
    );
}

#[test]
fn a_pdu_is_a_frame_with_its_header_and_data() {
    let bind = offer(11, 3);
    let expected = [
        ("pdu", &bind[..]),
        ("hdr", &bind[..16]),
        ("data", &bind[16..]),
    ];
    assert_eq!(
        frames(PORT, &[Client(&bind)]),
        expected.map(|(name, bytes)| (ToServer, name, bytes.to_vec()))
    );
}
