//! Rule files as users have them, good and bad.

use std::fs;

use flate2::Compression;
use flate2::write::GzEncoder;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use weir_rules::{Policy, RuleSet, Threshold, Variables};
use weir_text::Source;

fn parse(bytes: impl Into<Vec<u8>>) -> RuleSet {
    let bytes = bytes.into();
    weir_seeds::keep("rules", [&bytes]);
    RuleSet::parse(&Source::decode("local.rules", bytes), &Variables::default())
}

fn rule(options: &str) -> String {
    format!("alert tcp any any -> any any ({options})\n")
}

#[test]
fn a_bad_rule_is_skipped_with_its_place_and_cause_and_the_others_load() {
    for (options, at, cause) in [
        ("distance:4;", "distance", "must follow a `content`"),
        (r#"contnet:"a";"#, "contnet", "not supported"),
        ("content:a;", "a", "double quotes"),
        (r#"content:"a;b";"#, "\"a", "closing quote"),
        (r#"content:"|4|";"#, "4", "hex digits"),
        (r#"content:"abc"; depth:2;"#, "2", "do not fit"),
        (
            r#"content:"a"; depth:2; distance:1;"#,
            "distance",
            "relative and absolute",
        ),
        (r#"content:"a"; within:n;"#, "n", "byte_extract"),
        (r#"pcre:"/(/";"#, "(", "missing closing parenthesis"),
        (r#"pcre:"/a/q";"#, "q", "not a flag"),
        (
            r#"content:"a"; http.uri;"#,
            "http.uri",
            "nothing is looked for",
        ),
        (
            r#"http.uri; content:"a"; tls.sni; content:"b";"#,
            "tls.sni",
            "another protocol",
        ),
        (
            r#"flow:to_client; http.uri; content:"a";"#,
            "http.uri",
            "other direction",
        ),
        (
            r#"http.uri; content:"a"; dotprefix;"#,
            "dotprefix",
            "directly follow",
        ),
        ("byte_test:9,=,1,0;", "9", "at most 8"),
        (
            "threshold:type limit, track by_src, count 1;",
            "type limit, track by_src, count 1",
            "`seconds` is missing",
        ),
        ("requires:version >= 8;", "version >= 8", "requires"),
        ("file.magic;", "file.magic", "not supported: libmagic"),
        ("lua:a.lua;", "lua", "not supported: weir runs no scripts"),
        (r#"pcre:"/(a)/, name";"#, "name", "flow:NAME"),
        (r#"pcre:"/(a)/, flow:a, pkt:b";"#, "pkt:b", "no group left"),
        ("flow.elephant:both;", "flow.elephant", "rate-tracking"),
        (
            "config:tracking disable;",
            "tracking disable",
            "only `logging",
        ),
    ] {
        let set = parse(rule("sid:1;") + &rule(&format!("{options} sid:2;")) + &rule("sid:3;"));
        let [skipped] = &set.skipped[..] else {
            panic!("{options} was not skipped")
        };
        let found = &skipped.diagnostic;
        assert_eq!((set.rules.len(), skipped.sid, found.line), (2, Some(2), 2));
        assert_eq!(&found.text[found.span.clone()], at);
        assert!(found.cause.contains(cause), "{found}");
    }
}

#[test]
fn a_bad_header_names_its_cause() {
    for (text, cause) in [
        ("alarm tcp any any -> any any (sid:1;)", "not understood"),
        ("alert tcp any -> any any (sid:1;)", "6 parts"),
        ("alert gopher any any -> any any (sid:1;)", "not supported"),
        ("alert tcp $NOWHERE any -> any any (sid:1;)", "not defined"),
        (
            "alert tcp !any any -> any any (sid:1;)",
            "excludes everything",
        ),
        (
            "alert tcp any any -> any any (sid:1;",
            "between `(` and `)`",
        ),
        ("alert tcp any any -> any any (rev:1;)", "no `sid`"),
    ] {
        let found = parse(text).skipped.remove(0).diagnostic;
        assert!(found.cause.contains(cause), "{found}");
    }
}

#[test]
fn of_two_rules_with_one_sid_the_later_revision_stays() {
    let set = parse(rule("sid:1; rev:1;") + &rule("sid:1; rev:3;") + &rule("sid:1; rev:2;"));
    assert_eq!((set.rules.len(), set.rules[0].signature.rev), (1, 3));
    assert!(set.skipped[0].diagnostic.cause.ends_with("local.rules:2"));
}

#[test]
fn files_as_people_save_them_load_like_clean_ones() {
    let clean =
        "# a comment\nalert tcp any any -> any 80 (msg:\"café 木马\"; content:\"a b\"; sid:1;)\n";
    let loaded = |bytes: Vec<u8>| format!("{:?}", parse(bytes));
    let utf16 = |order: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{clean}")
            .encode_utf16()
            .flat_map(order)
            .collect()
    };
    let continued = clean
        .replace("any ->", "any \\\n  ->")
        .replace("; ", "; \\\r\n\t");
    assert_eq!(&*parse(clean).rules[0].signature.message, "café 木马");
    for saved in [
        format!("\u{feff}{clean}").into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        clean.replace('\n', "\r\n").into(),
        continued.into(),
    ] {
        assert_eq!(loaded(saved), loaded(clean.into()));
    }
    let western = clean.replace(" 木马", "");
    assert_eq!(
        loaded(western.chars().map(|c| c as u8).collect()),
        loaded(western.into())
    );
}

#[test]
fn folders_and_archives_bring_their_classifications_and_thresholds() {
    let files = [
        ("rules/a.rules", rule("classtype:mine; threshold:type both,track by_dst,count 9,seconds 9; sid:1;")),
        ("rules/._a.rules", "\0\0".into()),
        ("rules/LICENSE", "not rules".into()),
        ("rules/classification.config", "config classification: mine,My, own class,2\n".into()),
        ("threshold.config", "threshold gen_id 1, sig_id 1, type limit, track by_src, count 1, seconds 60\nsuppress gen_id 0, sig_id 0, track by_src, ip [10.0.0.1, 10.0.0.2] # scanners\n".into()),
    ];
    let place = tempfile::tempdir().unwrap();
    let (folder, archive) = (place.path().join("set"), place.path().join("set.tar.gz"));
    fs::create_dir_all(folder.join("rules")).unwrap();
    files
        .iter()
        .for_each(|(name, text)| fs::write(folder.join(name), text).unwrap());
    let mut packer = tar::Builder::new(GzEncoder::new(Vec::new(), Compression::fast()));
    packer.append_dir_all("", &folder).unwrap();
    let packed = packer.into_inner().unwrap().finish().unwrap();
    fs::write(&archive, &packed).unwrap();

    let load = |path| RuleSet::load(&[path], &Variables::default());
    for set in [load(&folder).unwrap(), load(&archive).unwrap()] {
        let ([rule], []) = (&set.rules[..], &set.skipped[..]) else {
            panic!("{set:?}")
        };
        assert_eq!(
            (&*rule.signature.category, rule.signature.severity),
            ("My, own class", 2)
        );
        assert!(matches!(
            rule.thresholds[..],
            [
                Threshold::Suppress(Some(_), None),
                Threshold::Count {
                    policy: Policy::First,
                    ..
                }
            ]
        ));
    }
    fs::write(&archive, &packed[..packed.len() - 4]).unwrap();
    assert!(
        load(&archive)
            .unwrap_err()
            .to_string()
            .contains("set.tar.gz")
    );
    fs::write(folder.join("threshold.config"), "suppress gen_id 1").unwrap();
    assert!(
        load(&folder)
            .unwrap_err()
            .to_string()
            .contains("threshold.config:1: `sig_id` is missing")
    );
}

#[test]
fn gzip_and_tar_are_known_by_their_bytes_and_a_linked_folder_is_read_once() {
    let place = tempfile::tempdir().unwrap();
    let folder = place.path().join("set");
    fs::create_dir(&folder).unwrap();
    fs::write(folder.join("a.rules"), rule("classtype:c; sid:1;")).unwrap();
    let class = "config classification: c,No. #1,300 # the least, of all";
    fs::write(folder.join("classification.config"), class).unwrap();
    let mut packer = tar::Builder::new(Vec::new());
    packer.append_dir_all("", &folder).unwrap();
    std::os::unix::fs::symlink(".", folder.join("current")).unwrap();
    let gzip = |bytes: &[u8]| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        std::io::Write::write_all(&mut encoder, bytes).unwrap();
        encoder.finish().unwrap()
    };
    let load = |path| {
        let set = RuleSet::load(&[path], &Variables::default()).unwrap();
        assert_eq!((set.rules.len(), set.skipped.len()), (1, 0));
        set.rules[0].signature.clone()
    };
    let signature = load(&folder);
    assert_eq!((&*signature.category, signature.severity), ("No. #1", 255));
    let (tar, download) = (packer.into_inner().unwrap(), place.path().join("download"));
    for bytes in [gzip(&tar), tar, gzip(rule("sid:1;").as_bytes())] {
        fs::write(&download, bytes).unwrap();
        assert_eq!(load(&download).sid, 1);
    }
}

#[test]
fn a_member_of_an_archive_gets_no_folder_by_taking_the_name_of_a_file() {
    let folder = tempfile::tempdir().unwrap();
    let [stored, list, archive] = ["a.rules", "list", "a.tar"].map(|name| folder.path().join(name));
    fs::write(&stored, "").unwrap();
    fs::write(list, "aA==").unwrap();
    let rule =
        "alert dns any any -> any any (dns.query; dataset:isset,s,type string,load list; sid:1;)";
    let (mut header, name) = (
        tar::Header::new_gnu(),
        stored.as_os_str().as_encoded_bytes(),
    );
    header.as_old_mut().name[..name.len()].copy_from_slice(name);
    header.set_size(rule.len() as u64);
    header.set_cksum();
    let mut packer = tar::Builder::new(Vec::new());
    packer.append(&header, rule.as_bytes()).unwrap();
    fs::write(&archive, packer.into_inner().unwrap()).unwrap();
    let set = RuleSet::load(&[archive], &Variables::default()).unwrap();
    assert!(set.skipped[0].diagnostic.cause.contains("neither beside"));
}

fn odd_option() -> impl Strategy<Value = String> {
    let words = [
        "0", "1", "-1", "65536", "n", "\"a\"", "\"/a/R\"", "!", "<>", "relative", "set", "|", "é",
        "\\", "\"", " ",
    ];
    let value = prop::collection::vec((prop::sample::select(words.to_vec()), any::<bool>()), 0..5);
    (prop::sample::select(weir_rules::keywords()), value).prop_map(|(keyword, value)| {
        let value: String = value
            .iter()
            .flat_map(|&(word, comma)| [word, if comma { "," } else { "" }])
            .collect();
        format!("{keyword}:{};", value.trim_end_matches(','))
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn any_rule_is_either_loaded_or_skipped(options in prop::collection::vec(odd_option(), 1..3)) {
        let set = parse(rule(&format!("sid:1; content:\"abc\"; byte_extract:1,0,n; {}", options.concat())));
        prop_assert_eq!(set.rules.len() + set.skipped.len(), 1);
        prop_assert!(set.skipped.iter().all(|rule| rule.diagnostic.to_string().starts_with("local.rules:1: ")));
    }
}

/// How many of these rules load and how many are skipped, and the warnings.
fn load_with(text: &str, options: &weir_rules::LoadOptions) -> (usize, usize, Vec<String>) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.rules");
    std::fs::write(&path, text).unwrap();
    let (set, report) = RuleSet::load_with(&[path], &Variables::default(), options).unwrap();
    let warnings = report.warnings.iter().map(ToString::to_string);
    (set.rules.len(), report.skipped, warnings.collect())
}

#[test]
fn in_format_8_a_rule_for_another_engine_is_no_failure() {
    let mut options = weir_rules::LoadOptions::default();
    options.format = weir_protocols::EveFormat::V8;
    let text = rule("novel; requires:version >= 9; sid:1;")
        + &rule("novel; requires:version >= 8; sid:2;");
    let warning = "1 rules are left out by their `requires`: 1";
    assert_eq!(load_with(&text, &options), (0, 1, vec![warning.into()]));
}

#[test]
fn rules_on_a_disabled_protocol_are_named() {
    use weir_protocols::{AppProto, Config, Enabled};
    let (mut parsing, mut options) = (Config::default(), weir_rules::LoadOptions::default());
    parsing.restrict(AppProto::Ssh, true, Enabled::No);
    parsing.restrict(AppProto::Tls, true, Enabled::DetectionOnly);
    parsing.restrict(AppProto::Dns, true, Enabled::No);
    options.restricted = parsing.restrictions();
    let text = r#"
        alert ssh any any -> any any (sid:1;)
        alert tls any any -> any any (sid:2;)
        alert tcp any any -> any any (tls.sni; content:"a"; sid:3;)
        alert dns any any -> any any (sid:4;)"#;
    let warnings = ["ssh: 1", "tls: 3"]
        .map(|it| format!("1 rules cannot match, since the configuration disables {it}"));
    assert_eq!(load_with(text, &options), (4, 0, warnings.into()));
}
