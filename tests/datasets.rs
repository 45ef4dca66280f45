//! Sets and scores that change while weir runs, and outlast it.

use std::fs;

use crate::harness::{Appliance, Scratch, stdout_of};

#[test]
fn a_value_that_is_added_alerts_at_once_and_outlasts_a_reload() {
    let scratch = Scratch::new();
    let rules = "alert udp any any -> any any (ip.dst; dataset:isset,bad,type ip,state bad.lst; \
                   threshold:type limit,track by_rule,count 1,seconds 999; sid:1;)\n\
                 alert udp any any -> any any (iprep:src,Bad,>,9; dsize:>0; \
                   threshold:type limit,track by_rule,count 1,seconds 999; sid:2;)";
    let flags = format!(
        "--port {} --rules {} --rules {}",
        scratch.endless_port(),
        scratch.write("rules", rules),
        scratch.write("categories.txt", "1,Bad,Known bad hosts"),
    );
    let weir = Appliance::start(None, &flags);
    let ctl = |request: &str| stdout_of(&mut weir.ctl(request));
    let fails = |request: &str| !weir.ctl(request).output().unwrap().status.success();
    weir.counts("weir_rule_evaluations_total", 2);
    assert!(fails("dataset add bad 10.0.0.2 nonsense") && fails("dataset add other 10.0.0.2"));
    weir.shows("weir_alerts_total", 0);

    assert_eq!(ctl("dataset add bad 10.0.0.2 fd00::1"), "added 2\n");
    weir.counts("weir_alerts_total", 1);
    ctl("iprep set 10.0.0.0/24 Bad 10");
    weir.counts("weir_alerts_total", 2);
    assert_eq!(ctl("iprep lookup 10.0.0.9 Bad"), "10\n");

    ctl("reload");
    assert_eq!(ctl("dataset remove bad fd00::1"), "removed 1\n");
    assert_eq!(ctl("dataset dump bad"), "10.0.0.2\n");
    weir.shows("weir_dataset_entries", 1);
    assert_eq!(weir.stop().sids(), [1, 2]);
}

#[test]
fn a_scan_goes_on_from_the_state_that_the_last_one_saved() {
    let scratch = Scratch::new();
    let rule = "alert ip any any -> any any (ip.src; dataset:set,seen,type ip,state seen; sid:1;)";
    let rules = scratch.write("local.rules", rule);
    let state = rules.replace("local.rules", "state");
    let capture = crate::harness::sample("sample.pcap");
    let scan = format!("scan {capture} --rules {rules} --state-dir {state}");
    let alerts = || {
        stdout_of(&mut crate::harness::weir(&scan))
            .matches("[1:1:0]")
            .count()
    };
    let first = alerts();
    let saved = fs::read_to_string(format!("{state}/datasets/seen")).unwrap();
    assert!(first > 0);
    assert_eq!((saved.lines().count(), alerts()), (first, 0));
}
