use serde_json::{Value, json};
use weir_protocols::{Buffer, BufferSet, Config, EveFormat};
use weir_stream::Direction::{self, ToClient, ToServer};

use crate::dcerpc::{UUID_TEXT, answer, call, offer, settle};
use crate::talk::Step::{Client, Lose, Server};
use crate::talk::{Seen, Step, Talk, ber, frames, layout, prefixed, read_recording};

const PORT: u16 = 445;
const MD5_OF_ABC: &str = "900150983cd24fb0d6963f7d28e17f72";

/// Its sender, and its bytes without the session message's header.
type Message = (Direction, Vec<u8>);

fn wide(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// A command whose body has 80 bytes of `fields`, so that `data` is at offset 144.
fn smb2(direction: Direction, command: u8, fields: &[(usize, &[u8])], data: &[u8]) -> Message {
    let header = layout(
        64,
        &[
            (0, b"\xfeSMB"),
            (12, &[command]),
            (16, &[direction.index() as u8]),
            (24, &[command]),
            (36, &[1]),
        ],
    );
    (direction, [&header, &layout(80, fields), data].concat())
}

/// A command with so many `words`, so that `data` is at offset `35 + 2 * words`.
fn smb1(
    direction: Direction,
    command: u8,
    words: u8,
    fields: &[(usize, &[u8])],
    data: &[u8],
) -> Message {
    let flags = [(direction.index() as u8) << 7, 0, 0x40];
    let header = layout(
        33,
        &[
            (0, b"\xffSMB"),
            (4, &[command]),
            (9, &flags),
            (32, &[words]),
        ],
    );
    let len = (data.len() as u16).to_le_bytes();
    (
        direction,
        [
            &header,
            &layout(2 * usize::from(words), fields),
            &len[..],
            data,
        ]
        .concat(),
    )
}

/// The message with other bytes at `at`.
fn with((direction, mut bytes): Message, at: usize, field: &[u8]) -> Message {
    bytes[at..at + field.len()].copy_from_slice(field);
    (direction, bytes)
}

fn status(message: Message, status: u32) -> Message {
    with(message, 8, &status.to_le_bytes())
}

fn compound(first: Message, second: &Message) -> Message {
    let next = first.1.len() as u32;
    let (direction, bytes) = with(first, 20, &next.to_le_bytes());
    (direction, [&bytes[..], &second.1].concat())
}

fn connect(path: &str, share_type: u8) -> [Message; 2] {
    [
        smb2(
            ToServer,
            3,
            &[(4, &[144, 0, 2 * path.len() as u8])],
            &wide(path),
        ),
        smb2(ToClient, 3, &[(2, &[share_type])], b""),
    ]
}

fn create(name: &str) -> [Message; 2] {
    let (name, time) = (wide(name), 116_444_736_050_000_000_u64.to_le_bytes());
    [
        smb2(
            ToServer,
            5,
            &[(36, &[1]), (44, &[144, 0, name.len() as u8])],
            &name,
        ),
        smb2(ToClient, 5, &[(8, &time), (48, &[3]), (64, &[9])], b""),
    ]
}

fn write(offset: u8, data: &[u8]) -> Message {
    let len = (data.len() as u32).to_le_bytes();
    smb2(
        ToServer,
        9,
        &[(2, &[144]), (4, &len), (8, &[offset]), (16, &[9])],
        data,
    )
}

fn read(offset: u8, data: &[u8]) -> [Message; 2] {
    [
        smb2(ToServer, 8, &[(8, &[offset]), (16, &[9])], b""),
        smb2(ToClient, 8, &[(2, &[144, 0, data.len() as u8])], data),
    ]
}

fn close() -> [Message; 2] {
    [
        smb2(ToServer, 6, &[(8, &[9])], b""),
        smb2(ToClient, 6, &[], b""),
    ]
}

fn as_steps<T>(messages: &[&[Message]], play: impl FnOnce(&[Step<'_>]) -> T) -> T {
    let framed = Vec::from_iter(
        messages
            .concat()
            .iter()
            .map(|it| (it.0, prefixed(4, &it.1))),
    );
    play(&Vec::from_iter(framed.iter().map(
        |(direction, bytes)| match direction {
            ToServer => Client(bytes),
            ToClient => Server(bytes),
        },
    )))
}

fn play(messages: &[&[Message]]) -> Vec<Seen> {
    as_steps(messages, |steps| read_recording(PORT, steps))
}

/// The same without cuts and damage.
fn play_in(mut talk: Talk, messages: &[&[Message]]) -> Vec<Seen> {
    as_steps(messages, |steps| talk.play(steps).finish())
}

fn pick<const N: usize>(object: &Value, names: [&str; N]) -> Value {
    Value::from(names.map(|name| object[name].clone()).to_vec())
}

fn smb<const N: usize>(seen: &Seen, names: [&str; N]) -> Value {
    pick(&seen.record()["smb"], names)
}

fn written(seen: &[Seen]) -> Vec<String> {
    let data = seen.iter().map(|it| it.request("file.data"));
    data.filter(|data| data != "-").collect()
}

fn events(seen: &[Seen]) -> Vec<&'static str> {
    seen.iter().flat_map(|it| it.events.clone()).collect()
}

#[test]
fn a_negotiation_can_be_answered_in_the_newer_version() {
    let guid = Vec::from_iter(1..=16);
    let seen = play(&[&[
        smb1(ToServer, 0x72, 0, &[], b"\x02NT LM 0.12\0\x02SMB 2.002\0"),
        smb2(
            ToClient,
            0,
            &[(4, &[2, 2]), (8, &guid), (32, &[0, 1]), (36, &[0, 0, 0, 2])],
            b"",
        ),
    ]]);
    assert_eq!(
        seen[0].record()["smb"],
        json!({
            "id": 1, "dialect": "2.02", "command": "SMB1_COMMAND_NEGOTIATE_PROTOCOL", "session_id": 0, "tree_id": 0,
            "status": "STATUS_SUCCESS", "status_code": "0x0", "client_dialects": ["NT LM 0.12", "SMB 2.002"],
            "server_guid": "04030201-0605-0807-0a09-0c0b100f0e0d", "max_read_size": 256, "max_write_size": 2 << 24,
        })
    );
    assert_eq!(seen[0].bytes(ToClient, "smb.version"), [1u64.to_be_bytes()]);
    assert_eq!(events(&seen), ["smb.negotiate_max_write_size_too_large"]);
}

#[test]
fn a_session_setup_says_who_logs_on() {
    let ntlm = layout(
        78,
        &[
            (0, b"NTLMSSP\0\x03"),
            (28, &[2, 0, 2, 0, 74]),
            (36, &[2, 0, 2, 0, 72]),
            (44, &[2, 0, 2, 0, 76]),
            (60, &[1, 0, 0, 2, 6, 1, 7, 0, 0, 0, 0, 15]),
            (72, b"u\0d\0h"),
        ],
    );
    let sequence = |tag, members: &[&[u8]]| ber(tag, &[&ber(0x30, members)]);
    let service = sequence(0xa2, &[&sequence(0xa1, &[&ber(0x1b, &[b"cifs"])])]);
    let ticket = sequence(0x61, &[&ber(0xa1, &[&ber(0x1b, &[b"R"])]), &service]);
    let kerberos = ber(
        0x60,
        &[
            b"\x06\x01k\x01\0",
            &sequence(0x6e, &[&ber(0xa3, &[&ticket])]),
        ],
    );
    let setup = |token: &[u8]| {
        let blob = sequence(0xa1, &[&ber(0xa2, &[&ber(4, &[token])])]);
        let refusal = status(smb2(ToClient, 1, &[], b""), 0xc000_006d);
        [
            smb2(ToServer, 1, &[(12, &[144, 0, blob.len() as u8])], &blob),
            refusal,
        ]
    };
    let seen = play(&[&setup(&ntlm), &setup(&kerberos), &setup(&ntlm[..70])]);
    assert_eq!(
        smb(&seen[0], ["status", "ntlmssp"]),
        json!(["STATUS_LOGON_FAILURE", {"domain": "d", "user": "u", "host": "h", "version": "6.1 build 7 rev 15"}])
    );
    assert_eq!(
        [
            seen[0].request("smb.ntlmssp_user"),
            seen[0].request("smb.ntlmssp_domain")
        ],
        ["u", "d"]
    );
    assert_eq!(
        smb(&seen[1], ["kerberos"]),
        json!([{"realm": "R", "snames": ["cifs"]}])
    );
    assert_eq!(
        events(&seen),
        ["smb.unusual_ntlmssp_order", "smb.malformed_ntlmssp_request"]
    );
}

#[test]
fn a_file_is_put_in_order_and_hashed_in_each_direction() {
    let writes = [write(2, b"c"), write(0, b"a"), write(1, b"b")];
    let seen = play(&[
        &connect(r"\\h\C$", 1),
        &create("é.exe"),
        &writes,
        &read(0, b"abc"),
        &close(),
    ]);
    assert_eq!(seen[0].request("smb.share"), r"\\h\C$");
    assert_eq!(
        smb(
            &seen[1],
            ["filename", "disposition", "created", "size", "fuid"]
        ),
        json!([
            "é.exe",
            "FILE_OPEN",
            5,
            3,
            "00000009-0000-0000-0000-000000000000"
        ])
    );
    assert_eq!(
        [seen[2].request("file.data"), seen[3].response("file.data")],
        ["abc"; 2]
    );
    for transfer in &seen[2..4] {
        assert_eq!(
            pick(&transfer.files[0], ["filename", "state", "md5"]),
            json!(["é.exe", "CLOSED", MD5_OF_ABC])
        );
    }
    assert_eq!(
        smb(&seen[3], ["command", "share"]),
        json!(["SMB2_COMMAND_READ", r"\\h\C$"])
    );
}

#[test]
fn no_order_of_writes_hides_bytes_from_rules() {
    let writes = [write(0, b"good"), write(2, b"evil"), write(50, b"far")];
    let seen = play(&[&writes, &close()]);
    assert_eq!(written(&seen), ["goodilfar", "ev"]);
    assert_eq!(events(&seen), ["smb.file_overlap"]);
    assert_eq!(
        pick(&seen[0].files[0], ["state", "gaps", "size"]),
        json!(["TRUNCATED", true, 53])
    );

    let mut without_hashes = Talk::new(PORT);
    (without_hashes.parsers).set_wanted(BufferSet::from_iter([Buffer::FileData]));
    assert_eq!(
        written(&play_in(without_hashes, &[&writes])),
        ["goodil", "ev", "far"]
    );
}

#[test]
fn early_bytes_beyond_a_limit_are_inspected_apart() {
    for (size, count, event) in [
        (2, 9, "smb.write_queue_size_exceeded"),
        (9, 2, "smb.write_queue_cnt_exceeded"),
    ] {
        let (mut talk, mut config) = (Talk::recording(PORT), Config::default());
        (
            config.format,
            config.smb.writes.queue_size,
            config.smb.writes.queue_count,
        ) = (EveFormat::V8, size, count);
        talk.parsers.configure(config);
        let writes = [
            write(1, b"b"),
            write(2, b"c"),
            write(3, b"d"),
            write(0, b"a"),
        ];
        let seen = play_in(talk, &[&writes, &close()]);
        assert_eq!(written(&seen), ["abc", "d"]);
        assert_eq!(events(&seen), [event]);
        assert_eq!(seen[0].files[0]["state"], "TRUNCATED");
    }
}

#[test]
fn a_compound_can_open_write_and_delete_a_file() {
    let ([open, opened], related) = (create("x"), [0xff; 16]);
    let delete = smb2(
        ToServer,
        17,
        &[(2, &[1, 13, 1]), (8, &[144]), (16, &related)],
        &[1],
    );
    let rest = compound(with(write(0, b"ab"), 80, &related), &delete);
    let rename = smb2(
        ToServer,
        17,
        &[(2, &[1, 10, 22]), (8, &[144]), (16, &[9])],
        &layout(22, &[(16, &[2]), (20, b"y")]),
    );
    let seen = play(&[
        &[compound(open, &rest), opened, write(2, b"c"), rename],
        &close(),
    ]);
    assert_eq!(
        pick(&seen[1].files[0], ["filename", "md5"]),
        json!(["x", MD5_OF_ABC])
    );
    assert_eq!(
        smb(&seen[2], ["filename", "access"]),
        json!(["x", "delete on close"])
    );
    assert_eq!(smb(&seen[3], ["rename"]), json!([{"from": "x", "to": "y"}]));
}

#[test]
fn a_read_can_be_answered_late_and_after_the_request_to_close() {
    let ([ask, data], [close, closed]) = (read(0, b"abc"), close());
    let interim = status(with(smb2(ToClient, 8, &[], b""), 16, &[3]), 0x103);
    let seen = play(&[
        &create("x"),
        &[ask, interim, close, with(data, 16, &[3]), closed],
    ]);
    assert_eq!(
        pick(&seen[2].files[0], ["filename", "md5"]),
        json!(["x", MD5_OF_ABC])
    );
}

#[test]
fn smb_1_is_followed_through_its_chains() {
    let setup = smb1(
        ToServer,
        0x73,
        13,
        &[(0, &[0x75, 0, 71])],
        b"me\0d\0os\0l\0",
    );
    let connect = smb1(
        ToServer,
        0x75,
        4,
        &[(0, &[0xff]), (6, &[1])],
        b"\0\\\\h\\s\0A:\0",
    );
    let logged_on = smb1(ToClient, 0x73, 3, &[(0, &[0x75, 0, 45])], b"a\0b\0");
    let connected = smb1(ToClient, 0x75, 3, &[(0, &[0xff])], b"A:\0");
    let chain =
        |first: Message, second: Message| (first.0, [&first.1[..], &second.1[32..]].concat());
    let seen = play(&[&[
        chain(setup, connect),
        chain(logged_on, connected),
        smb1(ToServer, 0xa2, 24, &[(0, &[0xff])], b"a.txt\0"),
        smb1(ToClient, 0xa2, 34, &[(0, &[0xff]), (5, &[9])], b""),
        smb1(
            ToServer,
            0x2f,
            12,
            &[(0, &[0xff]), (4, &[9]), (20, &[3, 0, 61])],
            b"..abc",
        ),
        smb1(ToServer, 0x04, 3, &[(0, &[9])], b""),
        smb1(ToServer, 0x07, 1, &[], b"\x04a\0\x04b\0"),
        with(
            smb1(ToClient, 0x07, 0, &[], b""),
            5,
            &[1, 0, 5, 0, 0x80, 0, 0],
        ),
    ]]);
    assert_eq!(
        smb(&seen[0], ["request", "response"]),
        json!([{"native_os": "os", "native_lm": "l"}, {"native_os": "a", "native_lm": "b"}])
    );
    assert_eq!(seen[1].request("smb.share"), r"\\h\s");
    assert_eq!(
        smb(&seen[1], ["service"]),
        json!([{"request": "A:", "response": "A:"}])
    );
    assert_eq!(
        pick(&seen[3].files[0], ["filename", "md5"]),
        json!(["a.txt", MD5_OF_ABC])
    );
    assert_eq!(
        smb(&seen[5], ["rename", "status"]),
        json!([{"from": "a", "to": "b"}, "DOS_ACCESS_DENIED"])
    );
}

#[test]
fn a_remote_call_is_read_through_a_pipe_however_it_is_written() {
    let (function, call, answer) = ((4, &[0x17, 0xc0, 0x11, 0, 9][..]), call(), answer());
    let transceive = [
        write(0, &call[..1]),
        smb2(
            ToServer,
            11,
            &[function, (24, &[144]), (28, &[call.len() as u8 - 1])],
            &call[1..],
        ),
        status(
            smb2(
                ToClient,
                11,
                &[function, (32, &[144]), (36, &[20])],
                &answer[..20],
            ),
            0x8000_0005,
        ),
    ];
    let bind = [write(0, b"no call"), write(0, &offer(11, 3))];
    let seen = play(&[
        &connect("IPC$", 2),
        &bind,
        &read(0, &settle(12, 0)),
        &transceive,
        &read(0, &answer[20..]),
    ]);
    assert_eq!(seen[0].request("smb.named_pipe"), "IPC$");
    assert_eq!(seen[1].record()["smb"]["dcerpc"]["response"], "BINDACK");
    assert_eq!(
        smb(&seen[2], ["status", "dcerpc"]),
        json!(["STATUS_SUCCESS", {
            "request": "REQUEST", "req": {"frag_cnt": 2, "stub_data_size": 6},
            "response": "RESPONSE", "res": {"frag_cnt": 1, "stub_data_size": 4},
            "opnum": 12, "call_id": 7, "interfaces": [{"uuid": UUID_TEXT, "version": "3.0"}],
        }])
    );
    assert_eq!(
        [
            seen[2].request("dcerpc.stub_data"),
            seen[2].response("dcerpc.stub_data")
        ],
        ["asking", "done"]
    );
}

#[test]
fn a_share_is_told_once_although_it_is_refused_or_never_answered() {
    let [ask, granted] = connect("C$", 1);
    let (echo, refused) = (
        smb2(ToServer, 13, &[], b""),
        status(granted.clone(), 0xc000_0022),
    );
    for rest in [&[][..], &[refused], &[echo, granted]] {
        let seen = play_in(Talk::new(PORT), &[std::slice::from_ref(&ask), rest]);
        let shares = seen.iter().flat_map(|it| it.bytes(ToServer, "smb.share"));
        assert_eq!(Vec::from_iter(shares), [b"C$"]);
    }
}

#[test]
fn odd_messages_raise_events_and_reading_goes_on() {
    let [request, response] = close();
    let seen = play(&[&[
        smb1(ToServer, 0x72, 0, &[], b"\x02\0"),
        smb1(ToServer, 0x72, 0, &[], b"\x02a\0"),
        (ToServer, response.1),
        (ToClient, request.1),
        (ToServer, b"junk".to_vec()),
        (ToServer, layout(60, &[(0, b"\xfdSMB")])),
        with(smb2(ToServer, 8, &[], b""), 68, &[0, 0, 0, 9]),
        with(write(0, b"abc"), 68, &[9]),
    ]]);
    let names = [
        "negotiate_malformed_dialects",
        "duplicate_negotiate",
        "response_to_server",
        "request_to_client",
        "malformed_data",
        "read_request_too_large",
        "write_request_too_large",
    ];
    assert_eq!(events(&seen), names.map(|name| format!("smb.{name}")));
    assert_eq!(written(&seen), ["abc"]);
}

#[test]
fn reading_starts_within_a_message_and_resumes_after_gaps() {
    let [first, second, third] = [0, 6, 12].map(|at| prefixed(4, &write(at, b"abcdef").1));
    let start = [b"the end of another", &first[..150]].concat();
    let steps = [
        Client(&start),
        Lose(ToServer, 2),
        Client(b"ef"),
        Lose(ToServer, 9),
        Client(&second[9..]),
        Client(&third),
    ];
    let seen = Talk::recording(PORT).play(&steps).finish();
    assert_eq!(written(&seen), ["abefabcdef"]);
    assert_eq!(pick(&seen[0].files[0], ["gaps", "size"]), json!([true, 18]));
    assert!(events(&seen).is_empty());
}

#[test]
fn neither_a_long_write_nor_unanswered_requests_are_held() {
    let (mut talk, long) = (
        Talk::recording(PORT),
        prefixed(4, &write(0, &vec![7; 3 << 20]).1),
    );
    talk.play(&[Client(&long[..long.len() - 1])]);
    assert!(talk.session().heap_bytes() < 1 << 18);
    let mut talk = Talk::recording(PORT);
    let requests = (0..1500_u16).map(|id| with(create("x")[0].clone(), 24, &id.to_le_bytes()));
    let burst = Vec::from_iter(requests.flat_map(|it| prefixed(4, &it.1)));
    talk.play(&[Client(&burst)]);
    assert!(talk.session().heap_bytes() < 1 << 20);
    assert_eq!(events(&talk.seen), ["smb.too_many_transactions"]);
}

#[test]
fn each_message_and_each_command_is_a_frame() {
    let message = compound(write(0, &[7; 200]), &close()[0]);
    let marked = as_steps(&[&[message]], |steps| frames(PORT, steps));
    assert_eq!(
        Vec::from_iter(marked.iter().map(|(_, name, bytes)| (*name, bytes.len()))),
        [
            ("nbss.pdu", 492),
            ("nbss.hdr", 4),
            ("nbss.data", 488),
            ("smb2.pdu", 344),
            ("smb2.hdr", 64),
            ("smb2.data", 280),
            ("smb2.pdu", 144),
            ("smb2.hdr", 64),
            ("smb2.data", 80)
        ]
    );
}
