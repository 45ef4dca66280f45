//! `ovs-ofctl` sees the same of weir as of Open vSwitch, in every version.

use std::fs::{self, File};
use std::process::Command;

use nix::sys::signal::Signal;

use super::{DATAGRAM, assert_has, listening};
use crate::harness::{Process, Scratch, eventually, stdout_of, weir};
use crate::open_vswitch::{Ofctl, OpenVswitch};

const VERSIONS: [u8; 4] = [10, 13, 14, 15];
const EVERY_FLOW: &str = include_str!("../../pipelines/openflow/tests/openflow/every.flows");
const MAPPINGS: &str =
    "{class=0x102,type=0x80,len=4}->tun_metadata0,{class=0xffff,type=1,len=16}->tun_metadata1";

/// What `ovs-ofctl` has been told by one switch.
struct Transcript<'a> {
    ofctl: &'a Ofctl,
    scratch: Scratch,
    version: u8,
    lines: Vec<String>,
}

/// Leaves out what differs from run to run, and what is each switch's own affair.
fn steady_lines(text: &str) -> impl Iterator<Item = String> {
    let unsteady = ["(xid=", "duration", "idle_age=", "hard_age="];
    let is_steady = move |word: &&str| !unsteady.iter().any(|it| word.contains(it));
    let lines = text
        .lines()
        .filter(|it| !it.contains("continuation.") && !it.contains("BARRIER"));
    lines.map(move |line| Vec::from_iter(line.split_whitespace().filter(is_steady)).join(" "))
}

impl Transcript<'_> {
    fn command(&self, verb: &str, arguments: &[&str]) -> Command {
        (self.ofctl).command(&format!("-O OpenFlow{} {verb}", self.version), arguments)
    }

    /// Notes the answer, whose lines may come in any order.
    #[track_caller]
    fn run(&mut self, verb: &str, arguments: &[&str]) {
        let mut lines =
            Vec::from_iter(steady_lines(&stdout_of(&mut self.command(verb, arguments))));
        lines.sort();
        self.lines.push(format!("OpenFlow{} {verb}", self.version));
        self.lines.extend(lines);
    }

    /// Notes the name of the error.
    #[track_caller]
    fn refused(&mut self, verb: &str, arguments: &[&str]) {
        let output = self.command(verb, arguments).output().unwrap();
        let text = String::from_utf8_lossy(&output.stderr);
        let error = steady_lines(&text).find(|line| line.starts_with("OFPT_ERROR"));
        (self.lines).push(error.unwrap_or_else(|| panic!("{verb} {arguments:?}: {text}")));
    }

    /// Notes what a monitor shows of `cause`, once it has shown `mark` so many times.
    fn monitor(&mut self, words: &[&str], (mark, count): (&str, usize), cause: impl Fn(&mut Self)) {
        let control = self.scratch.path("monitor.ctl");
        let log = File::create(self.scratch.path("monitor")).unwrap();
        let mut command = self.command(&format!("--unixctl={control} monitor"), words);
        let mut monitor = Process::start(command.stdout(log.try_clone().unwrap()).stderr(log));
        let tell = |order| stdout_of(Command::new("ovs-appctl").args(["-t", &control, order]));
        eventually("the monitor runs", || fs::metadata(&control).ok());
        tell("ofctl/barrier");
        cause(self);
        eventually("the monitor has shown all", || {
            (self.scratch.read("monitor").matches(mark).count() >= count).then_some(())
        });
        tell("ofctl/barrier");
        tell("exit");
        monitor.wait();
        (self.lines).extend(steady_lines(&self.scratch.read("monitor")));
    }

    fn send(&mut self, actions: &str) {
        let packet = format!("in_port=1,packet={DATAGRAM},actions={actions}");
        self.run("packet-out", &[&packet]);
    }

    /// Sends a packet to table 1, and resumes it at each pause until it is shown with `mark`.
    fn resume_until(&mut self, mark: &str) {
        let words = ["65535", "resume", "-P", "nxt_packet_in2"];
        self.monitor(&words, (mark, 1), |it| it.send("resubmit(,1)"));
    }

    fn define(&mut self) {
        self.ofctl.run("add-tlv-map", &[MAPPINGS]);
        self.ofctl.run("add-group", &["group_id=1,type=all"]);
        (self.ofctl).run("add-meter", &["meter=1,pktps,band=type=drop,rate=1000"]);
    }

    fn clear(&mut self) {
        for verb in ["del-flows", "del-groups", "del-meters", "del-tlv-map"] {
            self.ofctl.run(verb, &[]);
        }
    }
}

fn transcript(ofctl: &Ofctl, versions: &[u8], scenario: impl Fn(&mut Transcript)) -> Vec<String> {
    let mut transcript = Transcript {
        ofctl,
        scratch: Scratch::new(),
        version: 0,
        lines: Vec::new(),
    };
    for &version in versions {
        transcript.version = version;
        transcript.clear();
        scenario(&mut transcript);
    }
    transcript.lines
}

fn assert_same(versions: &[u8], scenario: impl Fn(&mut Transcript)) {
    let (ovs, scratch) = (OpenVswitch::start(3), Scratch::new());
    let (appliance, ofctl) = listening(&scratch, "");
    let [theirs, ours] = [ovs.ofctl(), ofctl].map(|it| transcript(&it, versions, &scenario));
    let files = [("ovs", theirs), ("weir", ours)].map(|it| scratch.write(it.0, it.1.join("\n")));
    stdout_of(
        Command::new("diff")
            .args(["-U1", "-F^OpenFlow"])
            .args(files),
    );
    appliance.stop();
}

#[test]
fn every_flow_reads_back() {
    assert_same(&VERSIONS, |it| {
        let flows = match it.version {
            10 => EVERY_FLOW.split("# OpenFlow 1.0").next().unwrap(),
            _ => EVERY_FLOW,
        };
        let file = it.scratch.write("flows", flows);
        it.define();
        it.run("add-flows", &[&file]);
        it.run("dump-flows", &[]);
        it.run("dump-aggregate", &["out_port=2"]);
        let dump = stdout_of(&mut it.command("--no-stats dump-flows", &[]));
        let dump = it.scratch.write("dump", dump);
        it.run("mod-flows", &["tcp actions=output:3"]);
        it.run("--strict del-flows", &["priority=29"]);
        it.run("del-flows", &["cookie=0x1234/-1"]);
        it.run("dump-flows", &[]);
        let verb = if it.version == 10 {
            "replace-flows"
        } else {
            "--bundle replace-flows"
        };
        it.run(verb, &[&dump]);
        it.run("diff-flows", &[&dump]);
    });
}

#[test]
fn groups_of_every_kind_read_back() {
    assert_same(&VERSIONS, |it| {
        for group in [
            "group_id=1,type=all,bucket=output:1,bucket=mod_dl_src:02:00:00:00:00:01,output:2",
            "group_id=2,type=indirect,bucket=group:1",
            "group_id=3,type=ff,bucket=watch_port:1,output:1,bucket=watch_group:1,output:2",
            "group_id=4,type=select,bucket=weight:3,ct(commit,table=1,nat(dst=10.0.0.1:80))",
        ] {
            it.run("add-group", &[group]);
        }
        it.refused("add-group", &["group_id=1,type=all"]);
        it.refused("mod-group", &["group_id=9,type=all"]);
        it.run("--may-create mod-group", &["group_id=9,type=all"]);
        if matches!(it.version, 10 | 15) {
            let hash = "selection_method=hash,selection_method_param=7,\
                        fields(ip_src=255.255.255.0,tcp_dst)";
            it.run(
                "mod-group",
                &[&format!("group_id=9,type=select,{hash},bucket=1")],
            );
            it.run(
                "add-group",
                &["group_id=5,type=select,selection_method=dp_hash,bucket=1"],
            );
            let bucket = "group_id=1,command_bucket_id=first,bucket=bucket_id:7,output:3";
            it.run("insert-buckets", &[bucket]);
            it.refused("insert-buckets", &[bucket]);
            it.run("remove-buckets", &["group_id=1,command_bucket_id=0"]);
        }
        it.run("add-flow", &["actions=group:3"]);
        it.run("dump-groups", &[]);
        it.run("dump-group-stats", &["group_id=3"]);
        it.run("del-groups", &["group_id=3"]);
        it.run("dump-flows", &[]);
    });
}

#[test]
fn meters_read_back_and_take_their_flows_along() {
    assert_same(&VERSIONS[1..], |it| {
        let meter = "meter=2,kbps,burst,stats,band=type=drop,rate=9,burst_size=8";
        it.define();
        it.run("add-meter", &[meter]);
        it.refused("add-meter", &[meter]);
        it.run("mod-meter", &["meter=1,pktps,band=type=drop,rate=5"]);
        it.run("add-flow", &["actions=meter:2,output:2"]);
        it.run("dump-meters", &[]);
        it.run("meter-stats", &["meter=2"]);
        it.run("del-meter", &["meter=2"]);
        it.run("dump-flows", &[]);
    });
}

#[test]
fn a_mapping_stays_while_a_flow_uses_it_and_the_fragment_mode_reads_back() {
    assert_same(&VERSIONS, |it| {
        it.define();
        it.refused("add-tlv-map", &["{class=1,type=1,len=4}->tun_metadata0"]);
        it.refused("add-flow", &["tun_metadata2=1,actions=2"]);
        it.run("add-flow", &["tun_metadata0=1,actions=2"]);
        it.refused("del-tlv-map", &[]);
        for mode in ["drop", "nx-match", "normal"] {
            it.run("set-frags", &[mode]);
            it.run("get-frags", &[]);
        }
    });
}

#[test]
fn a_bundle_has_groups_flows_and_packets_or_none_of_them() {
    assert_same(&VERSIONS[1..], |it| {
        let good = format!(
            "group add group_id=1,type=all,bucket=2\nflow add udp,actions=group:1\n\
             packet-out in_port=1 packet={DATAGRAM} actions=table\n"
        );
        let bad = it
            .scratch
            .write("bad", format!("{good}flow add actions=group:2\n"));
        assert!(
            !it.command("bundle", &[&bad])
                .output()
                .unwrap()
                .status
                .success()
        );
        it.run("dump-groups", &[]);
        it.run("bundle", &[&it.scratch.write("good", good)]);
        it.run("dump-groups", &[]);
        it.run("--no-stats dump-flows", &[]);
    });
}

#[test]
fn a_monitor_is_told_of_the_flows_that_it_watches() {
    assert_same(&VERSIONS, |it| {
        it.run("add-flow", &["tcp,cookie=3,actions=1"]);
        it.monitor(&["watch:ip"], ("event=", 4), |it| {
            it.run("add-flow", &["arp,actions=1"]);
            it.run("add-flow", &["table=2,udp,hard_timeout=500,actions=1"]);
            it.run("mod-flows", &["tcp,actions=2"]);
            it.run("del-flows", &["udp"]);
        });
    });
}

#[test]
fn a_packet_in_has_the_fields_of_the_pipeline_in_every_format() {
    assert_same(&VERSIONS, |it| {
        let actions = "set_field:5->reg3,set_field:6->metadata,set_field:7->tun_id,\
                       set_field:8->tun_metadata0,controller(userdata=01.02),controller(id=4)";
        it.define();
        it.run(
            "add-flow",
            &[&format!("cookie=9,table=1,udp,actions={actions}")],
        );
        for format in ["standard", "nxt_packet_in", "nxt_packet_in2"] {
            it.monitor(&["65535", "-P", format], ("total_len", 1), |it| {
                it.send("resubmit(,1)")
            });
        }
    });
}

#[test]
fn only_a_peer_of_the_first_version_is_shown_packets_that_match_no_flow() {
    assert_same(&VERSIONS, |it| {
        let count = if it.version == 10 { 2 } else { 1 };
        for format in ["standard", "nxt_packet_in2"] {
            it.monitor(&["65535", "-P", format], ("total_len", count), |it| {
                it.send("table");
                it.send("controller(userdata=01)");
            });
        }
    });
}

#[test]
fn a_packet_out_brings_the_fields_of_the_pipeline() {
    assert_same(&[15], |it| {
        it.define();
        it.run(
            "add-flow",
            &["reg1=2,tun_metadata0=5,actions=controller(userdata=01)"],
        );
        let fields = "in_port=2,reg1=2,metadata=3,tun_id=4,tun_metadata0=5";
        it.monitor(&["65535"], ("total_len", 1), |it| {
            it.run(
                "packet-out",
                &[&format!("{fields},packet={DATAGRAM},actions=table")],
            );
        });
    });
}

#[test]
fn a_paused_pipeline_goes_on_with_its_fields_and_its_stack() {
    let flows = "\
        table=1,udp actions=load:5->reg0,push:reg0,ct(commit,zone=3,table=2)
        table=2 actions=resubmit(,3),pop:reg1,resubmit(,4)
        table=4 actions=controller(userdata=03)
        table=3 actions=controller(userdata=01,pause),load:6->reg2,controller(userdata=02,pause)";
    assert_same(&VERSIONS, |it| {
        it.run("ct-flush-zone", &["3"]);
        it.run("add-flows", &[&it.scratch.write("flows", flows)]);
        it.resume_until("userdata=03");
    });
}

#[test]
fn a_packet_that_pauses_after_nat_keeps_its_connection() {
    let flows = "\
        table=1,udp actions=ct(commit,zone=3,table=2,nat(src=192.0.2.1:7))
        table=2,udp actions=controller(pause),resubmit(,3)
        table=3,udp actions=ct(commit,zone=3,table=4,nat,exec(load:5->ct_mark))
        table=4 actions=controller(userdata=03)";
    assert_same(&[15], |it| {
        it.run("add-flows", &[&it.scratch.write("flows", flows)]);
        it.resume_until("userdata=03");
    });
}

#[test]
fn a_flush_takes_only_the_connections_that_it_names() {
    let scratch = Scratch::new();
    let (appliance, ofctl) = listening(&scratch, "");
    let commits = "ct(commit,zone=1),ct(commit,zone=2),ct(commit,zone=3)";
    let packet = format!("in_port=1,packet={DATAGRAM},actions={commits}");
    ofctl.run("packet-out", &[&packet]);
    let dump = format!("ctl conntrack dump --state-dir {}", scratch.path("state"));
    let ping = DATAGRAM
        .replace("401166cf", "400166df")
        .replace("04d2003500080000", "0800f7fb00030001");
    ofctl.run(
        "packet-out",
        &[&format!(
            "in_port=1,packet={ping},actions=ct(commit,zone=4)"
        )],
    );
    let left = || stdout_of(&mut weir(&dump)).matches("zone=").count();
    eventually("the connections are there", || (left() == 4).then_some(()));
    for (verb, arguments, expected) in [
        ("ct-flush-zone", &["2"][..], 3),
        (
            "ct-flush",
            &["ct_nw_proto=1,icmp_id=4,icmp_type=8,icmp_code=0"],
            3,
        ),
        (
            "ct-flush",
            &["ct_nw_proto=1,icmp_id=3,icmp_type=8,icmp_code=0"],
            2,
        ),
        ("ct-flush", &["ct_nw_proto=17,ct_tp_dst=54"], 2),
        (
            "ct-flush",
            &["zone=1", "ct_nw_src=10.0.0.1,ct_nw_proto=17,ct_tp_dst=53"],
            1,
        ),
        ("ct-flush", &[], 0),
    ] {
        ofctl.run(verb, arguments);
        assert_eq!(left(), expected, "{verb} {arguments:?}");
    }
    appliance.stop();
}

#[test]
fn all_that_a_peer_defines_outlives_a_kill_and_a_stop() {
    let scratch = Scratch::new();
    let look = |it: &mut Transcript| {
        for verb in [
            "dump-flows",
            "dump-groups",
            "dump-meters",
            "dump-tlv-map",
            "get-frags",
        ] {
            it.run(verb, &[]);
        }
    };
    let (mut appliance, ofctl) = listening(&scratch, "");
    let mut it = Transcript {
        ofctl: &ofctl,
        scratch: Scratch::new(),
        version: 15,
        lines: Vec::new(),
    };
    it.define();
    it.run("add-flows", &[&scratch.write("flows", EVERY_FLOW)]);
    let group = "group_id=2,type=select,selection_method=hash,fields(ip_src),bucket=bucket_id:4,1";
    it.run("add-group", &[group]);
    it.run("set-frags", &["nx-match"]);
    it.lines.clear();
    look(&mut it);
    let before = std::mem::take(&mut it.lines);
    assert_has(
        &before.join("\n"),
        &["bucket_id:4", "rate=1000", "tun_metadata1", "nx-match"],
    );
    for signal in [Signal::SIGKILL, Signal::SIGTERM] {
        appliance.process.signal(signal);
        appliance.wait();
        appliance = listening(&scratch, "").0;
        look(&mut it);
        assert_eq!(std::mem::take(&mut it.lines), before);
    }
    appliance.stop();
}
