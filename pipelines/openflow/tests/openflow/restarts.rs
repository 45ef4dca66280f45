//! The saved flows.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::TempDir;
use weir_openflow::Agent;
use weir_switch::{Ports, Tables};
use weir_text::Source;

use crate::peer::*;

pub fn place() -> (TempDir, PathBuf) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("flows");
    (folder, path)
}

/// A switch that starts so many seconds after the first did. None is ever shut down.
pub fn start(flows: &str, path: &Path, later: u64) -> Bench {
    let mut bench = Bench::new(flows);
    bench.now = START + Duration::from_secs(later);
    bench.agent.keep_flows_in(path, bench.now).unwrap();
    bench.connect();
    bench
}

#[test]
fn additions_changes_and_deletions_all_outlive_any_number_of_restarts() {
    let (_folder, path) = place();
    let flows = "group_id=1,type=all\ngroup_id=2,type=all\nip actions=group:1\narp actions=1";
    let mut first = start(flows, &path, 0);
    first.tell(&message(GROUP_MOD, &hex("0002 0000 00000001")));
    first.tell(&message(GROUP_MOD, &hex("0001 0100 00000002")));
    first.tell(&add(3, MATCH_ALL, "0004 0010 00000000 0016 0008 00000002"));
    first.tell(&flow_mod(
        MODIFY,
        [0; 4],
        &format!("{MATCH_ARP} {OUTPUT_2}"),
    ));
    let expected = [
        "group_id=2,type=select",
        "table=0, priority=32768,arp actions=output:2",
        "table=0, priority=3 actions=group:2",
    ];
    assert_eq!(first.contents(), expected);
    for _ in 0..2 {
        let mut next = start(flows, &path, 0);
        assert_eq!(next.contents(), expected);
        assert_eq!(next.agent.datapath().published[0].flow_count(), 2);
    }
}

#[test]
fn a_deleted_flow_of_the_file_returns_when_it_is_changed_or_reloaded() {
    let (_folder, path) = place();
    start("ip actions=1\narp actions=1", &path, 0).tell(&flow_mod(DELETE, [0; 4], MATCH_ALL));
    let edited = "ip actions=1\narp actions=2";
    let mut second = start(edited, &path, 0);
    assert_eq!(
        second.contents(),
        ["table=0, priority=32768,arp actions=output:2"]
    );
    second.tell(&add(1, MATCH_ALL, ""));
    second
        .agent
        .reload(&Source::decode("f", edited), START)
        .unwrap();
    assert_eq!(
        (
            second.contents().len(),
            start(edited, &path, 0).contents().len()
        ),
        (3, 3)
    );
}

#[test]
fn a_flow_reads_back_as_it_was_sent_and_does_so_after_a_restart() {
    const CHECK_OVERLAP_AND_RESET_COUNTS: u16 = 6;
    let actions = [
        "0000 0010 00000002 ffe5 000000000000",
        "0000 0010 fffffffb ffff 000000000000",
        "ffff 0018 00002320 000f 000f 00010004 0080 000000000000",
        "ffff 0010 00002320 0008 0102030405ff",
        "ffff 0018 00002320 0007 0085 00000a01 000000000000002e",
        "ffff 0018 00002320 0007 003f 80010208 0000000000000001",
        "0019 0010 00000a01 b8 00000000000000",
        "0019 0010 00000002 0002 000000000000",
        "000a 0008 0035 0000",
        // As ovn-controller lowers a TTL, with no controller to tell.
        "ffff 0010 00002320 0015 0000 00000000",
    ]
    .concat();
    let instructions = format!("0004 {:04x} 00000000 {actions}", 8 + hex(&actions).len());
    let flow = format!("0001 000a 80000a02 0800 000000000000 {instructions}");
    let (_folder, path) = place();
    let mut first = start("", &path, 0);
    first.tell(&flow_mod(
        ADD,
        [0, 0, 1, CHECK_OVERLAP_AND_RESET_COUNTS],
        &flow,
    ));
    for mut bench in [first, start("", &path, 0)] {
        let (_, dump) = bench.ask(&dump_request()).remove(0);
        assert_eq!((dump[8 + 19], &dump[8 + 48..]), (6, &hex(&flow)[..]));
    }
}

#[test]
fn hard_timeouts_run_on_while_weir_is_down_and_idle_ones_do_not() {
    let (_folder, path) = place();
    let mut first = start("", &path, 0);
    for settings in [[10, 0, 1, 0], [0, 10, 2, 0], [0, 65, 3, 0]] {
        first.tell(&flow_mod(ADD, settings, MATCH_ALL));
    }
    let mut second = start("", &path, 60);
    for (seconds, left) in [(4, 2), (1, 1), (5, 0)] {
        second.wait(seconds);
        assert_eq!(second.contents().len(), left);
    }
    assert_eq!(start("", &path, 70).contents(), [""; 0]);
}

#[test]
fn a_torn_last_change_is_left_out_whole_and_the_file_is_kept() {
    let (_folder, path) = place();
    let mut bench = start("", &path, 0);
    let snapshot = fs::read(&path).unwrap().len();
    bench.tell(&[add(1, MATCH_ALL, ""), add(2, MATCH_ALL, "")].concat());
    let (whole, backup) = (fs::read(&path).unwrap(), path.with_extension("old1"));
    for length in snapshot + 1..=whole.len() {
        fs::write(&path, &whole[..length]).unwrap();
        let restored = start("", &path, 0).contents().len();
        if length > whole.len() - "commit\n".len() {
            assert_eq!((restored, backup.exists()), (2, false));
        } else {
            assert_eq!(
                (restored, &*fs::read(&backup).unwrap()),
                (0, &whole[..length])
            );
            fs::remove_file(&backup).unwrap();
        }
    }
}

#[test]
fn after_a_stop_a_file_that_is_cut_short_is_restored_whole_or_refused() {
    let (_folder, path) = place();
    let mut bench = start("", &path, 0);
    (1..=2).for_each(|priority| bench.tell(&add(priority, MATCH_ALL, "")));
    bench.agent.finish_saving();
    let whole = fs::read(&path).unwrap();
    for length in 1..=whole.len() {
        fs::write(&path, &whole[..length]).unwrap();
        let mut next = Bench::new("");
        match next.agent.keep_flows_in(&path, START) {
            Ok(()) => assert_eq!(next.contents().len(), 2),
            Err(_) => assert_eq!(fs::read(&path).unwrap(), &whole[..length]),
        }
        assert_eq!(
            next.contents().is_empty(),
            length + "commit\n".len() <= whole.len()
        );
    }
}

/// The tables that a switch with these ports and no flow file starts with.
fn start_with(names: &[&str], path: &Path) -> Vec<String> {
    let ports = Ports::new(names.iter().copied());
    let mut bench = Bench::with("", ports.clone());
    bench.agent = Agent::new(Tables::standard(ports, START), Workers::default(), 1, START);
    bench.agent.keep_flows_in(path, START).unwrap();
    bench.contents()
}

#[test]
fn flows_of_version_1_open_whole_and_then_follow_their_ports_by_name() {
    let (_folder, path) = place();
    let with = |[a, b, c, unnamed]: [u16; 4]| {
        [
            format!("group_id=4,type=all,bucket=actions=output:{b},bucket=actions=output:{c}"),
            format!("table=0, priority=9,in_port={b} actions=resubmit({c},1),output:{a},group:4"),
            format!("table=0, priority=9,in_port={c} actions=write_actions(output:{b})"),
            format!("table=1, priority=9 actions=set_field:{c}->in_port,IN_PORT,output:{unnamed}"),
        ]
    };
    let lines = String::from_iter(with([1, 2, 3, 4]).map(|line| format!("+ 1 {line}\n.\n")));
    let old =
        format!("weir saved flows, version 1\n.\n- table=0, priority=0 actions=NORMAL\n.\n{lines}");
    fs::write(&path, &old).unwrap();
    for (names, numbers) in [
        (&["a", "b", "c"][..], [1, 2, 3, 4]),
        (&["c", "a", "b"], [2, 3, 1, 4]),
        (&["a", "c"], [1, 65279, 2, 4]),
        (&["a", "new", "c"], [1, 65279, 3, 4]),
        (&["a", "c", "b"], [1, 3, 2, 4]),
        (&["new", "a", "c", "b"], [2, 4, 3, 65279]),
    ] {
        assert_eq!(start_with(names, &path), with(numbers), "{names:?}");
    }
    assert_eq!(
        fs::read_to_string(path.with_extension("old1")).unwrap(),
        old
    );
}

#[test]
fn flows_of_versions_2_and_3_open_and_the_file_is_kept() {
    for version in [2, 3] {
        let (_folder, path) = place();
        let lines = "port 1 \"b\"\n+ 1 priority=9 actions=output:1\ncommit\n";
        let old = format!("weir saved flows, version {version}\n{lines}");
        fs::write(&path, &old).unwrap();
        let restored = start("", &path, 0).contents();
        assert_eq!(restored, ["table=0, priority=9 actions=output:2"]);
        assert_eq!(
            fs::read(path.with_extension("old1")).unwrap(),
            old.as_bytes()
        );
    }
}

#[test]
fn a_new_port_adds_a_line_by_which_its_flows_follow_it_after_a_crash() {
    let (_folder, path) = place();
    let mut bench = Bench::with("", Ports::new(["a"]));
    bench.agent.keep_flows_in(&path, START).unwrap();
    bench.tell(&add(1, MATCH_ALL, OUTPUT_2));
    let before = fs::read_to_string(&path).unwrap();
    bench.agent.add_port("b", None, START).unwrap();
    assert_eq!(
        fs::read_to_string(&path).unwrap(),
        before + "port 2 \"b\"\ncommit\n"
    );
    assert_eq!(
        start_with(&["b", "a"], &path)[1],
        "table=0, priority=1 actions=output:1"
    );
}

#[test]
fn a_port_that_is_given_a_name_keeps_its_flows() {
    let (_folder, path) = place();
    let mut bench = Bench::with("", Ports::new(["p1", "p2"]));
    bench.agent.keep_flows_in(&path, START).unwrap();
    bench.tell(&add(1, MATCH_ALL, OUTPUT_2));
    let flows = start_with(&["lan", "wan"], &path);
    assert_eq!(flows[1], "table=0, priority=1 actions=output:2");
}

#[test]
fn a_file_that_is_removed_or_changed_meanwhile_is_written_again() {
    let (_folder, path) = place();
    let mut bench = start("", &path, 0);
    bench.tell(&add(1, MATCH_ALL, ""));
    fs::remove_file(&path).unwrap();
    bench.wait(1);
    fs::write(&path, "somebody's own").unwrap();
    bench.wait(1);
    assert_eq!(
        fs::read(path.with_extension("old1")).unwrap(),
        b"somebody's own"
    );
    assert_eq!(start("", &path, 0).contents().len(), 1);
}

#[test]
fn a_switch_that_cannot_write_starts_on_its_flows_and_saves_once_it_can() {
    let (_folder, path) = place();
    start("", &path, 0).tell(&add(1, MATCH_ALL, ""));
    let obstacle = path.with_extension("new");
    fs::create_dir(&obstacle).unwrap();
    let mut bench = start("", &path, 0);
    bench.tell(&add(2, MATCH_ALL, ""));
    assert_eq!(bench.contents().len(), 2);
    fs::remove_dir(&obstacle).unwrap();
    bench.wait(1);
    assert_eq!(start("", &path, 0).contents().len(), 2);
}

#[test]
fn a_file_of_another_version_or_a_damaged_one_is_refused_and_left_alone() {
    let (_folder, path) = place();
    let cases = [
        (
            "weir saved flows, version 5\n.\n",
            "flows:1: this weir reads versions 1 to 4",
        ),
        ("\x7fELF", "flows:1: this is not a file of saved flows"),
        (
            "weir saved flows, version 1\n+ x\n.\n",
            "flows:2: this line is damaged",
        ),
    ];
    for (text, words) in cases {
        fs::write(&path, text).unwrap();
        let error = Bench::new("")
            .agent
            .keep_flows_in(&path, START)
            .unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
        assert_eq!(fs::read_to_string(&path).unwrap(), text);
    }
}

#[test]
fn a_long_journal_is_replaced_by_a_short_one_as_soon_as_that_can_be_written() {
    let (folder, path) = place();
    let mut bench = start("", &path, 0);
    bench.tell(&add(1, MATCH_ALL, "").repeat(10_100));
    let obstacle = folder.path().join("flows.new");
    fs::create_dir(&obstacle).unwrap();
    bench.wait(1);
    bench.tell(&add(2, MATCH_ALL, ""));
    fs::remove_dir(&obstacle).unwrap();
    bench.wait(1);
    assert_eq!(fs::read_to_string(&path).unwrap().lines().count(), 6);
    assert_eq!(start("", &path, 0).contents().len(), 2);
}
