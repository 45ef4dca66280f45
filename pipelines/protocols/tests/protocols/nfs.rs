use serde_json::{Value, json};
use weir_stream::Direction::{self, ToClient, ToServer};

use crate::talk::Step::{self, Client, Lose, Server};
use crate::talk::{Seen, Talk, read_recording, record_datagrams};

const PORT: u16 = 2049;
const LAST_FRAGMENT: u32 = 1 << 31;

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn opaque(bytes: &[u8]) -> Vec<u8> {
    let mut field = [&words(&[bytes.len() as u32]), bytes].concat();
    field.resize(field.len().next_multiple_of(4), 0);
    field
}

fn call(xid: u32, version: u32, procedure: u32, arguments: &[&[u8]]) -> Vec<u8> {
    let user = [words(&[0]), opaque(b"client1"), words(&[1000, 100, 0])].concat();
    let header = words(&[xid, 0, 2, 100_003, version, procedure, 1]);
    [header, opaque(&user), words(&[0, 0]), arguments.concat()].concat()
}

fn reply(xid: u32, status: u32, results: &[&[u8]]) -> Vec<u8> {
    [words(&[xid, 1, 0, 0, 0, 0, status]), results.concat()].concat()
}

fn record(message: &[u8]) -> Vec<u8> {
    [&words(&[LAST_FRAGMENT | message.len() as u32]), message].concat()
}

fn play(messages: &[(Direction, Vec<u8>)]) -> Vec<Seen> {
    let records = Vec::from_iter(messages.iter().map(|(to, message)| (*to, record(message))));
    let steps = records.iter().map(|(direction, bytes)| match direction {
        ToServer => Client(bytes),
        ToClient => Server(bytes),
    });
    read_recording(PORT, &Vec::from_iter(steps))
}

fn read_call(xid: u32, offset: u32) -> (Direction, Vec<u8>) {
    (
        ToServer,
        call(xid, 3, 6, &[&opaque(b"file"), &words(&[0, offset, 2])]),
    )
}

fn read_reply(xid: u32, data: &[u8], is_last: bool) -> (Direction, Vec<u8>) {
    let counts = words(&[0, data.len() as u32, is_last.into()]);
    (ToClient, reply(xid, 0, &[&counts, &opaque(data)]))
}

fn write_call(xid: u32, offset: u32, data: &[u8]) -> Vec<u8> {
    let place = words(&[0, offset, data.len() as u32, 0]);
    call(xid, 3, 7, &[&opaque(b"file"), &place, &opaque(data)])
}

fn commit_call(xid: u32) -> Vec<u8> {
    call(xid, 3, 21, &[&opaque(b"file"), &words(&[0, 0, 0])])
}

/// Some fields of a transaction's one file.
fn file<const N: usize>(seen: &Seen, names: [&str; N]) -> Value {
    assert_eq!(seen.files.len(), 1);
    json!(names.map(|name| &seen.files[0][name]).to_vec())
}

#[test]
fn a_file_that_is_read_out_of_order_is_joined_and_has_the_name_that_was_looked_up() {
    let seen = play(&[
        (
            ToServer,
            call(1, 3, 3, &[&opaque(b"dir"), &opaque(b"a.txt")]),
        ),
        (ToClient, reply(1, 0, &[&opaque(b"file"), &words(&[0, 0])])),
        read_call(2, 0),
        read_call(3, 2),
        read_reply(3, b"c", true),
        read_reply(2, b"ab", false),
    ]);
    assert_eq!(seen.len(), 2);
    assert_eq!(
        seen[1].record(),
        json!({
            "rpc": {
                "xid": 2, "status": "ACCEPTED", "auth_type": "UNIX",
                "creds": {"machine_name": "client1", "uid": 1000, "gid": 100},
            },
            "nfs": {
                "version": 3, "procedure": "READ", "filename": "a.txt", "hhash": "8c9f3610", "id": 2,
                "file_tx": true, "type": "response", "status": "OK",
                "read": {"first": true, "last": true, "last_xid": 2, "chunks": 2},
            },
        })
    );
    assert_eq!(seen[1].response("file.data"), "abc");
    assert_eq!(
        file(&seen[1], ["filename", "state", "md5"]),
        json!(["a.txt", "CLOSED", "900150983cd24fb0d6963f7d28e17f72"])
    );
}

#[test]
fn a_seek_starts_another_stretch_and_a_refusal_is_recorded() {
    let seen = play(&[
        read_call(1, 0),
        read_reply(1, b"ab", false),
        read_call(2, 100),
        read_reply(2, b"yz", true),
        read_call(3, 0),
        (ToClient, reply(3, 13, &[&words(&[0])])),
    ]);
    let fields = ["state", "start", "end"];
    assert_eq!(file(&seen[0], fields), json!(["TRUNCATED", null, null]));
    assert_eq!(file(&seen[1], fields), json!(["CLOSED", 100, 101]));
    assert_eq!(seen[2].record()["nfs"]["status"], "ERR_ACCES");
}

#[test]
fn writes_end_at_their_commit_and_keep_the_first_failure() {
    let entry = [
        words(&[1, 0, 9]),
        opaque(b"listed"),
        words(&[0, 1, 0, 1]),
        opaque(b"file"),
    ]
    .concat();
    let seen = play(&[
        (
            ToServer,
            call(1, 3, 17, &[&opaque(b"dir"), &words(&[0; 6])]),
        ),
        (
            ToClient,
            reply(1, 0, &[&words(&[0, 0, 0]), &entry, &words(&[0, 1])]),
        ),
        (ToServer, write_call(2, 0, b"a")),
        (ToServer, write_call(3, 2, b"c")),
        (ToServer, write_call(4, 1, b"b")),
        (ToServer, commit_call(5)),
        (ToClient, reply(2, 0, &[])),
        (ToClient, reply(3, 28, &[])),
        (ToClient, reply(4, 0, &[])),
        (ToClient, reply(5, 0, &[])),
    ]);
    assert_eq!(
        [seen[1].request("file.name"), seen[1].request("file.data")],
        ["listed", "abc"]
    );
    assert_eq!(
        seen[1].bytes(ToServer, "nfs_procedure"),
        [words(&[7]), words(&[21])]
    );
    let nfs = &seen[1].record()["nfs"];
    assert_eq!(
        [&nfs["status"], &nfs["write"]["last_xid"]],
        [&json!("ERR_NOSPC"), &json!(5)]
    );
    assert_eq!(file(&seen[1], ["state", "size"]), json!(["CLOSED", 3]));
}

#[test]
fn bytes_that_are_written_again_are_inspected_too() {
    let seen = play(&[
        (ToServer, write_call(1, 0, b"good")),
        (ToServer, write_call(2, 0, b"evil")),
    ]);
    assert_eq!(
        Vec::from_iter(seen.iter().map(|it| it.request("file.data"))),
        ["good", "evil"]
    );
}

#[test]
fn every_operation_of_a_compound_is_followed() {
    let compound = |count, operations: &[&[u8]]| {
        [&opaque(b"tag")[..], &words(count), &operations.concat()].concat()
    };
    let open = [
        words(&[18, 0, 2, 0, 0, 1]),
        opaque(b"owner"),
        words(&[0, 0]),
        opaque(b"new"),
    ]
    .concat();
    let opened = [
        words(&[18, 0]),
        words(&[0; 12]),
        words(&[10, 0]),
        opaque(b"file"),
    ]
    .concat();
    let write =
        |offset, stable, data| [words(&[38, 0, 0, 0, 0, 0, offset, stable]), opaque(data)].concat();
    let (sequence, written) = (
        words(&[53, 0, 0, 0, 0, 0, 0, 0, 0]),
        words(&[38, 0, 0, 0, 0, 0]),
    );
    let (put, remove) = (
        [words(&[22]), opaque(b"file")].concat(),
        [words(&[28]), opaque(b"old")].concat(),
    );
    let read = words(&[25, 0, 0, 0, 0, 0, 0, 9]);
    let operations = [
        &put[..],
        &write(0, 0, b"a"),
        &write(1, 2, b"bc"),
        &read,
        &remove,
    ];
    let data = [words(&[25, 0, 1]), opaque(b"abc")].concat();
    let results = [
        &words(&[22, 0])[..],
        &written,
        &written,
        &data,
        &words(&[28, 2]),
    ];
    let seen = play(&[
        (
            ToServer,
            call(
                1,
                4,
                1,
                &[&compound(
                    &[1, 4],
                    &[&sequence, &words(&[24]), &open, &words(&[10])],
                )],
            ),
        ),
        (
            ToClient,
            reply(
                1,
                0,
                &[&compound(
                    &[4],
                    &[&words(&[53]), &words(&[0; 10]), &words(&[24, 0]), &opened],
                )],
            ),
        ),
        (ToServer, call(2, 4, 1, &[&compound(&[0, 5], &operations)])),
        (ToClient, reply(2, 2, &[&compound(&[5], &results)])),
    ]);
    let told = |seen: &Seen| {
        let nfs = &seen.record()["nfs"];
        json!([nfs["procedure"], nfs["filename"], nfs["status"]])
    };
    assert_eq!(
        json!(Vec::from_iter(seen.iter().map(told))),
        json!([
            ["WRITE", "new", "OK"],
            ["READ", "new", "OK"],
            ["REMOVE", "old", "ERR_NOENT"]
        ])
    );
    assert_eq!(
        [seen[0].request("file.data"), seen[1].response("file.data")],
        ["abc"; 2]
    );
}

#[test]
fn version_2_is_read_from_datagrams() {
    let (handle, mut attributes) = ([7; 32], [0; 17]);
    attributes[5] = 3;
    let seen = record_datagrams(
        PORT,
        &[
            (ToServer, &call(1, 2, 1, &[&handle])),
            (ToClient, &reply(1, 0, &[&words(&attributes)])),
            (ToServer, &call(2, 2, 6, &[&handle, &words(&[0, 8192, 0])])),
            (
                ToClient,
                &reply(2, 0, &[&words(&attributes), &opaque(b"abc")]),
            ),
            (
                ToServer,
                &call(3, 2, 8, &[&handle, &words(&[0, 0, 0]), &opaque(b"def")]),
            ),
            (ToServer, &call(4, 2, 4, &[&handle[..9]])),
            (ToServer, &call(5, 9, 0, &[])),
        ],
    );
    assert!(seen[0].logged.is_empty() && seen[0].context.contains("GETATTR"));
    assert_eq!(file(&seen[1], ["state", "size"]), json!(["CLOSED", 3]));
    assert_eq!(seen[2].request("file.data"), "def");
    assert_eq!(
        [&seen[3].events, &seen[4].events],
        [&["nfs.malformed_data"], &["nfs.non_existing_version"]]
    );
}

#[test]
fn a_record_of_several_fragments_is_one_message_on_any_port() {
    let message = write_call(2, 0, b"abcdef");
    let (first, second) = message.split_at(message.len() - 5);
    let bytes = [
        record(&call(1, 3, 0, &[])),
        words(&[first.len() as u32]),
        first.to_vec(),
        record(second),
    ];
    let seen = read_recording(12_049, &[Client(&bytes.concat())]);
    assert_eq!(seen[1].request("file.data"), "abcdef");
}

#[test]
fn a_gap_in_data_leaves_a_hole_and_one_over_a_mark_is_followed_by_a_search() {
    let (write, commit) = (
        record(&write_call(1, 0, b"abcdefgh")),
        record(&commit_call(2)),
    );
    let start = Client(&write[..write.len() - 6]);
    let played = |steps: &[Step<'_>]| Talk::recording(PORT).play(steps).finish();
    let seen = played(&[start, Lose(ToServer, 4), Client(b"gh"), Client(&commit)]);
    assert_eq!(file(&seen[0], ["gaps", "size"]), json!([true, 8]));
    let later = [
        &b"\x80 the end of another"[..],
        &record(&write_call(3, 50, b"next")),
    ]
    .concat();
    let seen = played(&[start, Lose(ToServer, 30), Client(&later)]);
    assert_eq!(file(&seen[0], ["state"]), json!(["TRUNCATED"]));
    assert_eq!(seen[1].request("file.data"), "next");
}

#[test]
fn calls_without_replies_take_bounded_memory() {
    let mut talk = Talk::new(PORT);
    for xid in 0..1000 {
        talk.play(&[Client(&record(&write_call(xid, xid * 2, b"x")))]);
        talk.play(&[Client(&record(&call(xid, 3, 0, &[])))]);
    }
    assert!(talk.session().heap_bytes() < 1 << 20);
    assert!(
        talk.seen
            .iter()
            .any(|it| it.events == ["nfs.too_many_transactions"])
    );
}

#[test]
fn frames_are_found_however_a_record_is_cut() {
    let (arguments, results) = (
        [opaque(b""), words(&[0, 1, 24])].concat(),
        words(&[0, 1, 24, 0]),
    );
    let remove = [words(&[0, 0, 1, 28]), opaque(b"a")].concat();
    let (call, removal) = (
        record(&call(1, 4, 1, &[&arguments])),
        record(&call(2, 4, 1, &[&remove])),
    );
    let reply = record(&reply(1, 0, &[&results]));
    let frames = crate::talk::frames(PORT, &[Client(&call), Client(&removal), Server(&reply)]);
    let first = |direction, name| {
        &frames
            .iter()
            .find(|it| (it.0, it.1) == (direction, name))
            .unwrap()
            .2
    };
    assert_eq!(first(ToServer, "rpc.pdu"), &call);
    assert_eq!(first(ToServer, "rpc.creds"), &call[28..64]);
    assert_eq!(first(ToServer, "nfs4.pdu"), &arguments);
    assert_eq!(first(ToServer, "nfs4.ops"), &words(&[1, 24]));
    assert_eq!(first(ToClient, "rpc.hdr"), &reply[..12]);
    assert_eq!(first(ToClient, "rpc.data"), &reply[12..]);
    assert_eq!(first(ToClient, "nfs4.status"), &[0; 4]);
}
