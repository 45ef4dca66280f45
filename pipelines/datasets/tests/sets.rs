//! Sets and scores, from their files and back.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use weir_datasets::{Dataset, Declaration, Error, Folders, Format, Full, Reputation, Type};

fn state(kind: Type, path: &Path) -> Declaration {
    Declaration {
        name: "set".into(),
        kind,
        load: Some(path.into()),
        save: Some(path.into()),
        format: Format::Csv,
        memcap: Declaration::DEFAULT_MEMCAP,
    }
}

fn read(kind: Type, format: Format, text: &str) -> Result<Dataset, Error> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, text).unwrap();
    Dataset::open(Declaration {
        format,
        ..state(kind, file.path())
    })
}

#[test]
fn each_type_comes_back_from_the_file_that_it_was_saved_in() {
    let folder = tempfile::tempdir().unwrap();
    let values: [(Type, &[u8]); 6] = [
        (Type::String, b"a,\n\xff"),
        (Type::Md5, &[7; 16]),
        (Type::Sha256, &[8; 32]),
        (Type::Ipv4, &[10, 0, 0, 1]),
        (Type::Ip, &[10, 0, 0, 1]),
        (Type::Ip, &[0x20; 16]),
    ];
    for (number, (kind, value)) in values.into_iter().enumerate() {
        let declaration = state(kind, &folder.path().join(format!("new/{number}")));
        let set = Dataset::open(declaration.clone()).unwrap();
        assert_eq!(set.insert(value, 9), Ok(true));
        assert_eq!(set.insert(value, 1), Ok(false));
        set.save().unwrap();
        let set = Dataset::open(declaration).unwrap();
        assert_eq!((set.count(), set.score(value)), (1, Some(9)), "{kind:?}");
        assert_eq!(
            (set.assign(value, 2), set.score(value)),
            (Ok(false), Some(2))
        );
        assert!(set.remove(value) && !set.remove(value));
        assert_eq!(set.bytes(), 0);
    }
}

#[test]
fn a_mapped_address_is_its_ipv4_address() {
    let set = read(Type::Ip, Format::Csv, "# feed\r\n\r\n::ffff:10.0.0.1\r\n").unwrap();
    assert_eq!(set.score(&[10, 0, 0, 1]), Some(0));
}

#[test]
fn a_feed_from_a_spreadsheet_reads_like_a_clean_one() {
    for line in [
        "10.0.0.1;7",
        "10.0.0.1\t7",
        "\"10.0.0.1\",\"7\"",
        " 10.0.0.1 , 7,",
    ] {
        let set = read(Type::Ipv4, Format::Csv, &format!("{line}\r,\r10.0.0.2")).unwrap();
        assert_eq!(
            (set.count(), set.score(&[10, 0, 0, 1])),
            (2, Some(7)),
            "{line}"
        );
    }
}

#[test]
fn an_empty_cell_among_reputations_is_not_taken_for_zero() {
    assert!(read(Type::Ipv4, Format::Csv, "10.0.0.1,\n10.0.0.2,").is_ok());
    let error = read(Type::Ipv4, Format::Csv, "10.0.0.1,\n10.0.0.2,7").unwrap_err();
    assert!(error.to_string().ends_with(":1: the reputation is missing"));
}

#[test]
fn a_bad_line_is_named_and_not_quoted() {
    let error = read(Type::Ipv4, Format::Csv, "10.0.0.1\nsecret\n").unwrap_err();
    assert!(error.to_string().ends_with(":2: expected an IPv4 address"));
}

#[test]
fn a_full_set_refuses_and_counts() {
    let set = Dataset::open(Declaration {
        memcap: 10_000,
        ..state(Type::Ipv4, Path::new("/nonexistent/set"))
    });
    let set = set.unwrap();
    let insert = |number: &u32| set.insert(&number.to_be_bytes(), 0) == Err(Full);
    let refused = (0..1000).filter(insert).count();
    assert_eq!(
        (set.count() + refused, set.refused()),
        (1000, refused as u64)
    );
    assert!((9900..=10_000).contains(&set.bytes()));
    set.clear();
    assert_eq!(set.insert(&[9; 4], 0), Ok(true));
}

#[test]
fn json_objects_are_kept_with_their_values() {
    let object = r#"{"ioc":{"host":"a.example"},"year":2005}"#;
    let cases = [
        (None, object.to_owned()),
        (Some(""), format!("[{object}]")),
        (Some("a.b"), format!(r#"{{"a":{{"b":[{object}]}}}}"#)),
    ];
    for (array_key, text) in cases {
        let format = Format::Json {
            value_key: "ioc.host".into(),
            array_key: array_key.map(Into::into),
            remove_key: true,
        };
        let context = read(Type::String, format, &text)
            .unwrap()
            .context(b"a.example");
        assert_eq!(context.as_deref(), Some(r#"{"ioc":{},"year":2005}"#));
    }
}

#[test]
fn no_path_leads_out_of_its_folder() {
    let root = tempfile::tempdir().unwrap();
    let [rules, saved, other] = ["rules", "saved", "other"].map(|name| root.path().join(name));
    for folder in [&rules, &saved, &other] {
        fs::create_dir(folder).unwrap();
        fs::write(folder.join("feed"), "").unwrap();
        symlink(&other, folder.join("link")).unwrap();
        symlink(other.join("new"), folder.join("dangling")).unwrap();
    }
    let folders = Folders {
        rules: Some(&rules),
        saved: Some(&saved),
    };
    assert!(folders.existing("feed").unwrap().ends_with("rules/feed"));
    assert!(
        folders
            .existing(saved.join("feed").to_str().unwrap())
            .is_ok()
    );
    assert!(folders.writable("a/b").unwrap().ends_with("saved/a/b"));
    let absolute = other.join("feed");
    let ways_out = ["../other/feed", "link/feed", "link/a/b", "dangling", ""];
    for name in ways_out.into_iter().chain(absolute.to_str()) {
        assert!(folders.existing(name).is_err(), "{name}");
        assert!(folders.writable(name).is_err(), "{name}");
    }

    let set = Dataset::open(state(Type::Ip, &folders.writable("late/set").unwrap())).unwrap();
    symlink(&other, saved.join("late")).unwrap();
    assert!(matches!(set.save(), Err(Error::Outside(_))));
}

#[test]
fn an_address_has_the_score_of_its_longest_prefix() {
    let reputation = Reputation::default();
    reputation.read_category("1,Bad,Known bad hosts").unwrap();
    for line in [
        "10.0.0.0/8,1,20",
        "10.1.2.3,1,90",
        "fd00::/8,1,0",
        "11.0.0.1,2,5",
    ] {
        reputation.read_score(line).unwrap();
    }
    for line in ["10.0.0.1,60,1", "10.0.0.1,1,128", "host,1,1", "10.0.0.1,1"] {
        assert!(reputation.read_score(line).is_err(), "{line}");
    }
    let bad = reputation.category("Bad").unwrap();
    let score = |address: &str| reputation.score(address.parse().unwrap(), bad);
    let scores = ["10.1.2.3", "10.1.2.4", "fd00::1", "11.0.0.1"].map(score);
    assert_eq!(scores, [Some(90), Some(20), Some(0), None]);
    assert_eq!(reputation.remove("10.1.2.3", bad), Ok(true));
    assert_eq!(score("10.1.2.3"), Some(20));
}
