//! Variables and `threshold.config`, and files that are far larger than usual.

use std::fs;

use weir_rules::{Action, LoadReport, RuleSet, Threshold, Variables, address_number};

fn rule(sid: usize) -> String {
    format!("alert tcp any any -> any any (sid:{sid};)\n")
}

fn load(rules: &str, thresholds: &str, variables: &[&str]) -> (RuleSet, LoadReport) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.rules"), rules).unwrap();
    fs::write(folder.path().join("threshold.config"), thresholds).unwrap();
    RuleSet::load_with_report(&[folder.path()], &Variables::with(variables).unwrap()).unwrap()
}

fn warnings(report: &LoadReport) -> Vec<String> {
    report.warnings.iter().map(ToString::to_string).collect()
}

#[test]
fn a_variable_is_used_through_others_and_by_suppress_lines() {
    let (_, report) = load(
        "alert tcp $EXTERNAL_NET any -> any any (sid:1;)",
        "suppress gen_id 1, sig_id 1, track by_src, ip $SCANNERS",
        &[
            "HOME_NET=$LAB",
            "LAB=10.0.0.0/8",
            "SCANNERS=10.0.0.1",
            "http_ports=8080",
            "SSH_PORTS=2",
        ],
    );
    let expected = [
        "no rule uses the variable `SSH_PORTS`",
        "no rule uses the variable `http_ports`; did you mean `HTTP_PORTS`?",
    ];
    assert_eq!(warnings(&report), expected);
}

#[test]
fn the_hosts_of_a_suppress_line_may_be_written_in_many_ways() {
    for line in [
        "suppress gen_id 1, sig_id 1, track by_src, ip 10.0.0.1,10.0.0.2",
        "suppress gen_id 1, sig_id 1, track by_src, ip 10.0.0.1 , [10.0.0.2],",
        "suppress\tgen_id1,sig_id1,trackby_src,ip[10.0.0.1,10.0.0.2]",
        "suppress gen_id 1, sig_id 1, \\\n track by_src, ip 10.0.0.0/30,!10.0.0.0,!10.0.0.3",
    ] {
        let (set, _) = load(&rule(1), line, &[]);
        let [Threshold::Suppress(Some(hosts), None)] = &set.rules[0].thresholds[..] else {
            panic!("{line}")
        };
        let first = address_number([10, 0, 0, 1].into());
        assert_eq!(hosts.spans(), [(first, first + 1)], "{line}");
    }
}

#[test]
fn any_number_of_suppress_lines_come_to_one_set_that_rules_share() {
    let line = |n: usize| {
        let host = std::net::Ipv4Addr::from_bits(2 * n as u32);
        format!("suppress gen_id 0, sig_id 0, track by_dst, ip {host}\n")
    };
    let [rules, lines] = [rule, line].map(|each| String::from_iter((1..=3000).map(each)));
    let (set, _) = load(&rules, &lines, &[]);
    let spans = |at: usize| match &set.rules[at].thresholds[..] {
        [Threshold::Suppress(None, Some(hosts))] => hosts.spans(),
        other => panic!("{other:?}"),
    };
    assert_eq!(spans(0).len(), 3000);
    assert!(std::ptr::eq(spans(0), spans(2999)));
}

#[test]
fn lines_about_rules_that_are_not_loaded_are_named() {
    let lines =
        "suppress gen_id 1, sig_id 1\nsuppress gen_id 1, sig_id 8\nsuppress gen_id 1, sig_id 9";
    let said = warnings(&load(&rule(1), lines, &[]).1).concat();
    let end =
        "config:2: no rule 1:8 is loaded, so this line does nothing; the same goes for 1 more";
    assert!(said.ends_with(end), "{said}");
}

#[test]
fn bad_lines_are_all_counted_and_only_so_many_are_kept() {
    let count = RuleSet::MAX_SKIPPED + 7;
    let (set, report) = load(&("x".repeat(60_000) + &"\nx".repeat(count - 1)), "", &[]);
    assert_eq!(
        (set.skipped.len(), report.skipped),
        (RuleSet::MAX_SKIPPED, count)
    );
    assert!(set.skipped[0].diagnostic.to_string().len() < 1000);
}

#[test]
fn variables_that_double_at_each_level_are_read_once() {
    let level = |n: usize| format!("V{n}=[$V{0},$V{0}]", n - 1);
    let levels = Vec::from_iter((1..=12).map(level).chain(["V0=10.0.0.1".into()]));
    let variables = Vec::from_iter(levels.iter().map(String::as_str));
    let (set, _) = load("alert ip $V12 any -> any any (sid:1;)", "", &variables);
    assert_eq!(set.rules[0].header.source.addresses.size(), 1);
}

#[test]
fn a_comment_that_ends_in_a_backslash_hides_no_other_rule() {
    let text = format!(
        "# see C:\\rules\\\n{}#alert tcp any any -> any any ( \\\n  sid:2;)\n",
        rule(1)
    );
    let (set, report) = load(&text, "", &[]);
    assert_eq!((set.rules.len(), report.skipped), (1, 0));
}

#[test]
fn a_rate_filter_that_cannot_be_honoured_is_said_and_stops_nothing() {
    let limited = rule(2).replace('(', "(threshold:type limit,track by_src,count 1,seconds 0;");
    let line = |sid, action| {
        format!(
            "rate_filter gen_id 1, sig_id {sid}, track by_rule, count 3, seconds 9, new_action {action}, timeout 1\n"
        )
    };
    let lines = [
        (1, "sdrop"),
        (1, "drop, apply_to 10.0.0.1"),
        (1, "drop"),
        (1, "pass"),
        (2, "drop"),
    ];
    let lines = lines.map(|(sid, action)| line(sid, action)).concat();
    let (set, report) = load(&(rule(1) + &limited), &lines, &[]);
    let skipped = Vec::from_iter(set.skipped.iter().map(|it| it.diagnostic.line));
    assert_eq!(skipped, [1, 2, 4]);
    assert!(set.rules[0].actions().eq([Action::Alert, Action::Drop]));
    assert_eq!(
        warnings(&report),
        ["rule 1:2 has a threshold, so its `rate_filter` does nothing"]
    );
}
