//! Files: their records, their keywords, their store, and bodies beyond the start that is kept.

use std::fs;

use serde_json::Value;
use weir_detect::{EveFormat, Log, Options, Settings};
use weir_filestore::{FileStore, WhenBusy};

use crate::rig::{CLIENT, Rig, SERVER, engine, inline, response};

fn rig(rules: &[&str], mut settings: Settings, choose: impl FnOnce(&mut Options)) -> Rig {
    settings.logs = vec![Log::Files];
    let (mut rig, mut options) = (Rig::with(engine(rules), settings), Options::default());
    options.parsing.format = EveFormat::V8;
    choose(&mut options);
    rig.inspector.set_options(options);
    rig
}

/// Returns how many segments of the answer pass.
fn fetch(rig: &mut Rig, port: u16, path: &str, body: &str) -> usize {
    let mut wire = rig.connect(port);
    rig.feed(&wire.send(CLIENT, format!("GET {path} HTTP/1.1\r\n\r\n")));
    let answer = response(body);
    let segments = answer.as_bytes().chunks(1000);
    let segments = Vec::from_iter(segments.map(|it| wire.send(SERVER, it)));
    rig.passes(&segments).iter().filter(|&&it| it).count()
}

fn of_kind(rig: &mut Rig, kind: &str) -> Vec<Value> {
    let events = rig.eve().into_iter();
    events.filter(|it| it["event_type"] == kind).collect()
}

fn long(before: usize, text: &str, after: usize) -> String {
    ["x".repeat(before), text.into(), "x".repeat(after)].concat()
}

#[test]
fn a_size_is_that_of_the_whole_file_and_the_alert_lists_it() {
    let rules = [
        "alert http (filesize:>200kb;)",
        "alert http (filesize:<200kb;)",
    ];
    let mut rig = rig(&rules, Settings::default(), |_| {});
    fetch(&mut rig, 1, "/big", &long(300_000, "", 0));
    let [alert] = &of_kind(&mut rig, "alert")[..] else {
        panic!("one rule matches")
    };
    assert_eq!(alert["alert"]["signature_id"], 1);
    assert_eq!(alert["files"][0]["size"], 300_000);
    assert_eq!(alert["files"][0]["filename"], "/big");
}

#[test]
fn a_window_finds_what_floats_wherever_it_is_within_the_depth() {
    let rules = [
        r#"alert http (file.data; content:"mal"; content:"ware"; distance:0; within:4;)"#,
        r#"alert http (file.data; content:"malware"; depth:90000;)"#,
        r#"alert http (file.data; content:"malware"; pcre:"/^.{0,60000}malware/";)"#,
    ];
    let starts = (0..12).map(|step| 102_396 + step * 16_383);
    for (start, sids) in starts.map(|it| (it, &[1][..])).chain([(400_000, &[][..])]) {
        let mut rig = rig(&rules, Settings::default(), |options| {
            options.parsing.files.response_body_depth = 400_000;
        });
        fetch(&mut rig, 1, "/", &long(start, "malware", start % 50_000));
        assert_eq!(rig.alerts(), sids, "at {start}");
    }
}

#[test]
fn inline_the_segment_that_completes_a_match_in_a_window_is_dropped() {
    let rules = [r#"drop http (file.data; content:"malware";)"#];
    let mut rig = rig(&rules, inline(), |options| {
        options.parsing.files.response_body_depth = u64::MAX;
    });
    assert_eq!(
        fetch(&mut rig, 1, "/", &long(250_400, "malware", 50_000)),
        250
    );
}

#[test]
fn only_files_that_a_rule_asks_for_in_time_are_stored_and_under_their_hashes() {
    let rules = [
        r#"alert http (fileext:"exe"; filestore:to_client,tx;)"#,
        "alert http (filesize:>1200kb; filestore;)",
    ];
    let folder = tempfile::tempdir().unwrap();
    let store = FileStore::open(&folder.path().join("a/b"), 1 << 30, WhenBusy::Wait).unwrap();
    let mut rig = rig(&rules, Settings::default(), |options| {
        options.parsing.files.store = Some(store.clone());
    });
    let program = long(150_000, "MZ", 0);
    fetch(&mut rig, 1, "/../../up.exe", &program);
    fetch(&mut rig, 2, "/page.html", "text");
    fetch(&mut rig, 3, "/late.iso", &long(1_300_000, "", 0));
    store.flush();
    let files = of_kind(&mut rig, "fileinfo");
    let stored = Vec::from_iter(files.iter().map(|it| &it["fileinfo"]["stored"]));
    assert_eq!(stored, [true, false, false]);
    let hash = files[0]["fileinfo"]["sha256"].as_str().unwrap();
    let path = folder.path().join(format!("a/b/{}/{hash}", &hash[..2]));
    assert_eq!(fs::read_to_string(path).unwrap(), program);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    assert_eq!(fs::read_dir(folder.path().join("a/b")).unwrap().count(), 2);
}

#[test]
fn a_rule_alerts_again_for_each_later_file_that_matches_and_lists_that_one() {
    let mut rig = rig(
        &[r#"alert http (fileext:"exe";)"#],
        Settings::default(),
        |_| {},
    );
    let mut wire = rig.connect(1);
    let head = "POST / HTTP/1.1\r\nContent-Type: multipart/form-data; boundary=b\r\nContent-Length: 9999\r\n\r\n--b";
    rig.feed(&wire.send(CLIENT, head));
    for name in ["one.exe", "two.txt", "three.exe"] {
        let part = format!("\r\nContent-Disposition: form-data; filename={name}\r\n\r\nMZ\r\n--b");
        rig.feed(&wire.send(CLIENT, part));
    }
    let alerts = of_kind(rig.finish(), "alert");
    let names = Vec::from_iter(alerts.iter().map(|it| &it["files"][0]["filename"]));
    assert_eq!(names, ["one.exe", "three.exe"]);
}
