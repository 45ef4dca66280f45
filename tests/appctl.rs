//! Stock `ovs-appctl` and `weir ctl`, on a weir that has its bridges from a database.

mod controllers;
mod parity;

use std::fs;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use crate::harness::{Appliance, Namespace, Ovsdb, eventually, is_root, stdout_of, weir};
use crate::openflow::assert_has;

#[track_caller]
fn appctl(database: &Ovsdb, words: &str) -> String {
    database.host.run(&format!("ovs-appctl -T 30 {words}"))
}

/// What a command says that has to end with this status.
#[track_caller]
fn failure(database: &Ovsdb, line: &str, status: i32) -> String {
    let output = database.host.command(line).output().unwrap();
    let text = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(status), "{line}: {text}");
    text
}

/// 10.0.0.1 behind `a` of `br0`, and 10.0.0.2 behind `b` of `br1`, with patch ports between.
fn two_bridges(database: &Ovsdb) -> [Namespace; 2] {
    let hosts = [database.neighbour("a", 1), database.neighbour("b", 2)];
    for (bridge, port, patch, peer) in [
        ("br0", "a", "to-br1-by-a-long-name", "to-br0"),
        ("br1", "b", "to-br0", "to-br1-by-a-long-name"),
    ] {
        database.vsctl(&format!(
            "--no-wait add-br {bridge} \n set bridge {bridge} datapath_type=netdev
            add-port {bridge} {port} \n set interface {port} ofport_request=1
            add-port {bridge} {patch} \n set interface {patch} type=patch options:peer={peer} ofport_request=2"
        ));
    }
    hosts
}

#[test]
fn weir_is_the_one_switch_daemon_of_its_folder_until_it_is_told_to_exit() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let (weir, host) = (database.weir(""), &database.host);
    let pid = weir.process.id();
    let files =
        ["pid", &format!("{pid}.ctl")].map(|end| host.files.path(&format!("ovs-vswitchd.{end}")));

    let flags = format!("--ovsdb {}", host.remote("db"));
    let second = Appliance::launch_under(Some(&host.network), &host.variables(), &flags).wait();
    assert_has(
        &second.log,
        &["ovs-vswitchd.pid belongs to a weir that is running"],
    );
    assert_has(
        &failure(
            &database,
            "ovs-vswitchd --disable-system --pidfile -vsyslog:off",
            1,
        ),
        &["already running"],
    );

    let connect = |_| UnixStream::connect(&files[1]).unwrap();
    let mut silent = Vec::from_iter((0..40).map(connect));
    silent[38].write_all(b"{\"method\":").unwrap();
    silent[39].write_all(b"hello").unwrap();
    assert_eq!(silent[39].read(&mut [0]).unwrap(), 0);
    assert!(appctl(&database, "version").starts_with("ovs-vswitchd (weir "));
    assert_has(
        &appctl(&database, "list-commands"),
        &["\n  fdb/show                bridge\n"],
    );
    for (words, cause) in [
        ("nonsense", "not a valid command"),
        ("fdb/show", "name a bridge\nusage: fdb/show bridge"),
        ("fdb/show br9", "no such bridge: br9"),
        ("bond/show none", "no such bond"),
        ("dpctl/dump-conntrack zone=65536", "not a valid zone"),
        (
            "dpctl/flush-conntrack ct_nw_source=1",
            "invalid conntrack tuple field",
        ),
        ("ofproto/trace 'in_port(9)'", "no such port"),
        ("vlog/set ofproto:dbg", "no modules"),
        ("exit now", "unexpected argument \"now\""),
    ] {
        assert_has(
            &failure(&database, &format!("ovs-appctl {words}"), 2),
            &[cause],
        );
    }

    database.vsctl("add-br br0");
    let ends = || {
        host.run("ovs-ofctl show br0");
        weir.log().matches("an OpenFlow session has ended").count()
    };
    assert_eq!(ends(), 0);
    appctl(&database, "vlog/reopen");
    appctl(&database, "vlog/set file:dbg");
    eventually("the log has details", || (ends() > 0).then_some(()));

    appctl(&database, "exit");
    weir.wait().successfully();
    assert!(files.iter().all(|file| fs::metadata(file).is_err()));
    assert!(host.network.succeeds("ip link show br0"));
    let weir = database.weir("");
    appctl(&database, "exit --cleanup");
    weir.wait().successfully();
    assert!(!host.network.succeeds("ip link show br0"));
}

#[test]
fn traffic_shows_in_the_dumps_of_each_bridge() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let ([a, _b], switch) = (two_bridges(&database), database.weir(""));
    let (ask, run) = (
        |words: &str| appctl(&database, words),
        |line: &str| database.host.run(line),
    );
    run("ovs-ofctl add-flow br0 'ip,in_port=1,actions=ct(commit,zone=7),mod_nw_ttl:9,2'");
    a.reaches("10.0.0.2");
    a.run("sysctl -w net.ipv6.conf.eth0.disable_ipv6=1");

    assert_eq!(ask("ofproto/list"), "br0\nbr1");
    assert_has(
        &ask("dpif/show"),
        &[
            "\n  br1:\n    b 1/",
            "\n    to-br0 2/none: (patch: peer=to-br1-by-a-long-name)",
        ],
    );
    assert_has(
        &ask("dpctl/show -s"),
        &[": br0 (internal)\n    RX packets:"],
    );
    assert_has(&run("ovs-ofctl show br0"), &[" 2(to-br1-by-a-lon): addr:"]);
    assert_has(
        &ask("bridge/dump-flows br0"),
        &["priority=0,actions=NORMAL"],
    );
    let flow = eventually("the megaflow is there", || {
        a.reaches("10.0.0.2");
        ask("dpctl/dump-flows --names filter=in_port=a,ip")
            .lines()
            .nth(1)
            .map(str::to_owned)
    });
    assert_has(
        &flow,
        &[
            "recirc_id(0),in_port(a),",
            "eth_type(0x0800)",
            "actions:ct(commit,zone=7),set(ipv4(ttl=9)),normal(br1)",
        ],
    );
    assert!(!ask("dpif/dump-flows -m br1").contains("in_port(a)"));
    let key = flow.split_once(", ").unwrap().0;
    assert_has(
        &ask(&format!("ofproto/trace --names '{key}'")),
        &["bridge(\"br0\")", "bridge(\"br1\")"],
    );

    let mac = a.run("cat /sys/class/net/eth0/address");
    assert_has(
        &ask("fdb/show br1"),
        &[&format!("\n    2     0  {}", mac.trim())],
    );
    a.run("ip link set eth0 down");
    ask(&format!("fdb/del br1 0 {mac}"));
    assert!(!ask("fdb/show br1").contains(mac.trim()) && ask("fdb/show br0").contains(mac.trim()));
    ask("fdb/flush br0");
    assert!(!ask("fdb/show br0").contains(mac.trim()));

    let state = database.host.files.path("state");
    let command = |words: &str| weir(&format!("{words} --state-dir {state}"));
    let ctl = |words| stdout_of(&mut command(&format!("ctl {words}")));
    assert_has(
        &ctl("status"),
        &["bridge     br0 (ports 3, flows 2,", "\n  br1 1 b "],
    );
    assert_has(&ctl("flows"), &["# bridge br0\n", "# bridge br1\n"]);
    assert_eq!(ctl("flows --bridge br1").lines().count(), 1);
    assert_has(&ctl("trace in_port=a,icmp"), &["bridge br1", "Sent to b"]);
    for (words, hint) in [
        ("trace ip", "--bridge"),
        ("del-port a", "ovs-vsctl del-port br0"),
        ("macs --bridge br9", "no such bridge"),
    ] {
        assert_has(
            &String::from_utf8_lossy(&command(&format!("ctl {words}")).output().unwrap().stderr),
            &[hint],
        );
    }
    let top = stdout_of(&mut command("top --interval 0.1 --bridge br1"));
    assert!(top.contains("br1 1 b") && !top.contains("br0 1 a"), "{top}");
    let metrics = switch.metrics();
    assert_eq!(metrics.get(r#"weir_bridge_flows{bridge="br0"}"#), 2);
    assert_eq!(metrics.get("weir_bridge_flows"), 3);
    assert_eq!(
        metrics.get(r#"weir_bridge_port_info{bridge="br1",name="b"}"#),
        1
    );
    switch.stop();
}

#[test]
fn a_bond_shows_its_members_and_their_partners() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let network = &database.host.network;
    for n in 1..=2 {
        network.link(&format!("l{n}"), network, &format!("r{n}"));
    }
    let weir = database.weir("");
    database.vsctl(
        "add-br br0 \n set-fail-mode br0 secure \n add-bond br0 left l1 l2 lacp=active bond_mode=balance-tcp
        add-bond br0 right r1 r2 lacp=passive",
    );
    let shows = |words: &str, part: &str| {
        eventually(part, || {
            appctl(&database, words).contains(part).then_some(())
        });
    };
    assert_has(
        &appctl(&database, "bond/list"),
        &["\nleft\tbalance-tcp\t0\tl1, l2"],
    );
    shows("bond/show left", "lacp_status: negotiated");
    shows("bond/show left", "member l2: enabled");
    shows("lacp/show right", "member: r2: current attached");
    shows(
        "lacp/show right",
        "partner state: activity aggregation synchronized collecting distributing",
    );
    network.run("ip link set r2 down");
    shows(
        "bond/show left",
        "member l1: enabled\n  active member\n  may_enable: true\n\nmember l2: disabled",
    );
    weir.stop();
}
