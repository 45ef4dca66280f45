//! Loads and reloads, as their operator sees them.

use std::fs;

use nix::sys::signal::Signal;

use crate::harness::{Appliance, Scratch, run_to_end, stdout_of};

const GOOD: &str = "alert tcp any any -> any any (content:\"a\"; sid:1;)\n";
const MISSPELT: &str = "drop tcp any any -> any any (contnet:\"b\"; sid:2;)\n";

#[track_caller]
fn refusal(weir: &Appliance, request: &str) -> String {
    let output = weir.ctl(request).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    String::from_utf8(output.stderr).unwrap()
}

#[track_caller]
fn assert_says(text: String, words: &str) {
    assert!(text.contains(words), "{text}");
}

#[test]
fn a_reload_names_skipped_rules_emptied_files_and_unused_variables() {
    let scratch = Scratch::new();
    scratch.write("a.rules", GOOD);
    scratch.write("b.rules", GOOD.replace("sid:1", "sid:3"));
    let flags = format!(
        "--port null --var HOMENET=10.0.0.1 --rules {}",
        scratch.path("")
    );
    let weir = Appliance::start(None, &flags);
    let unused = "no rule uses the variable `HOMENET`; did you mean `HOME_NET`?";
    assert_says(weir.log(), unused);

    scratch.write("a.rules", [GOOD, MISSPELT].concat());
    scratch.write("b.rules", "");
    let said = stdout_of(&mut weir.ctl("reload"));
    for words in [
        "a.rules:2: the keyword `contnet`",
        "b.rules has no rules now",
        unused,
    ] {
        assert_says(said.clone(), words);
    }
    assert_says(
        stdout_of(&mut weir.ctl("status")),
        "rules      1 (skipped 1)",
    );
    assert_eq!(weir.metrics().get("weir_rules_skipped"), 1);
    weir.stop();
}

#[test]
fn strict_rules_refuse_a_start_or_a_reload_that_skips_one() {
    let scratch = Scratch::new();
    let rules = scratch.write("rules", GOOD);
    let flags = format!("--port null --strict-rules --rules {rules}");
    let weir = Appliance::start(None, &flags);
    scratch.write("rules", [GOOD, MISSPELT].concat());
    for request in ["reload", "reload --force"] {
        assert_says(refusal(&weir, request), "`contnet`");
    }
    assert_eq!(weir.metrics().get("weir_rules_skipped"), 0);
    weir.stop();

    let run = run_to_end(&flags);
    assert_eq!(run.status.code(), Some(1));
    assert_says(run.log, "`contnet`");
}

#[test]
fn a_reload_that_leaves_no_rules_has_to_be_forced() {
    let scratch = Scratch::new();
    let file = scratch.write("a.rules", GOOD);
    let weir = Appliance::start(None, &format!("--port null --rules {}", scratch.path("")));
    let status = || stdout_of(&mut weir.ctl("status"));
    for text in ["", "# none\n", MISSPELT] {
        scratch.write("a.rules", text);
        assert_says(refusal(&weir, "reload"), "--force");
    }
    fs::remove_file(file).unwrap();
    assert_says(refusal(&weir, "reload"), "--force");
    weir.process.signal(Signal::SIGHUP);
    weir.counts(r#"weir_reloads_total{result="failure"}"#, 5);
    assert_says(status(), "rules      1 ");

    assert_says(
        stdout_of(&mut weir.ctl("reload --force")),
        "a.rules is gone",
    );
    assert_says(status(), "rules      0 ");
    scratch.write("a.rules", "");
    assert_says(stdout_of(&mut weir.ctl("reload")), "no rules are loaded");
    weir.stop();
}

#[test]
fn a_reload_that_leaves_no_flows_has_to_be_forced() {
    let scratch = Scratch::new();
    let flows = scratch.write("flows", "actions=normal");
    let weir = Appliance::start(None, &format!("--port null --flows {flows}"));
    scratch.write("flows", "NXST_FLOW reply (xid=0x4):\n");
    assert_says(refusal(&weir, "reload"), "no flows in place of 1");
    assert_eq!(weir.metrics().get("weir_flows"), 1);
    for request in ["reload --force", "reload"] {
        assert_eq!(stdout_of(&mut weir.ctl(request)), "reloaded\n");
    }
    assert_eq!(weir.metrics().get("weir_flows"), 0);
    weir.stop();
}
