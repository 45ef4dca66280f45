//! Ports that are shut by `ovs-ofctl mod-port`, and links and buckets that follow a link.

use crate::harness::{Appliance, Namespace, Scratch, Wire, eventually, is_root, weir};
use crate::open_vswitch::Ofctl;

fn start<'a>(wire: &'a Wire, files: &Scratch, flags: &str) -> (Appliance<'a>, Ofctl) {
    let socket = format!("unix:{}", files.path("of"));
    let flags = format!("--port iface:left --port iface:right --openflow {socket} {flags}");
    (Appliance::start(Some(&wire.middle), &flags), Ofctl(socket))
}

#[track_caller]
fn sees_carrier(host: &Namespace, is_expected: bool) {
    eventually(&format!("the carrier is {is_expected}"), || {
        (host.run("ip link show eth0").contains("LOWER_UP") == is_expected).then_some(())
    });
}

#[test]
fn mod_port_shuts_and_restores_a_port() {
    if !is_root() {
        return;
    }
    let (wire, files) = (Wire::new(), Scratch::new());
    let (weir, ofctl) = start(&wire, &files, "");
    for (shut, restore, flag, reason) in [
        ("no-receive", "receive", "NO_RECV", "no_receive"),
        ("no-forward", "forward", "NO_FWD", "no_forward"),
        ("down", "up", "PORT_DOWN", "port_down"),
    ] {
        wire.client.reaches("10.0.0.2");
        ofctl.run("mod-port", &["right", shut]);
        assert!(ofctl.run("dump-ports-desc", &[]).contains(flag));
        assert!(!wire.client.succeeds("ping -c 1 -W 0.3 10.0.0.2"), "{shut}");
        weir.counts(&format!(r#"weir_drops_total{{reason="{reason}"}}"#), 1);
        sees_carrier(&wire.server, shut != "down");
        ofctl.run("mod-port", &["right", restore]);
        assert!(!ofctl.run("show", &[]).contains(flag));
    }
    wire.client.reaches("10.0.0.2");
    ofctl.run("mod-port", &["right", "down"]);
    weir.shows(r#"weir_port_up{name="right"}"#, 0);
    weir.stop();
    sees_carrier(&wire.server, true);
}

#[test]
fn each_side_of_a_wire_follows_the_other_and_both_come_back() {
    if !is_root() {
        return;
    }
    let (wire, files) = (Wire::new(), Scratch::new());
    let (weir, ofctl) = start(&wire, &files, "--propagate-link left,right");
    let recovers = || {
        wire.client.reaches("10.0.0.2");
        // Until weir has seen a link come up, it takes it to be on its way.
        eventually("weir has seen both links", || {
            let log = weir.log();
            let last = |name, state| log.rfind(&format!("port {name} is {state}"));
            let is_up = |name| last(name, "up") >= last(name, "down");
            (is_up("left") && is_up("right")).then_some(())
        });
    };
    for (near, far) in [(&wire.client, &wire.server), (&wire.server, &wire.client)] {
        near.run("ip link set eth0 down");
        sees_carrier(far, false);
        near.run("ip link set eth0 up");
        recovers();
    }
    ofctl.run("mod-port", &["left", "down"]);
    sees_carrier(&wire.server, false);
    ofctl.run("mod-port", &["left", "up"]);
    recovers();

    weir.tell("del-port right");
    sees_carrier(&wire.client, false);
    weir.tell("add-port iface:right");
    recovers();

    wire.client.run("ip link set eth0 down");
    sees_carrier(&wire.server, false);
    weir.stop();
    sees_carrier(&wire.server, true);
}

#[test]
fn a_link_that_cannot_be_followed_is_bad_usage() {
    for (pairs, words) in [
        ("a", "two ports"),
        ("a,x", "x is the name of no --port"),
        ("a,n", "n has no link"),
        ("a,b --propagate-link b,a", "b is in two pairs"),
    ] {
        let ports = "--port a=iface:none0 --port b=iface:none1 --port n=null";
        let output = weir(&format!("run {ports} --propagate-link {pairs}")).output();
        let output = output.unwrap();
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(2) && error.contains(words),
            "{error}"
        );
    }
}

#[test]
fn a_fast_failover_group_follows_the_link_that_it_watches() {
    const GROUP: &str = "group_id=1,type=ff,bucket=watch_port:2,actions=output:2,bucket=watch_port:9,actions=output:9";
    if !is_root() {
        return;
    }
    let (wire, backup, files) = (Wire::new(), Namespace::new(), Scratch::new());
    wire.middle.connect("spare", &backup, 2);
    let flags = format!(
        "--port iface:spare,ofport=9 --flows {}",
        files.write("flows", "actions=left")
    );
    let (weir, ofctl) = start(&wire, &files, &flags);
    ofctl.run("add-group", &[GROUP]);
    ofctl.run("add-flow", &["priority=40000,in_port=left actions=group:1"]);
    assert!(ofctl.run("--no-names dump-groups", &[]).contains(GROUP));
    wire.client.reaches("10.0.0.2");
    assert_eq!(
        weir.metrics()
            .get(r#"weir_port_tx_packets_total{name="spare"}"#),
        0
    );

    wire.server.run("ip link set eth0 down");
    wire.client.run("ip neighbour flush all");
    wire.client.reaches("10.0.0.2");
    wire.server.run("ip link set eth0 up");
    eventually("the first bucket is live again", || {
        (weir
            .tell("trace in_port=left")
            .contains("Actions: output:2"))
        .then_some(())
    });
    weir.stop();
}
