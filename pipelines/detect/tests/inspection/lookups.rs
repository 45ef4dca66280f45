//! `dataset`, `datarep` and `iprep`, with their files.

use std::fs;
use std::sync::Arc;

use serde_json::json;
use tempfile::TempDir;
use weir_detect::{Engine, Settings};
use weir_packet::build::Builder;
use weir_rules::{LoadOptions, LoadReport, RuleSet, Variables};

use crate::rig::{CLIENT, Rig, SERVER, client, response, rule_text};

/// Rules in a folder with these files. Those whose names end in `.iprep` are given too.
struct Site(TempDir, LoadOptions);

impl Site {
    fn with(files: &[(&str, &str)]) -> Self {
        let (folder, mut options) = (tempfile::tempdir().unwrap(), LoadOptions::default());
        options.saved_sets = Some(folder.path().join("saved"));
        let site = Self(folder, options);
        files.iter().for_each(|(name, text)| site.write(name, text));
        site
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, lines: &[&str]) -> (RuleSet, LoadReport) {
        self.write("local.rules", &rule_text(lines));
        let names = ["local.rules", "names.iprep", "scores.iprep"];
        let mut paths = Vec::from(names.map(|name| self.0.path().join(name)));
        paths.retain(|path| path.exists());
        RuleSet::load_with(&paths, &Variables::default(), &self.1).unwrap()
    }

    fn load(&mut self, lines: &[&str]) -> Rig {
        let (set, _) = self.read(lines);
        assert!(set.skipped.is_empty(), "{}", set.skipped[0].diagnostic);
        let engine = Engine::compile(set.rules, None, |_, _| {}).unwrap();
        self.1.in_force = engine.datasets();
        Rig::with(Arc::new(engine), Settings::default())
    }
}

/// Asks for each path on its host, and gives the alerts of each request.
fn visit<const N: usize>(rig: &mut Rig, pages: [(&str, &str); N]) -> [Vec<u32>; N] {
    let mut wire = rig.connect(1);
    pages.map(|(host, path)| {
        let request = format!("GET {path} HTTP/1.1\r\nHost: {host}\r\n\r\n");
        rig.alerts_for(&wire.send(CLIENT, request))
    })
}

#[test]
fn buffers_and_addresses_are_looked_up() {
    let mut rig = Site::with(&[
        ("hosts", "YS5leGFtcGxl\nLmIuZXhhbXBsZQ==\n"),
        ("hashes", "900150983cd24fb0d6963f7d28e17f72,200\n"),
        ("servers", "192.0.2.7\n"),
    ])
    .load(&[
        "alert http (http.host; dataset:isset,hosts,type string,load hosts;)",
        "alert http (http.host; dataset:isnotset,hosts;)",
        "alert http (http.host; dotprefix; dataset:isset,hosts,match subdomain;)",
        "alert http (http.host; to_md5; datarep:hashes,>,100,type md5,load hashes;)",
        "alert http (http.host; to_md5; datarep:hashes,<,100;)",
        r#"alert http (http.uri; content:"/x"; ip.dst; dataset:isset,servers,type ip,load servers;)"#,
        r#"alert http (http.uri; content:"/x"; ip.src; dataset:isset,servers;)"#,
    ]);
    let pages = [
        ("a.example", "/x"),
        ("www.b.example", "/"),
        ("ab.example", "/"),
        ("abc", "/"),
    ];
    let expected = [vec![1, 6], vec![2, 3], vec![2], vec![2, 4]];
    assert_eq!(visit(&mut rig, pages), expected);
}

#[test]
fn a_set_changes_only_if_the_whole_rule_matches() {
    let mut rig = Site::with(&[]).load(&[
        r#"alert http (http.host; dataset:set,seen,type string; http.header; pcre:"/: [ab]/";)"#,
        r#"alert http (http.uri; content:"/forget"; http.host; dataset:unset,seen;)"#,
    ]);
    let pages = [
        ("a", "/"),
        ("a", "/"),
        ("c", "/"),
        ("c", "/forget"),
        ("a", "/forget"),
        ("a", "/"),
    ];
    let expected = [vec![1], vec![], vec![], vec![], vec![2], vec![1]];
    assert_eq!(visit(&mut rig, pages), expected);
}

#[test]
fn a_reload_keeps_what_was_learnt_and_rereads_feeds_unless_they_are_broken() {
    let rules = [
        "alert http (http.uri; dataset:set,seen,type string,state seen;)",
        "alert http (http.host; dataset:isset,feed,type string,load feed;)",
    ];
    let mut site = Site::with(&[("feed", "YQ==")]);
    assert_eq!(visit(&mut site.load(&rules), [("a", "/")]), [[1, 2]]);
    site.write("feed", "Yg==");
    let pages = [("a", "/"), ("b", "/")];
    assert_eq!(visit(&mut site.load(&rules), pages), [vec![], vec![2]]);
    site.write("feed", "<html>");
    assert_eq!(visit(&mut site.load(&rules), pages), [vec![], vec![2]]);
    let warning = site.read(&rules).1.warnings[0].to_string();
    assert!(warning.ends_with("feed:1: expected a string in base64"));
}

#[test]
fn a_set_that_cannot_be_had_skips_its_rule() {
    let cases = [
        ("dataset:isset,a,type ip;", "must follow a sticky buffer"),
        ("ip.src; dataset:isset,a;", "gives its `type`"),
        ("ip.src; dataset:isset,a,type ip,load b;", "neither beside"),
        ("ip.src; dataset:set,a,type ip,save ../b;", "leads out"),
        (
            "ip.src; dataset:isset,a,type ip,load /etc/hosts;",
            "leads out",
        ),
        (
            "ip.src; dataset:isset,a,type ip,load feed,memcap 10;",
            "memcap",
        ),
        (
            "ip.src; dataset:set,a,type ip; dataset:set,a,type md5;",
            "another type",
        ),
        ("iprep:src,Bad,>,1;", "no category"),
    ];
    for (options, cause) in cases {
        let site = Site::with(&[("feed", "10.0.0.1")]);
        let (set, _) = site.read(&[&format!("alert ip ({options})")]);
        let found = &set.skipped[0].diagnostic.cause;
        assert!(found.contains(cause), "{options} {found}");
    }
}

#[test]
fn an_alert_repeats_the_object_of_a_json_entry() {
    let mut rig = Site::with(&[("feed", r#"{"ip":"10.0.0.1","why":"a\nb"}"#)]).load(&[
        "alert udp (ip.src; dataset:isset,feed,type ip,load feed,format ndjson,value_key ip,context_key client;)",
    ]);
    rig.feed(&client(1).udp(b"x"));
    let expected = json!({"client": {"ip": "10.0.0.1", "why": "a\nb"}});
    assert_eq!(rig.eve()[0]["alert"]["context"], expected);
}

#[test]
fn iprep_asks_about_either_end_once_for_each_connection() {
    let mut rig = Site::with(&[
        ("names.iprep", "1,Bad,Known bad hosts"),
        ("scores.iprep", "# feed\n10.0.0.0/24,1,50"),
    ])
    .load(&[
        "alert ip (iprep:src,Bad,>,40;)",
        "alert ip (iprep:src,Bad,>,50;)",
        "alert ip (iprep:any,Bad,isset;)",
        "alert ip (iprep:both,Bad,=,50;)",
        "alert ip (iprep:dst,Bad,isnotset;)",
    ]);
    assert_eq!(rig.alerts_for(&client(1).udp(b"x")), [1, 3, 5]);
    assert!(rig.alerts_for(&client(1).udp(b"x")).is_empty());
    let inside = Builder::new(([10, 0, 0, 1], 1), ([10, 0, 0, 2], 2));
    assert_eq!(rig.alerts_for(&inside.udp(b"x")), [1, 3, 4]);
}

#[test]
fn a_files_hash_is_looked_up_in_a_list_beside_the_rules_and_nowhere_else() {
    let list = "# abc\n900150983CD24FB0D6963F7D28E17F72  abc.txt\n\n";
    let mut site = Site::with(&[("bad.md5", list)]);
    let mut rig = site.load(&[
        "alert http (filemd5:bad.md5;)",
        "alert http (filemd5:!bad.md5;)",
    ]);
    for (port, body, sid) in [(1, "abc", 1), (2, "abd", 2)] {
        let mut wire = rig.connect(port);
        rig.feed(&wire.send(CLIENT, "GET / HTTP/1.1\r\n\r\n"));
        assert_eq!(rig.alerts_for(&wire.send(SERVER, response(body))), [sid]);
    }
    let (set, _) = site.read(&[
        "alert http (filesha1:bad.md5;)",
        "alert http (filemd5:../bad.md5;)",
    ]);
    assert_eq!(set.skipped.len(), 2);
    assert!(
        set.skipped[0]
            .diagnostic
            .to_string()
            .contains("bad.md5:2: expected 40 hex digits")
    );
}
