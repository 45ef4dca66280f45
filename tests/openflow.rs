//! weir under stock `ovs-ofctl`, and under a real controller.

mod parity;
pub mod tls;

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::harness::{
    Appliance, Namespace, Process, Scratch, eventually, frames_of, is_root, sample, stdout_of, weir,
};

use crate::open_vswitch::Ofctl;

/// A UDP datagram of 42 bytes, from 10.0.0.1 to port 53 of 10.0.0.2.
pub const DATAGRAM: &str = "0200000000020200000000010800\
                        4500001c00000000401166cf0a0000010a000002\
                        04d2003500080000";

/// weir with three ports that lead nowhere, listening on a socket in `scratch`.
fn listening(scratch: &Scratch, flags: &str) -> (Appliance<'static>, Ofctl) {
    let (socket, state) = (
        format!("unix:{}", scratch.path("of")),
        scratch.path("state"),
    );
    let ports = "--port lan=null --port wan=null --port dmz=null";
    let flags = format!("{ports} --openflow {socket} --state-dir {state} {flags}");
    (Appliance::start(None, &flags), Ofctl(socket))
}

fn send_datagram(ofctl: &Ofctl) {
    ofctl.run(
        "packet-out",
        &[&format!("in_port=1,packet={DATAGRAM},actions=table")],
    );
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in:\n{text}");
    }
}

#[test]
fn ovs_ofctl_shows_adds_changes_compares_and_deletes() {
    let scratch = Scratch::new();
    let (appliance, ofctl) = listening(&scratch, "--datapath-id 2a");
    let mode = fs::metadata(scratch.path("of"))
        .unwrap()
        .permissions()
        .mode();
    assert_eq!(mode & 0o777, 0o600);
    assert_has(
        &ofctl.run("show", &[]),
        &["dpid:000000000000002a", "n_tables:254", "3(dmz)", "LIVE"],
    );
    assert_eq!(ofctl.flows(), ["priority=0 actions=NORMAL"]);

    let file = scratch.write(
        "flows",
        "priority=9,udp,in_port=1 actions=goto_table:1\n\
         table=1,cookie=0x7,udp,tp_dst=53 actions=mod_vlan_vid:5,output:2\n\
         table=1,priority=1 actions=drop\n",
    );
    ofctl.run("del-flows", &[]);
    ofctl.run("add-flows", &[&file]);
    send_datagram(&ofctl);
    ofctl.run("mod-flows", &["table=1,udp actions=output:dmz"]);
    send_datagram(&ofctl);
    assert_has(
        &ofctl.run("dump-flows", &["cookie=7/-1"]),
        &["table=1, n_packets=2, n_bytes=84, udp,tp_dst=53 actions=output:3"],
    );
    assert_has(&ofctl.run("dump-ports", &["wan"]), &["tx pkts=1, bytes=46"]);
    assert_has(
        &ofctl.run("dump-ports", &[]),
        &["3 ports", "tx pkts=1, bytes=42"],
    );
    assert_has(
        &ofctl.run("dump-tables", &[]),
        &["active=2, lookup=2, matched=2"],
    );
    assert_has(
        &ofctl.run("dump-aggregate", &[]),
        &["packet_count=4 byte_count=168 flow_count=3"],
    );

    let difference = ofctl.attempt("diff-flows", &[&file]);
    let lines = String::from_utf8_lossy(&difference.stdout).lines().count();
    assert_eq!((difference.status.code(), lines), (Some(2), 2));
    let dump = scratch.write("dump", ofctl.flows().join("\n"));
    assert_eq!(ofctl.run("diff-flows", &[&dump]), "");

    ofctl.run("--strict del-flows", &["table=1,priority=1"]);
    ofctl.run("del-flows", &["out_port=dmz"]);
    assert_eq!(
        ofctl.flows(),
        ["priority=9,udp,in_port=1 actions=goto_table:1"]
    );
    ofctl.run("--bundle replace-flows", &[&dump]);
    assert_eq!(ofctl.run("diff-flows", &[&dump]), "");

    for verb in [
        "desc",
        "table-features",
        "group-features",
        "group-stats",
        "meters",
    ] {
        assert_has(
            &ofctl
                .run(&format!("dump-{verb}"), &[])
                .replace("  table 0:", "reply"),
            &["reply"],
        );
    }
    appliance.stop();
    assert!(!fs::exists(scratch.path("of")).unwrap());
}

#[test]
fn what_weir_lacks_is_refused_with_the_protocols_error() {
    let scratch = Scratch::new();
    let (appliance, ofctl) = listening(&scratch, "");
    let refused = [
        ("tun_erspan_idx=1,actions=2", "OFPBMC_BAD_FIELD"),
        ("tun_metadata0=1,actions=2", "NXFMFC_INVALID_TLV_FIELD"),
        ("actions=group:9", "OFPBAC_BAD_OUT_GROUP"),
        ("actions=meter:9", "OFPMMFC_INVALID_METER"),
    ];
    for (flow, error) in refused {
        assert_has(
            &String::from_utf8_lossy(&ofctl.attempt("add-flow", &[flow]).stderr),
            &[error],
        );
    }
    let half_bad = scratch.write("flows", "tcp actions=2\nudp actions=group:9\n");
    assert!(
        !ofctl
            .attempt("--bundle add-flows", &[&half_bad])
            .status
            .success()
    );
    assert_eq!(ofctl.flows(), ["priority=0 actions=NORMAL"]);

    let plain = stdout_of(Command::new("ovs-ofctl").args(["show", &ofctl.0]));
    assert_has(&plain, &["OFPT_FEATURES_REPLY (xid", "3(dmz)"]);
    assert!(!ofctl.attempt("-O OpenFlow12 show", &[]).status.success());
    eventually("the log says which versions to ask for", || {
        appliance
            .log()
            .contains("1.0, 1.3, 1.4 and 1.5")
            .then_some(())
    });
    appliance.stop();
}

#[test]
fn flows_and_groups_outlive_a_kill() {
    let scratch = Scratch::new();
    let (appliance, ofctl) = listening(&scratch, "");
    ofctl.run("del-flows", &[]);
    ofctl.run("add-group", &["group_id=1,type=all,bucket=2,bucket=3"]);
    ofctl.run("add-flow", &["udp,idle_timeout=500,actions=group:1"]);
    appliance.process.signal(Signal::SIGKILL);
    appliance.wait();

    let (appliance, ofctl) = listening(&scratch, "");
    assert_eq!(ofctl.flows(), ["idle_timeout=500, udp actions=group:1"]);
    send_datagram(&ofctl);
    assert_has(
        &ofctl.run("dump-group-stats", &[]),
        &["ref_count=1,packet_count=1,byte_count=42"],
    );

    let rival = format!(
        "--port null --openflow ptcp:0 --state-dir {}",
        scratch.path("state")
    );
    assert_has(
        &Appliance::launch(None, &rival).wait().log,
        &["another weir"],
    );
    assert_eq!(
        appliance.stop().metrics.get("weir_port_tx_packets_total"),
        2
    );
}

#[test]
fn a_monitor_sees_packets_and_flows_that_time_out() {
    let scratch = Scratch::new();
    let (appliance, ofctl) = listening(&scratch, "");
    let log = File::create(scratch.path("monitor")).unwrap();
    let mut monitor = ofctl.command("monitor", &["65535"]);
    let _monitor = Process::start(monitor.env("OVS_RUNDIR", scratch.path("")).stderr(log));
    ofctl.run("add-flow", &["udp,cookie=5,actions=controller"]);
    eventually("the monitor shows a packet", || {
        send_datagram(&ofctl);
        let seen = scratch.read("monitor");
        (seen.contains("cookie=0x5 total_len=42 in_port=1 (via action)")).then_some(())
    });
    ofctl.run("add-flow", &["tcp,send_flow_rem,idle_timeout=1,actions=2"]);
    eventually("the monitor shows the flow go", || {
        scratch
            .read("monitor")
            .contains("tcp reason=idle")
            .then_some(())
    });
    appliance.stop();
}

#[test]
fn a_meter_limits_packet_ins_and_no_other_action() {
    let scratch = Scratch::new();
    let (appliance, ofctl) = listening(&scratch, "");
    let meter = "meter=1,pktps,burst,band=type=drop,rate=1,burst_size=2";
    ofctl.run("add-meter", &[meter]);
    let actions = "controller(meter_id=1),".repeat(5);
    ofctl.run("add-flow", &[&format!("udp,actions={actions}output:2")]);
    send_datagram(&ofctl);
    let metrics = appliance.stop().metrics;
    let counts = [
        r#"weir_packet_ins_total{result="passed"}"#,
        r#"weir_packet_ins_total{result="limited"}"#,
        "weir_port_tx_packets_total",
    ];
    assert_eq!(counts.map(|name| metrics.get(name)), [2, 3, 1]);
}

#[test]
fn under_load_counters_are_exact_and_a_deaf_peer_holds_up_nothing() {
    let scratch = Scratch::new();
    let frames = frames_of(&sample("sample.pcap"));
    let capture = scratch.capture("in.pcap", frames.iter().filter(|f| f.len() < 200).take(100));
    let (socket, flows) = (
        scratch.path("of"),
        scratch.write("flows", "actions=controller,2"),
    );
    let appliance = Appliance::start(
        None,
        &format!(
            "--port dpdk:net_pcap0,rx_pcap={capture},infinite_rx=1 --port null --port null \
             --flows {flows} --openflow unix:{socket}"
        ),
    );
    let mut deaf = UnixStream::connect(&socket).unwrap();
    deaf.write_all(&[4, 0, 0, 8, 0, 0, 0, 1]).unwrap();
    deaf.read_exact(&mut [0; 16]).unwrap();
    appliance.counts("weir_openflow_events_lost_total", 1);

    let ofctl = Ofctl(format!("unix:{socket}"));
    let number_after = |text: String, label: &str| -> u64 {
        let rest = text.split_once(label).unwrap().1;
        rest[..rest.find(',').unwrap()].parse().unwrap()
    };
    ofctl.run("add-flow", &["priority=40000,actions=3"]);
    let sent = || number_after(ofctl.run("dump-ports", &["2"]), "tx pkts=");
    let before = sent();
    appliance.counts(r#"weir_port_tx_packets_total{port="3"}"#, 1000);
    assert_eq!(sent(), before);
    assert_eq!(
        number_after(ofctl.run("dump-flows", &["out_port=2"]), "n_packets="),
        before
    );
    appliance.stop();
}

#[test]
fn an_os_ken_controller_makes_three_hosts_reach_each_other() {
    if !is_root() {
        return;
    }
    let (scratch, middle) = (Scratch::new(), Namespace::new());
    let hosts = [1, 2, 3].map(|number| {
        let host = Namespace::new();
        middle.connect(&format!("to{number}"), &host, number);
        host
    });
    let (flows, state) = (scratch.write("flows", ""), scratch.path("state"));
    let appliance = Appliance::start(
        Some(&middle),
        &format!(
            "--port iface:to1 --port iface:to2 --port iface:to3 --flows {flows} \
             --controller tcp:127.0.0.1:6653 --state-dir {state}"
        ),
    );
    assert!(!hosts[0].succeeds("ping -c 1 -W 1 10.0.0.2"));

    let start_controller = || {
        let program = concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/../../tests/learning_switch.py"
        );
        let mut manager = middle.command("osken-manager --ofp-listen-host 127.0.0.1");
        let log = File::create(scratch.path("controller")).unwrap();
        Process::start(
            manager
                .arg(program)
                .env("PYTHONDONTWRITEBYTECODE", "1")
                .stderr(log),
        )
    };
    let controller = start_controller();
    hosts[0].reaches("10.0.0.2");
    let learnt = stdout_of(&mut weir(&format!(
        "ctl flows --state-dir {state} in_port=to1"
    )));
    assert_has(
        &learnt,
        &["priority=1,in_port=1,dl_src=", "actions=output:2"],
    );

    drop(controller);
    hosts[0].reaches("10.0.0.2");
    let _controller = start_controller();
    hosts[0].reaches("10.0.0.3");
    hosts[2].reaches("10.0.0.2");

    hosts[2].run("ip link set eth0 down");
    eventually("the controller hears of the link", || {
        scratch
            .read("controller")
            .contains("to3 is down")
            .then_some(())
    });
    let log = appliance.stop().log;
    assert_eq!(
        log.matches("connected to the controller").count(),
        2,
        "{log}"
    );
}
