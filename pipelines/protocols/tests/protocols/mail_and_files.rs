use serde_json::{Value, json};
use weir_stream::Direction::ToServer;

use crate::talk::Step::{Client, Server};
use crate::talk::{Seen, Talk, read, read_datagrams, read_recording};

const MESSAGE: &str = "Content-Type: multipart/mixed;\r\n boundary=\"out\"\r\n\r\n\
    --out\r\n\r\nnot a file\r\n\
    --out\r\nContent-Type: x/y; name=a\r\nContent-Transfer-Encoding: base64\r\n\r\naGVsb\r\nG8*h\r\n\
    --out\r\nContent-Type: message/rfc822\r\n\r\nContent-Type: multipart/mixed; boundary=in\r\n\r\n\
    --in\r\nContent-Disposition: attachment; filename=\"b c\"\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\nso=\r\nft=21\r\nhard\r\n\
    --out\r\nContent-Disposition: attachment; filename=d\r\n\r\n--outer\r\n.dot\r\n--out--\r\n";

#[test]
fn attachments_are_decoded_from_data_and_from_chunks() {
    let data = format!("DATA\r\n{}.\r\n", MESSAGE.replace("\n.", "\n.."));
    let chunks = format!(
        "BDAT 99\r\n{}BDAT {} LAST\r\n{}",
        &MESSAGE[..99],
        MESSAGE.len() - 99,
        &MESSAGE[99..]
    );
    let seen = read(
        587,
        &[
            Client(b"EHLO a\r\n"),
            Client(data.as_bytes()),
            Server(b"250 ok\r\n"),
            Client(chunks.as_bytes()),
        ],
    );
    assert_eq!(seen.len(), 2);
    for message in seen {
        assert_eq!(message.request("file.name"), "a|b c|d");
        assert_eq!(
            message.request("file.data"),
            "hello!|soft!\r\nhard|--outer\r\n.dot"
        );
    }
}

#[test]
fn a_refused_data_command_does_not_swallow_the_commands_after_it() {
    let mut talk = Talk::new(25);
    talk.play(&[
        Client(b"EHLO a\r\nDATA\r\n"),
        Server(b"250 ok\r\n503 no\r\n"),
        Client(b"RSET\r\nSTARTTLS\r\n"),
        Server(b"220 go\r\n"),
    ]);
    assert_eq!(talk.protocol(), "pending");
}

#[test]
fn a_data_connection_is_known_from_its_control_connection() {
    for (request, reply, ports) in [
        (
            "PASV",
            "227 Entering Passive Mode (10,0,0,2,4,1).",
            [50_000, 1025],
        ),
        ("EPSV", "229 Extended (|||1026|)", [50_000, 1026]),
        ("PORT 10,0,0,1,4,3", "200 ok", [1027, 20]),
    ] {
        let (request, reply) = (
            format!("USER a\r\n{request}\r\n"),
            format!("331 ok\r\n{reply}\r\n"),
        );
        let control = [
            Client(request.as_bytes()),
            Server(reply.as_bytes()),
            Client(b"retr a b.txt\r\n"),
        ];
        assert_eq!(read(21, &control)[2].request("ftp.command_data"), "a b.txt");
        let mut talk = Talk::new(21);
        talk.play(&control).finish();
        talk.ports = ports;
        assert_eq!(
            talk.play(&[Server(b"GET this file")]).protocol(),
            "ftp-data"
        );
        let file = talk.finish().pop().unwrap();
        let found =
            ["ftpdata_command", "file.name", "file.data"].map(|buffer| file.request(buffer));
        assert_eq!(found, ["retr", "a b.txt", "GET this file"]);
    }
}

fn records(seen: &[Seen]) -> Vec<Value> {
    let logged = seen.iter().flat_map(|it| &it.logged);
    logged.map(|it| serde_json::from_str(it).unwrap()).collect()
}

fn events(seen: &[Seen]) -> Vec<&str> {
    seen.iter().flat_map(|it| it.events.clone()).collect()
}

#[test]
fn each_mail_has_its_own_envelope_headers_and_urls() {
    let seen = read_recording(
        25,
        &[
            Server(b"220 hello\r\n"),
            Client(b"EHLO me\r\nMAIL FROM:<old>\r\nRSET\r\nMAIL FROM: <a@x> SIZE=9\r\nRCPT TO:<b@y>\r\nDATA\r\n"),
            Server(b"250-one\r\n250 two\r\n250 ok\r\n250 ok\r\n250 ok\r\n250 ok\r\n354 go\r\n"),
            Client(b"To: \"B, b\" <b@y>,\r\n c@y\r\nSubject: hi\r\nReceived: 1\r\nReceived: 2\r\n\
                Content-Transfer-Encoding: quoted-printable\r\n\r\nsee <HTTP://ex=\r\nample.org/a=3Db>\r\n.\r\nQUIT\r\n"),
            Server(b"250 ok\r\n221 bye\r\n"),
        ],
    );
    let mail = json!({
        "smtp": {"helo": "me", "mail_from": "<a@x>", "rcpt_to": ["<b@y>"]},
        "email": {"to": ["\"B, b\" <b@y>", "c@y"], "status": "PARSE_DONE", "url": ["example.org/a=b"]},
    });
    assert_eq!(
        records(&seen),
        [json!({"smtp": {"helo": "me", "mail_from": "<old>"}}), mail]
    );
    assert_eq!(
        ["email.subject", "email.received"].map(|it| seen[1].request(it)),
        ["hi", "1|2"]
    );
    assert!(events(&seen).is_empty());
}

#[test]
fn replies_that_refuse_or_fit_nothing_raise_events() {
    let seen = read_recording(
        25,
        &[
            Server(b"220 hello\r\n"),
            Client(b"STARTTLS\r\n"),
            Server(b"454 no\r\nnonsense\r\n250 what\r\n"),
            Client(b"DATA\r\n"),
            Server(b"503 no\r\n"),
        ],
    );
    let expected = [
        "tls_rejected",
        "invalid_reply",
        "unable_to_match_reply_with_request",
        "data_command_rejected",
    ];
    assert_eq!(events(&seen), expected.map(|name| format!("smtp.{name}")));
}

#[test]
fn an_ftp_command_is_logged_with_all_its_replies_or_with_none() {
    let seen = read_recording(
        21,
        &[
            Client(b"FEAT\r\nEPSV\r\n"),
            Server(b"211-These:\r\n MDTM\r\n211 End\r\n229 (|||1026|)\r\n"),
            Client(b"RETR a\r\nretr b\r\n"),
            Server(b"150 Opening\r\n226 Done\r\n"),
        ],
    );
    let ftp = Vec::from_iter(records(&seen).into_iter().map(|mut it| it["ftp"].take()));
    assert_eq!(ftp[0]["reply"], json!(["211-These:", " MDTM", "End"]));
    assert_eq!(
        [&ftp[1]["mode"], &ftp[1]["dynamic_port"]],
        [&json!("passive"), &json!(1026)]
    );
    assert_eq!(ftp[2]["completion_code"], json!(["150", "226"]));
    assert_eq!(
        [&ftp[3]["command"], &ftp[3]["reply_received"]],
        ["RETR", "no"]
    );
    assert_eq!(events(&seen), ["ftp.file_before_port"]);
}

#[test]
fn the_rest_of_a_long_ftp_line_is_no_command() {
    let line = format!("USER {}\r\nQUIT\r\n", "x".repeat(5000));
    let seen = Talk::recording(21)
        .play(&[Client(line.as_bytes())])
        .finish();
    assert_eq!(
        Vec::from_iter(seen.iter().map(|it| it.request("ftp.command"))),
        ["USER", "QUIT"]
    );
    assert_eq!(events(&seen), ["ftp.request_command_too_long"]);
}

#[test]
fn pop3_knows_from_each_command_how_long_its_response_is() {
    let steps = [
        Server(b"+OK ready\r\n"),
        Client(b"AUTH PLAIN\r\n"),
        Server(b"+ \r\n"),
        Client(b"c2VjcmV0\r\nLIST\r\nRETR 1\r\nLIST 1 2\r\nSTLS\r\n"),
        Server(b"+OK in\r\n+OK two\r\n1 5\r\n2 6\r\n.\r\n+OK\r\n-ERR is text\r\n.\r\n-ERR no\r\n+OK go\r\n"),
    ];
    let seen = read_recording(110, &steps);
    let pop3 = Vec::from_iter(records(&seen).into_iter().map(|mut it| it["pop3"].take()));
    assert_eq!(
        pop3[2]["request"],
        json!({"command": "<SASL DATA>", "args": []})
    );
    assert_eq!(pop3[3]["response"]["data"], json!(["1 5", "2 6"]));
    assert_eq!(
        pop3[5]["response"],
        json!({"success": false, "status": "ERR", "header": "no", "data": []})
    );
    assert_eq!(events(&seen), ["pop3.incorrect_argument_count"]);
    assert_eq!(Talk::new(110).play(&steps).protocol(), "pending");
}

#[test]
fn a_tftp_request_names_its_file() {
    let request = b"\0\x02boot.img\0OCTET\0blksize\x001428\0";
    assert!(read_datagrams(69, &[(ToServer, request)]).is_empty());
    let mut talk = Talk::recording(69);
    talk.datagram(ToServer, request);
    assert_eq!(
        records(&talk.seen),
        [json!({"tftp": {"packet": "write", "file": "boot.img", "mode": "octet"}})]
    );
}

#[test]
fn a_message_that_does_not_wait_for_the_servers_go_ahead_is_an_event() {
    let is_early = |replies: &[u8]| {
        let steps = [
            Server(b"220 a\r\n"),
            Client(b"DATA\r\n"),
            Server(replies),
            Client(b"x\r\n.\r\n"),
        ];
        let seen = Talk::recording(25).play(&steps).finish();
        seen[0].events.contains(&"smtp.invalid_pipelined_sequence")
    };
    assert_eq!([is_early(b""), is_early(b"354 go\r\n")], [true, false]);
}
