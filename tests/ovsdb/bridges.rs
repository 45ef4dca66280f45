//! Bridges, their sockets and controllers, and what is said of the switch as a whole.

use std::fs;

use super::{is_unreachable, two_hosts};
use crate::harness::{Ovsdb, is_root};

#[test]
fn bridge_is_in_force_when_ovs_vsctl_returns_and_leaves_nothing_behind() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let (weir, host) = (database.weir(""), &database.host);
    let [a, _b] = [database.neighbour("a", 1), database.neighbour("b", 2)];
    database.vsctl("add-br br0 \n add-port br0 a \n add-port br0 b");
    assert_eq!(database.get("Interface br0 ofport error"), "65534 []");
    assert_eq!(database.get("Interface b ofport mtu"), "2 1500");
    let ports = host.run("ovs-ofctl show br0");
    assert!(
        ports.contains(" 1(a)") && ports.contains("LOCAL(br0)"),
        "{ports}"
    );
    assert!(
        host.run("ovs-ofctl dump-flows br0")
            .contains("actions=NORMAL")
    );
    a.reaches("10.0.0.2");
    host.run("ip address add 10.0.0.9/24 dev br0");
    host.run("ip link set br0 up");
    a.reaches("10.0.0.9");

    let mac = database.get("Interface br0 mac_in_use").replace(':', "");
    assert_eq!(database.get("Bridge br0 datapath_id"), format!("0000{mac}"));
    database.vsctl("set Bridge br0 other_config:hwaddr=02:00:00:00:00:07");
    assert_eq!(database.get("Bridge br0 datapath_id"), "0000020000000007");
    assert!(host.run("ip link show br0").contains("02:00:00:00:00:07"));
    database.vsctl("set Bridge br0 other_config:datapath-id=0xabc fail_mode=secure");
    assert!(
        host.run("ovs-ofctl show br0")
            .contains("dpid:0000000000000abc")
    );
    assert!(is_unreachable(&a, "10.0.0.2"));

    database.vsctl("del-br br0");
    assert!(!host.network.succeeds("ip link show br0"));
    assert!(!fs::exists(host.files.path("br0.mgmt")).unwrap());
    assert_eq!(weir.metrics().get("weir_ovsdb_connected"), 1);
    weir.stop();
}

#[test]
fn patch_ports_and_tunnels_have_names_of_any_length() {
    if !is_root() {
        return;
    }
    const LONG: &str = "patch-provnet-5f0c1b1e-8a53-4a44-b1f7-0d5e2c9a7c11-to-br-int";
    let database = Ovsdb::start();
    let [a, _b] = [database.neighbour("a", 1), database.neighbour("b", 2)];
    let weir = database.weir("");
    database.vsctl(&format!(
        "add-br br0 \n add-br br1 \n add-port br0 a \n add-port br1 b
        add-port br0 {LONG} \n set Interface {LONG} type=patch options:peer='\"7, b=ack\"'
        add-port br1 '7, b=ack' \n set Interface '7, b=ack' type=patch options:peer={LONG}
        add-port br0 t-{LONG} \n set Interface t-{LONG} type=vxlan options:remote_ip=192.0.2.1
        add-port br0 v-{LONG} \n set Interface v-{LONG} type=dpdkvhostuserclient
        set Interface v-{LONG} options:vhost-server-path={}",
        database.host.files.path("guest.sock")
    ));
    assert_eq!(
        database.vsctl("--columns=error find Interface ofport=-1"),
        ""
    );
    a.reaches("10.0.0.2");
    let flow = "priority=9,in_port=2,udp actions=drop";
    database
        .host
        .run(&format!("ovs-ofctl add-flow br0 '{flow}'"));
    weir.stop();
    let weir = database.weir("");
    assert!(
        database
            .host
            .run("ovs-ofctl dump-flows br0")
            .contains("priority=9,udp,in_port=2 ")
    );
    a.reaches("10.0.0.2");
    weir.stop();
}

#[test]
fn controllers_are_connected_and_their_state_is_written() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let (weir, host) = (database.weir(""), &database.host);
    let elsewhere = crate::harness::Scratch::new();
    let outside = elsewhere.path("br0.sock");
    database.vsctl(&format!(
        "add-br br0 \n set-controller br0 ptcp:6634:127.0.0.1 punix:br0.extra punix:{outside}
        add-br br1 \n set-controller br1 tcp:127.0.0.1:6635 \n set Bridge br1 protocols=OpenFlow13"
    ));
    for target in [
        "tcp:127.0.0.1:6634".to_owned(),
        format!("unix:{}", host.files.path("br0.extra")),
    ] {
        assert!(
            host.run(&format!("ovs-ofctl show {target}"))
                .contains("LOCAL(br0)")
        );
    }
    assert!(!fs::exists(outside).unwrap() && weir.log().contains("its socket has to be in"));
    assert!(
        !host
            .command("ovs-ofctl -O OpenFlow10 show br1")
            .output()
            .unwrap()
            .status
            .success()
    );

    assert_eq!(database.get("Controller br1 is_connected"), "false");
    // A listening bridge answers a hello, which is all that it takes.
    database.vsctl("set-controller br0 ptcp:6635:127.0.0.1");
    database.shows(
        "Controller br1 is_connected role status:state",
        "true other ACTIVE",
    );
    weir.stop();
}

#[test]
fn what_is_not_honoured_is_named_once_and_what_weir_can_do_is_written() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let weir = database.weir("");
    database.vsctl(
        "add-br br0 \n add-br br1 \n set Bridge br0 stp_enable=true other_config:colour=red
        --id=@d create Datapath datapath_version=0 \n set Open_vSwitch . datapaths:system=@d",
    );
    database.vsctl("set Bridge br1 stp_enable=true other_config:colour=blue");
    let log = weir.log();
    let named = log
        .lines()
        .filter_map(|line| Some(line.split_once("does not honour ")?.1));
    assert_eq!(
        Vec::from_iter(named),
        [
            "Bridge other_config:colour, which br0 has set",
            "Bridge stp_enable, which br0 has set"
        ]
    );
    assert_eq!(
        database.get("Open_vSwitch . datapath_types"),
        "[netdev, system]"
    );
    assert!(
        database
            .get("Open_vSwitch . iface_types")
            .contains("geneve")
    );
    assert!(
        database
            .vsctl("list-dp-cap system")
            .contains("ct_zero_snat=true")
    );
    weir.stop();
}

#[test]
fn flow_restore_wait_keeps_a_bridge_closed_until_its_flows_are_back() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let [a, _b] = two_hosts(&database);
    database
        .vsctl("--no-wait add-br br1 \n set Open_vSwitch . other_config:flow-restore-wait=true");
    let (weir, host) = (database.weir(""), &database.host);
    assert!(is_unreachable(&a, "10.0.0.2"));
    let saved = host.files.write("saved", "priority=7,actions=flood");
    host.run(&format!("ovs-ofctl replace-flows br0 {saved}"));
    database.vsctl("remove Open_vSwitch . other_config flow-restore-wait");
    let flows = |bridge| host.run(&format!("ovs-ofctl --no-stats dump-flows {bridge}"));
    assert_eq!(flows("br0").trim(), "priority=7 actions=FLOOD");
    assert_eq!(flows("br1").trim(), "priority=0 actions=NORMAL");
    a.reaches("10.0.0.2");
    weir.stop();
}
