use std::fs;

use weir_detect::Log;

use super::*;
use crate::output::Layout;

/// Reads the first of `files`. `DIR` in them stands for their folder.
fn read(files: &[(&str, &str)]) -> anyhow::Result<SuricataConfig> {
    let folder = tempfile::tempdir()?;
    for (name, text) in files {
        let text = text.replace("DIR", &folder.path().to_string_lossy());
        fs::write(folder.path().join(name), text)?;
    }
    SuricataConfig::read(&folder.path().join(files[0].0))
}

#[test]
fn an_included_key_replaces_a_section_and_a_dotted_one_only_a_setting() {
    let main = "%YAML 1.1\n---\nvars:\n  address-groups: !include nets.yaml\n  port-groups: {A_PORTS: 1}\n\
        stream: {checksum-validation: no}\noutputs:\n  - fast: {enabled: no}\ninclude: [a.yaml]\n";
    let config = read(&[
        ("suricata.yaml", main),
        ("nets.yaml", "HOME_NET: [10.0.0.0/8, '!10.1.0.0/16']"),
        (
            "a.yaml",
            "vars.port-groups.B_PORTS: 2\nstream: {memcap: 1 MiB}\noutputs.0.fast.enabled: yes",
        ),
    ])
    .unwrap();
    let home = "HOME_NET=[10.0.0.0/8,!10.1.0.0/16]";
    assert_eq!(config.variables, [home, "A_PORTS=1", "B_PORTS=2"]);
    assert_eq!((config.checksums, config.memory), (None, Some(289 << 20)));
    assert_eq!(config.outputs.len(), 1);
}

#[test]
fn each_setting_that_has_no_effect_is_named_once() {
    let eve =
        "  - eve-log: {enabled: yes, threaded: yes, types: [flow, {other: }, {alert: {odd: 1}}]}\n";
    let text = format!(
        "af-packet: [{{interface: eth0}}]\nplugins:\nstream: {{async-oneside: no, inline: auto, memcap: 1gb}}\n\
         outputs:\n{eve}{eve}  - lua: {{enabled: no, scripts: [a]}}\n"
    );
    let ignored = read(&[("s.yaml", &text)]).unwrap().ignored;
    let expected = [
        "af-packet",
        "stream.async-oneside",
        "outputs.eve-log.threaded",
        "outputs.eve-log.types.other",
        "outputs.eve-log.types.alert.odd",
    ];
    assert_eq!(ignored, expected);
}

#[test]
fn rule_files_are_found_by_pattern_and_missing_ones_are_noted() {
    let main = "default-rule-path: DIR\nrule-files: ['*.rules', gone.rules]\nthreshold-file: DIR/t";
    let files = [("s.yaml", main), ("b.rules", ""), ("a.rules", "")];
    let config = read(&files).unwrap();
    let names = |paths: &[PathBuf]| {
        let names = paths.iter().filter_map(|it| it.file_name()?.to_str());
        Vec::from_iter(names).join(" ")
    };
    assert_eq!(names(&config.rule_files), "a.rules b.rules");
    assert_eq!(names(&config.missing_rules), "gone.rules");
    assert_eq!(names(&config.missing), "t");
}

#[test]
fn a_file_from_windows_gives_its_version_and_its_records() {
    let text = "\u{feff}%YAML 1.1\r\n---\r\nsuricata-version: 8.0\r\noutputs:\r\n  - eve-log:\r\n      \
        enabled: True\r\n      types:\r\n        - dns:\r\n        - tls: {enabled: no}\r\n        - flow";
    let config = read(&[("s.yaml", text)]).unwrap();
    assert_eq!(config.inspection.parsing.format, EveFormat::V8);
    let Layout::Eve(eve) = &config.outputs[0].layout else {
        panic!("not EVE");
    };
    assert_eq!(eve.logs, Some(vec![Log::Dns, Log::Flow]));
}

#[test]
fn an_error_names_its_file_its_line_and_its_cause() {
    let bomb = String::from_iter((1..9).map(|it| {
        let before = vec![format!("*a{}", it - 1); 9].join(",");
        format!("a{it}: &a{it} [{before}]\n")
    }));
    for (text, place, cause) in [
        ("a: 1\nflow: {memcap: lots}", "s.yaml:2", "not a size"),
        ("a: 1\nb: [\n", "s.yaml:2", "expected"),
        ("a: 1\ninclude: gone.yaml", "s.yaml:2", "cannot read"),
        ("include: s.yaml", "s.yaml:1", "include itself"),
        ("include: bad.yaml", "bad.yaml:1", "neither yes nor no"),
        ("vars:\n port-groups:\n  A_PORTS: x", "s.yaml:3", "A_PORTS"),
        ("alert tcp", "s.yaml:1", "is this a suricata.yaml"),
        ("", "s.yaml:1", "is this a suricata.yaml"),
        (&format!("a0: &a0 x\n{bomb}"), "s.yaml:", "more than"),
        (
            "outputs: [eve-log: {enabled: yes, filetype: redis}]",
            "s.yaml:1",
            "`redis` is none of",
        ),
    ] {
        let files = [("s.yaml", text), ("bad.yaml", "vlan.use-for-tracking: 2")];
        let error = read(&files).unwrap_err().to_string();
        assert!(error.contains(place) && error.contains(cause), "{error}");
    }
}

#[test]
fn depths_hashes_and_the_store_are_read_and_no_folder_is_made() {
    let text = "app-layer.protocols.http.libhtp.default-config: {request-body-limit: 0}\n\
        stream.reassembly.depth: 1mb\noutputs:\n\
        - eve-log: {enabled: yes, types: [{files: {force-hash: [sha1]}}]}\n\
        - file-store: {enabled: yes, dir: kept, disk-limit: 2 MiB}\n";
    let options = read(&[("s.yaml", text)]).unwrap().inspection;
    let (files, folder) = (options.parsing.files, options.store_folder.unwrap());
    let depths = [
        files.request_body_depth,
        files.response_body_depth,
        files.file_depth,
    ];
    assert_eq!(depths, [u64::MAX, 100 << 10, 1 << 20]);
    assert_eq!(files.hashes, [weir_protocols::Buffer::FileSha1]);
    assert_eq!((folder.limit, files.store.is_none()), (2 << 20, true));
    assert!(read(&[("s.yaml", &text.replace("sha1", "crc"))]).is_err());
}

#[test]
fn smb_takes_its_limits_and_the_types_to_log() {
    let text = "app-layer: {protocols: {smb: {max-read-size: 1kb, max-write-queue-cnt: 0, max-tx: 9}}}\n\
        outputs: [{eve-log: {enabled: yes, types: [{smb: {types: [rename]}}]}}]";
    let config = read(&[("s.yaml", text)]).unwrap();
    let smb = &config.inspection.parsing.smb;
    assert_eq!(
        (smb.reads.size, smb.writes.queue_count, smb.max_requests),
        (1024, u64::MAX, 9)
    );
    assert_eq!(smb.logged, Some(vec![weir_protocols::SmbType::Rename]));
    assert!(config.ignored.is_empty());
    let error = read(&[("s.yaml", &text.replace("rename", "move"))])
        .err()
        .unwrap();
    assert!(error.to_string().contains("`move` is none of"));
}

#[test]
fn custom_fields_take_the_place_of_the_extended_ones_and_an_unknown_one_is_refused() {
    let with = |types: &str| {
        let text = format!("outputs: [{{eve-log: {{enabled: yes, types: [{types}]}}}}]");
        read(&[("s.yaml", &text)]).map(|config| config.inspection.parsing)
    };
    let types =
        "{tls: {extended: yes, custom: [sni, ja4]}}, {smtp: {custom: [bcc], md5: [subject]}}";
    let parsing = with(types).unwrap();
    let chosen = ["sni", "ja4", "subject"].map(|name| parsing.tls_fields.has(name));
    assert_eq!((chosen, parsing.without_ja4), ([true, true, false], false));
    assert!(parsing.email_fields.subject_md5 && parsing.email_fields.headers == ["bcc"]);
    let error = with("{tls: {custom: [colour]}}").unwrap_err();
    assert!(
        format!("{error:#}").contains("server_handshake"),
        "{error:#}"
    );
}
