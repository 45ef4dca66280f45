use std::io::Write;

use flate2::write::GzEncoder;
use serde_json::{Value, json};
use weir_stream::Direction::ToClient;

use crate::talk::Step::{Client, Lose, Server};
use crate::talk::{Talk, read};

const GET: &[u8] = b"GET /a HTTP/1.1\r\nHost: h\r\n\r\n";

/// The digests of `abc`, from RFC 1321 and FIPS 180.
fn abc(name: &str) -> Value {
    json!({
        "filename": name, "gaps": false, "state": "CLOSED", "stored": false, "size": 3,
        "md5": "900150983cd24fb0d6963f7d28e17f72",
        "sha1": "a9993e364706816aba3e25717850c26c9cd0d89d",
        "sha256": "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
    })
}

fn message(start: &str, header: &str, body: &[u8]) -> Vec<u8> {
    let head = format!(
        "{start}\r\n{header}\r\nContent-Length: {}\r\n\r\n",
        body.len()
    );
    [head.as_bytes(), body].concat()
}

fn encoded(coding: &str, body: &[u8]) -> Vec<u8> {
    message(
        "HTTP/1.1 200 OK",
        &format!("Content-Encoding: {coding}"),
        body,
    )
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_file_is_hashed_after_any_coding_is_undone() {
    let two_frames = [&b"a"[..], b"bc"].map(|part| zstd::encode_all(part, 1).unwrap());
    for (coding, body) in [
        ("identity", b"abc".to_vec()),
        ("gzip", gzip(b"abc")),
        ("br", b"\x0b\x01\x80abc\x03".to_vec()),
        ("zstd", two_frames.concat()),
    ] {
        let seen = read(80, &[Client(GET), Server(&encoded(coding, &body))]);
        assert_eq!(seen[0].files, [abc("/a")], "{coding}");
        assert_eq!(seen[0].response("file.data"), "abc");
    }
}

#[test]
fn a_file_that_is_cut_or_has_a_gap_gives_rules_no_size_and_no_hash() {
    let head = b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nabc";
    for (rest, size, has_gaps) in [
        (&[][..], 3, false),
        (&[Lose(ToClient, 4), Server(b"yz")], 9, true),
    ] {
        let seen = read(80, &[&[Client(GET), Server(head)], rest].concat());
        let file = &seen[0].files[0];
        assert_eq!(
            [&file["state"], &file["size"], &file["gaps"]],
            [&json!("TRUNCATED"), &json!(size), &json!(has_gaps)]
        );
        assert!(file["md5"].is_null());
        assert_eq!(
            ["filesize", "filesha256"].map(|it| seen[0].response(it)),
            ["-", "-"]
        );
    }
}

#[test]
fn each_file_of_a_form_is_followed_even_beyond_what_is_kept() {
    let form = |padding: usize| {
        let part = |name, text| {
            format!("--b\r\nContent-Disposition: form-data; filename={name}\r\n\r\n{text}\r\n")
        };
        let body = part("one", "x".repeat(padding)) + &part("two", "abc".into()) + "--b--\r\n";
        message(
            "POST / HTTP/1.1",
            "Content-Type: multipart/form-data; boundary=b",
            body.as_bytes(),
        )
    };
    assert_eq!(read(80, &[Client(&form(5))])[0].files[1], abc("two"));
    let seen = Talk::new(80).play(&[Client(&form(200_000))]).finish();
    assert_eq!(
        (&seen[0].files[0]["size"], &seen[0].files[1]),
        (&json!(200_000), &abc("two"))
    );
}

#[test]
fn a_long_compressed_file_is_followed_to_its_end_but_a_bomb_is_not() {
    let zeros = vec![0; 3 << 20];
    let fetch = |coding, body: &[u8]| {
        let steps = [Client(GET), Server(&encoded(coding, body))];
        Talk::new(80).play(&steps).finish().remove(0)
    };
    let once = gzip(&zeros);
    assert_eq!(fetch("gzip", &once).files[0]["size"], zeros.len());
    let bomb = fetch("gzip, gzip", &gzip(&once));
    assert_eq!(bomb.events, ["http.compression_bomb"]);
    assert_eq!(bomb.files[0]["state"], "TRUNCATED");
}

#[test]
fn an_attachment_is_a_file_under_the_sections_of_its_name() {
    let mail = b"EHLO a\r\nDATA\r\nContent-Disposition: attachment; filename*0=a;\r\n filename*1=\".txt\"\r\n\
        Content-Transfer-Encoding: base64\r\n\r\nYWJj\r\n.\r\n";
    assert_eq!(read(25, &[Client(mail)])[0].files, [abc("a.txt")]);
}

fn range(first: usize, body: &str) -> Vec<u8> {
    let header = format!("Content-Range: bytes {first}-{}/3", first + body.len() - 1);
    message("HTTP/1.1 206 Partial Content", &header, body.as_bytes())
}

#[test]
fn ranges_are_joined_in_any_order_and_over_several_connections() {
    let (start, overlap, end) = (range(0, "a"), range(0, "xb"), range(2, "c"));
    let steps = [&end, &start, &overlap].map(|it| [Client(GET), Server(it)]);
    let seen = read(80, steps.as_flattened());
    assert_eq!(
        Vec::from_iter(seen.iter().map(|it| it.files.len())),
        [1, 1, 2]
    );
    assert_eq!(seen[2].files[1], abc("/a"));

    let mut talk = Talk::new(80);
    let other = [Client(b"GET /b HTTP/1.1\r\nHost: h\r\n\r\n"), steps[2][1]];
    for exchange in [steps[0], steps[1], other] {
        assert_eq!(talk.play(&exchange).finish().last().unwrap().files.len(), 1);
    }
    assert_eq!(talk.play(&steps[2]).finish()[3].files[1], abc("/a"));
}

#[test]
fn a_file_with_too_much_ahead_of_a_hole_is_given_up_and_counted() {
    let header = "Content-Range: bytes 1-3000000/3000001";
    let late = message("HTTP/1.1 206 Partial Content", header, &vec![0; 3_000_000]);
    let (mut talk, mut stats) = (Talk::new(80), weir_measure::Stats::default());
    (talk.parsers).set_wanted([weir_protocols::Buffer::FileSize].into_iter().collect());
    talk.play(&[Client(GET), Server(&late)])
        .parsers
        .report(&mut stats);
    let given_up = stats.total("weir_range_files_total", &[("outcome", "given_up")]);
    assert_eq!((given_up, talk.seen[0].files.len()), (1, 1));
}
