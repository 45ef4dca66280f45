//! Flow files beside Open vSwitch, and the commands that check and show them.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};
use weir_capture::Writer;
use weir_measure::Timestamp;
use weir_packet::build::Builder;

use crate::harness::{
    Appliance, Scratch, eventually, frames_of, run_to_end, sample, stdout_of, weir,
};

use crate::open_vswitch::{Ofctl, OpenVswitch};

const GROUPS: &str = "\
group_id=1,type=all,bucket=set_field:02:00:00:00:00:07->eth_dst,output:2,bucket=output:4
";

const FLOWS: &str = "\
priority=9,dl_vlan=10 actions=pop_vlan,load:1->reg0[],goto_table:1
priority=8,vlan_tci=0x1000/0x1000 actions=mod_vlan_pcp:3,output:p4
priority=1 actions=resubmit(,1),resubmit(,3)
table=1,priority=9,arp,arp_op=1 actions=load:2->arp_op,move:arp_sha->arp_tha,flood
table=1,priority=8,tcp,tcp_flags=+syn-ack actions=write_metadata:5/7,goto_table:2
table=1,priority=7,icmp6 actions=set_field:2001:db8::1->ipv6_src,output:3
table=1,priority=6,udp,tp_dst=0/0xfc00 actions=mod_tp_src:99,mod_nw_tos:32,group:1
table=1,priority=5,ip,reg0=1 actions=move:ip_src[0..15]->eth_src[8..23],dec_ttl,output:4
table=1,priority=4,ip,ip_frag=no actions=write_actions(output:3,mod_nw_ttl:9),goto_table:2
table=1,priority=3,ipv6,nw_ecn=0 actions=push_vlan:0x88a8,set_field:4102->vlan_vid,output:2,pop_vlan
table=2,priority=3,cookie=0x2a,hard_timeout=900,tcp,metadata=5/7,tp_dst=443 actions=drop
table=2,priority=2,ip,nw_dst=0.0.0.1/0.0.0.1 actions=mod_nw_dst:192.0.2.9,output:2
table=2,priority=1 actions=set_field:4->reg1,output:reg1[0..15]
table=3,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00 actions=set_field:1->pkt_mark,output:4
";

fn program(ofctl: &Ofctl, scratch: &Scratch) {
    ofctl.run("add-groups", &[&scratch.write("groups", GROUPS)]);
    ofctl.run("add-flows", &[&scratch.write("flows", FLOWS)]);
}

#[test]
fn frames_leave_as_they_leave_open_vswitch() {
    let (scratch, ovs) = (Scratch::new(), OpenVswitch::start(4));
    let mut frames = frames_of(&sample("sample.pcap"));
    frames.retain(|frame| frame.len() <= 1000);
    let tagged =
        |(frame, vlan): (&Vec<u8>, u8)| [&frame[..12], &[0x81, 0, 0, vlan], &frame[12..]].concat();
    frames.extend(Vec::from_iter(
        frames
            .iter()
            .zip([10, 11, 10].into_iter().cycle())
            .map(tagged),
    ));
    program(&ovs.ofctl(), &scratch);
    ovs.receive(&frames);

    // weir reads what Open vSwitch prints.
    let dump = ["--names dump-flows", "dump-groups"].map(|verb| ovs.ofctl().run(verb, &[]));
    let (flows, input) = (
        scratch.write("dump", dump.concat()),
        scratch.capture("in.pcap", &frames),
    );
    let output = |port| scratch.path(&format!("{port}.pcap"));
    let outputs = [2, 3, 4]
        .map(|port| format!("--port pcap:out={}", output(port)))
        .join(" ");
    run_to_end(&format!("--flows {flows} --port pcap:in={input} {outputs}")).successfully();

    for port in [2, 3, 4] {
        let mut ours = frames_of(&output(port));
        let mut theirs = eventually("Open vSwitch has sent as many frames", || {
            Some(ovs.sent(port)).filter(|theirs| theirs.len() >= ours.len())
        });
        ours.sort();
        theirs.sort();
        assert!(ours.len() > 10 && ours == theirs, "port {port}");
    }
}

#[test]
fn flows_are_dumped_as_open_vswitch_dumps_them_however_they_came() {
    let (scratch, ovs) = (Scratch::new(), OpenVswitch::start(4));
    program(&ovs.ofctl(), &scratch);
    for in_file in [format!("{GROUPS}{FLOWS}"), String::new()] {
        let (file, ofctl) = (
            scratch.write("file", &in_file),
            Ofctl(format!("unix:{}", scratch.path("of"))),
        );
        let ports = "--port null ".repeat(4);
        let appliance = Appliance::start(
            None,
            &format!("{ports} --flows {file} --openflow {}", ofctl.0),
        );
        if in_file.is_empty() {
            program(&ofctl, &scratch);
        }
        assert_eq!(ofctl.flows(), ovs.ofctl().flows());
        assert_eq!(
            ofctl.run("dump-groups", &[]),
            ovs.ofctl().run("dump-groups", &[])
        );
        appliance.stop();
    }
}

#[test]
fn check_lists_each_parse_error_and_fails() {
    let scratch = Scratch::new();
    let check = |flags: &str| {
        let output = weir(&format!("check --json {flags}")).output().unwrap();
        (
            output.status.code(),
            serde_json::from_slice::<Value>(&output.stdout).unwrap()["flows"].take(),
        )
    };
    let good = scratch.write(
        "good",
        format!("{GROUPS}{FLOWS}in_port=lan actions=output:wan"),
    );
    let summary = json!({ "loaded": 15, "groups": 1, "errors": [] });
    assert_eq!(check(&format!("--flows {good}")), (Some(0), summary));

    let bad = scratch.write(
        "bad",
        "actions=2\nip actions=debug_slow\nin_port=lan actions=1",
    );
    let (status, flows) = check(&format!("--flows {bad} --port wan --port dmz=iface:eth9"));
    assert_eq!((status, &flows["loaded"]), (Some(1), &json!(0)));
    let errors = json!([
        { "file": bad, "line": 2, "reason": "weir does not support the action `debug_slow`" },
        { "file": bad, "line": 3, "reason": "unknown port `lan`" },
    ]);
    assert_eq!(flows["errors"], errors);
}

#[test]
fn trace_shows_no_port_number_that_nobody_gave() {
    let scratch = Scratch::new();
    let flows = scratch.write(
        "flows",
        "in_port=web actions=output:db,resubmit(,10)\ntable=10 actions=1000,flood",
    );
    let trace = |flags: &str| stdout_of(&mut weir(&format!("trace --flows {flows} {flags}")));
    let report = trace("in_port=web");
    let end = "in_port=web,dl_type=0x5ff\nActions: output:db,output:1000,output:1000,output:db\n";
    assert!(report.contains(end), "{report}");
    let report = trace("--port db --port web in_port=web");
    assert!(report.ends_with("Ports: 1 is db, 2 is web\n"), "{report}");
}

#[test]
fn trace_shows_the_tables_and_the_megaflow() {
    let scratch = Scratch::new();
    let flows = scratch.write("flows", format!("{GROUPS}{FLOWS}"));
    let report = stdout_of(&mut weir(&format!(
        "trace --flows {flows} dl_vlan=10,udp,tp_dst=5000,nw_src=1.2.3.4"
    )));
    for part in [
        "table 1: priority=5,ip,reg0=0x1",
        "nw_src=0.0.3.4/0.0.255.255",
        "63->nw_ttl,output:",
    ] {
        assert!(report.contains(part), "{report}");
    }
    let refused = weir(&format!("trace --flows {flows} tp_dst=5"))
        .output()
        .unwrap();
    assert!(
        !refused.status.success() && String::from_utf8_lossy(&refused.stderr).contains("add `tcp`")
    );
}

#[test]
fn ctl_shows_a_running_switch_and_tells_how_a_reload_went() {
    let scratch = Scratch::new();
    let (flows, state) = (
        scratch.write("flows", "actions=normal"),
        scratch.path(&"long".repeat(40)),
    );
    let ctl = |request: &str| weir(&format!("ctl --state-dir {state} {request}"));
    let failure = |request| {
        let output = ctl(request).output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        String::from_utf8(output.stderr).unwrap()
    };
    assert!(failure("status").contains("is weir running"));

    let capture = scratch.capture("in.pcap", &frames_of(&sample("sample.pcap"))[..1]);
    let source = format!("dpdk:net_pcap0,rx_pcap={capture},infinite_rx=1");
    let flags = format!("--port {source} --port out=null --flows {flows} --state-dir {state}");
    let appliance = Appliance::start(None, &flags);
    appliance.counts("weir_port_tx_packets_total", 1);
    let socket = fs::metadata(format!("{state}/control.sock")).unwrap();
    assert_eq!(socket.permissions().mode() & 0o777, 0o600);
    let shows = |request, part: &str| {
        let text = stdout_of(&mut ctl(request));
        assert!(text.contains(part), "{text}");
    };
    shows("status", "2 out");
    shows("megaflows", "actions=NORMAL");
    shows("macs", "\n   1     0  ");

    scratch.write("flows", "actions=outptu:2");
    assert!(failure("reload").contains("did you mean `output`?"));
    shows("status", "the last reload failed");
    shows("flows", "priority=32768 actions=NORMAL");
    scratch.write("flows", "actions=output:out");
    shows("reload", "reloaded");
    shows("trace arp", "Actions: output:2");
    appliance.stop();
}

#[test]
fn flows_time_out_by_the_clock_of_a_capture() {
    let scratch = Scratch::new();
    let input = scratch.path("in.pcap");
    let mut capture = Writer::new(fs::File::create(&input).unwrap()).unwrap();
    for second in [100, 104, 108, 200, 201] {
        capture
            .write(Timestamp::from_secs(second), &[0x20; 60])
            .unwrap();
    }
    let flows = scratch.write("flows", "idle_timeout=5,actions=2");
    let run = run_to_end(&format!(
        "--flows {flows} --port pcap:in={input} --port null"
    ));
    let misses = r#"weir_drops_total{reason="table_miss"}"#;
    assert_eq!(run.successfully().metrics.get(misses), 2);
}

#[test]
fn actions_that_do_less_than_they_say_are_named_once() {
    let scratch = Scratch::new();
    let flows = scratch.write(
        "flows",
        "tcp actions=set_queue:1,2\nudp actions=enqueue:2:1,sample(probability=65535)",
    );
    let checked = stdout_of(&mut weir(&format!("check --flows {flows}")));
    assert!(checked.starts_with("warning: `set_queue`"), "{checked}");

    let client = Builder::new(([192, 0, 2, 1], 5000), ([198, 51, 100, 1], 443));
    let input = scratch.capture("in.pcap", &[client.tcp(1, 0, 2, b""), client.udp(b"x")]);
    let output = scratch.path("out.pcap");
    let ports = format!("--port pcap:in={input} --port pcap:out={output}");
    let run = run_to_end(&format!("--flows {flows} {ports}")).successfully();
    assert_eq!(frames_of(&output).len(), 2);
    for words in ["choose no queue", "there is no collector"] {
        assert_eq!(run.log.matches(words).count(), 1, "{}", run.log);
    }
    assert_eq!(
        run.metrics
            .get(r#"weir_flow_samples_total{result="counted"}"#),
        1
    );
}

#[test]
fn the_flag_for_fragments_wins_over_the_file_and_on_a_reload_too() {
    let scratch = Scratch::new();
    let flows = scratch.write("flows", "set-frags drop\nactions=2");
    let port = "--port dpdk:net_null0,no-rx=1";
    let appliance = Appliance::start(
        None,
        &format!("{port} --flows {flows} --fragments nx-match"),
    );
    let definitions = "meter=1 pktps bands=type=drop rate=9\n\
        group_id=1,type=select,selection_method=hash,fields(ip_src),bucket=actions=output:2\n";
    scratch.write("flows", format!("set-frags drop\n{definitions}actions=2"));
    stdout_of(&mut appliance.ctl("reload"));
    let listed = stdout_of(&mut appliance.ctl("flows"));
    assert!(
        listed.starts_with(&format!("set-frags nx-match\n{definitions}")),
        "{listed}"
    );
}
