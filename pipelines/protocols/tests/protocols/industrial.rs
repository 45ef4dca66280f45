//! The protocols of industrial control.

use weir_protocols::{Keyword, Syntax};
use weir_stream::Direction::{ToClient, ToServer};

use crate::streams::assert_logs;
use crate::talk::Step::{Client, Server};
use crate::talk::{Seen, prefixed, read_datagrams, read_recording};

/// Whether a keyword with this value matches a request, or `None` if the value is refused.
fn matches(seen: &Seen, name: &str, value: &str) -> Option<bool> {
    let Syntax::Fields { parse, .. } = Keyword::all().find(|it| it.name == name)?.syntax else {
        return None;
    };
    let tests = parse(value)?;
    Some(seen.bytes(ToServer, name).into_iter().any(|bytes| {
        let integer = u64::from_be_bytes(bytes.try_into().unwrap());
        tests
            .iter()
            .all(|test| test.range().contains(&(integer & test.mask())))
    }))
}

fn modbus(id: u8, pdu: &[u8]) -> Vec<u8> {
    [&[0, id, 0, 0][..], &prefixed(2, &[&[9], pdu].concat())].concat()
}

#[test]
fn modbus_pairs_responses_in_any_order_and_checks_them() {
    let seen = read_recording(
        502,
        &[
            Client(
                &[
                    modbus(1, b"\x03\0\x63\0\x02"),
                    modbus(2, b"\x06\0\x01\0\x07"),
                ]
                .concat(),
            ),
            Server(&[modbus(2, b"\x06\0\x01\0\x08"), modbus(1, b"\x03\x04abcd")].concat()),
            Client(&modbus(3, b"\x01\0\0\0\0")),
            Server(&[modbus(3, b"\x81\x03"), modbus(4, b"\x81\x09")].concat()),
        ],
    );
    assert!(seen[0].events.is_empty());
    assert_logs(
        &seen[0],
        &[
            "'READ | HOLDING'",
            "'read':{'address':99,'quantity':2}",
            "'read':{'data':'abcd'}",
        ],
    );
    assert_eq!(seen[1].events, ["modbus.value_mismatch"]);
    assert_logs(&seen[1], &["'error_flags':'DATA_VALUE'"]);
    assert_logs(
        &seen[2],
        &["'error_flags':'DATA_VALUE'", "'code':'IllegalDataValue'"],
    );
    assert_eq!(
        seen[3].events,
        [
            "modbus.unsolicited_response",
            "modbus.invalid_exception_code"
        ]
    );
}

#[test]
fn the_modbus_keyword_ties_a_value_to_its_address() {
    let requests = [
        &b"\x17\0\x63\0\x02\0\x09\0\x02\x04\0\x05\x01\0"[..],
        b"\x08\0\x04\0\0",
        b"\x0f\0\0\0\x03\x01\x04",
    ];
    let seen = read_recording(502, &[Client(&requests.map(|pdu| modbus(1, pdu)).concat())]);
    for (request, value, expected) in [
        (0, "unit 9", Some(true)),
        (0, "unit >9, function 23", Some(false)),
        (0, "function public", Some(true)),
        (0, "function !assigned", Some(false)),
        (0, "function 23, subfunction 0", Some(false)),
        (0, "access read holding, address 101", Some(true)),
        (0, "access read, address <100", Some(false)),
        (0, "access read coils", Some(false)),
        (
            0,
            "access write holding, address 11, value >200",
            Some(true),
        ),
        (
            0,
            "access write holding, address 10, value >200",
            Some(false),
        ),
        (0, "access write, address 9<>12, value 0", Some(false)),
        (1, "function 8, subfunction 4", Some(true)),
        (2, "access write coils, address 3, value 1", Some(true)),
        (2, "access write coils, address <3, value 1", Some(false)),
        (0, "access write input", None),
        (0, "access read, address 1, value 1", None),
        (0, "function 256", None),
        (0, "", None),
    ] {
        assert_eq!(
            matches(&seen[request], "modbus", value),
            expected,
            "{value}"
        );
    }
}

fn enip(command: u8, data: &[u8]) -> Vec<u8> {
    [&[command, 0, data.len() as u8, 0][..], &[0; 20], data].concat()
}

fn unconnected(cip: &[u8]) -> Vec<u8> {
    enip(
        0x6f,
        &[
            b"\0\0\0\0\0\0\x02\0\0\0\0\0\xb2\0",
            &[cip.len() as u8, 0][..],
            cip,
        ]
        .concat(),
    )
}

#[test]
fn cip_is_read_inside_a_multiple_service_packet() {
    let request = b"\x0a\x02\x20\x02\x24\x01\x02\0\x06\0\x0e\0\x0e\x03\x20\x01\x24\x01\x30\x07\x05\x02\x21\0\x01\x03";
    let seen = read_recording(
        44818,
        &[
            Client(&unconnected(request)),
            Server(&unconnected(b"\x8a\0\x01\x01\x04\x02")),
            Client(&unconnected(b"\x0e\x09")),
        ],
    );
    assert_logs(
        &seen[0],
        &[
            "'multiple':[{'service':'Get Attributes Single'",
            "'unknown-769'",
            "'Connection Failure'",
        ],
    );
    assert_eq!(
        seen[0].bytes(ToClient, "enip.cip_extendedstatus"),
        [[0, 0, 2, 4]]
    );
    for (value, expected) in [
        ("14,1,7", Some(true)),
        ("5,769", Some(true)),
        ("5,1", Some(false)),
        ("5,769,0", Some(false)),
        ("128", None),
    ] {
        assert_eq!(matches(&seen[0], "cip_service", value), expected, "{value}");
    }
    assert_eq!(seen[1].events, ["enip.invalid_pdu"]);
}

#[test]
fn enip_gives_a_devices_identity_over_udp() {
    let identity = [
        &b"\x01\0\x0c\0\x25\0\x01\0"[..],
        &[0; 16],
        b"\x01\0\x0e\0\x36\0\x14\x0b\x60\0\x01\0\0\0\x03PLC\x03",
    ]
    .concat();
    let seen = read_datagrams(
        44818,
        &[
            (ToServer, &enip(0x63, b"")),
            (ToClient, &enip(0x63, &identity)),
        ],
    );
    assert_eq!(seen[0].response("enip.product_name"), "PLC");
    assert_eq!(seen[0].bytes(ToClient, "enip.revision"), [[20, 11]]);
    assert!(seen[0].events.is_empty());
}

fn with_crc(block: &[u8]) -> Vec<u8> {
    let shift = |crc: u16, _| (crc >> 1) ^ if crc & 1 == 1 { 0xa6bc } else { 0 };
    let crc = block
        .iter()
        .fold(0, |crc, &byte| (0..8).fold(crc ^ u16::from(byte), shift));
    [block, &(!crc).to_le_bytes()].concat()
}

fn dnp3(segment: &[u8]) -> Vec<u8> {
    let mut frame = with_crc(&[5, 0x64, segment.len() as u8 + 5, 0x44, 3, 0, 4, 0]);
    frame.extend(segment.chunks(16).flat_map(with_crc));
    frame
}

#[test]
fn dnp3_joins_segments_and_reads_points() {
    assert_eq!(with_crc(b"123456789")[9..], [0x82, 0xea]);
    let mut damaged = dnp3(b"\xc0\xc0\x0d");
    damaged[11] ^= 1;
    let seen = read_recording(
        20000,
        &[
            Client(&dnp3(b"\xc0\xc1\x01\x3c\x02\x06\x1e\x02\0\0\x05")),
            Server(&dnp3(
                b"\x40\xc1\x81\x80\0\x01\x01\0\x04\x06\x05\x1e\x02\x17\x01\x09\x01\xfe",
            )),
            Server(&dnp3(b"\x81\xff\x78\x09\x5b\x01\x02\0hi")),
            Client(&[damaged, dnp3(b"\xc0\xc2\x02\x63\x01\x07\x01\0")].concat()),
        ],
    );
    assert_eq!(seen[0].bytes(ToServer, "dnp3_obj"), [[60, 2], [30, 2]]);
    assert_logs(
        &seen[0],
        &["'src':4,'dst':3,'type':'request'", "'complete':true"],
    );
    assert_logs(
        &seen[1],
        &[
            "['device_restart']",
            "'index':5,'state':0",
            "'index':9,'online':1",
            "'value':-2",
            "'aGk='",
        ],
    );
    assert_eq!(seen[2].events, ["dnp3.bad_transport_crc"]);
    assert_eq!(seen[3].events, ["dnp3.unknown_object"]);
}

#[test]
fn dnp3_logs_no_confirmation_and_reports_a_fragment_without_end() {
    let segment = |transport| dnp3(&[&[transport, 0xc0, 1][..], &[0; 247]].concat());
    let endless =
        Vec::from_iter((0..=64).flat_map(|nth| segment(if nth == 0 { 0x40 } else { nth % 64 })));
    let mut talk = crate::talk::Talk::recording(20000);
    talk.play(&[
        Client(&dnp3(b"\xc0\xc0\0")),
        Server(&dnp3(b"\xc0\xc0\x81\x90\0")),
        Client(&endless),
    ]);
    assert_eq!(talk.seen[0].bytes(ToServer, "dnp3_func"), [[0]]);
    assert!(talk.seen[0].logged.is_empty());
    assert_logs(&talk.seen[1], &["['device_restart','need_time']"]);
    assert!(talk.seen[2].events.contains(&"dnp3.too_long_reassembly"));
}

#[test]
fn modbus_reports_data_in_a_request_that_has_none() {
    let seen = read_recording(
        502,
        &[Client(&modbus(1, b"\x11")), Client(&modbus(2, b"\x11x"))],
    );
    assert!(seen[0].events.is_empty());
    assert_eq!(seen[1].events, ["modbus.invalid_length"]);
}

#[test]
fn dnp3_reads_the_strings_of_a_point_in_the_order_of_their_lengths() {
    let login = dnp3(b"\xc0\xc0\x1d\x46\x02\x5b\x01\x11\0\x0c\0\x03\0\x0f\0\x02\0\0\0\0\0annpw");
    let seen = read_recording(20000, &[Client(&login)]);
    assert_logs(
        &seen[0],
        &["'username':'ann','password':'pw'", "'complete':true"],
    );
}
