//! The columns for BFD, mirrors, bonds and VLANs.

use super::{is_unreachable, two_hosts};
use crate::harness::{Ovsdb, eventually, is_root};

#[test]
fn bfd_status_follows_the_session_and_goes_with_it() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    database
        .host
        .network
        .link("near", &database.host.network, "far");
    let weir = database.weir("");
    let settings = "bfd:enable=true bfd:min_rx=100 bfd:mult=50";
    database.vsctl(&format!(
        "add-br br0 \n add-port br0 near \n set Interface near {settings} bfd:echo=true
         add-br br1 \n add-port br1 far"
    ));
    let status = "Interface near bfd_status:state bfd_status:forwarding bfd_status:flap_count";
    database.vsctl("wait-until Interface near bfd_status:state=down");
    database.shows(status, "down false 0");
    database.vsctl(&format!("set Interface far {settings}"));
    database.shows(status, "up true 1");
    database.vsctl("set Interface far bfd:cpath_down=true");
    database.shows(status, "up false 2");
    database.shows(
        "Interface near bfd_status:remote_diagnostic",
        "Concatenated Path Down",
    );
    database
        .host
        .run("ovs-appctl -T 30 bfd/set-forwarding near true");
    database.shows(status, "up true 3");
    let shown = database.host.run("ovs-appctl -T 30 bfd/show near");
    assert!(shown.starts_with("  Forwarding: true\n"), "{shown}");
    database.vsctl("set Interface near bfd:enable=false");
    database.shows("Interface near bfd_status", "{}");
    let log = weir.stop().log;
    assert!(log.contains("does not honour Interface bfd:echo"), "{log}");
}

#[test]
fn a_mirror_copies_and_counts_until_its_output_port_goes() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let [a, _b] = two_hosts(&database);
    let (_analyser, weir) = (database.neighbour("span", 3), database.weir(""));
    database.vsctl("add-port br0 span");
    a.reaches("10.0.0.3");
    database.vsctl(
        "--id=@a get Port a \n --id=@span get Port span
         --id=@m create Mirror name=m select_dst_port=@a output_port=@span \n add Bridge br0 mirrors @m",
    );
    assert!(is_unreachable(&a, "10.0.0.3"));
    a.reaches("10.0.0.2");
    let sent = r#"weir_port_tx_packets_total{name="span"}"#;
    let before = weir.metrics().get(sent);
    a.floods("10.0.0.2", 20);
    weir.counts(sent, before + 20);
    database.vsctl("wait-until Mirror m 'statistics:tx_packets>=20'");
    database.vsctl("del-port span");
    eventually("the mirror has gone", || {
        (!weir.metrics().0.contains("weir_mirror_")).then_some(())
    });
    assert!(weir.stop().log.contains("mirror m does nothing"));
}

#[test]
fn ports_change_their_vlan_modes_and_protection_while_they_stay_open() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let [a, _b] = two_hosts(&database);
    let weir = database.weir("");
    for (columns, is_open) in [
        ("tag=5 vlan_mode=dot1q-tunnel", true),
        ("cvlans=7", false),
        ("cvlans=0,7", true),
        ("protected=true", false),
        ("protected=false other_config:priority-tags=always", true),
    ] {
        database.vsctl(&format!("set Port a {columns} \n set Port b {columns}"));
        a.run("ip neighbour flush all");
        match is_open {
            true => a.reaches("10.0.0.2"),
            false => assert!(is_unreachable(&a, "10.0.0.2"), "{columns}"),
        }
    }
    database.vsctl("set Bridge br0 flood_vlans=5 other_config:mac-aging-time=60 other_config:forward-bpdu=true");
    let log = weir.stop().log;
    assert!(
        !log.contains("does not honour") && !log.contains("deleted port"),
        "{log}"
    );
}

#[test]
fn a_bond_tells_which_member_is_active() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let far_ends = [database.neighbour("eth1", 1), database.neighbour("eth2", 2)];
    let weir = database.weir("");
    database.vsctl("add-br br0 \n add-bond br0 up eth1 eth2 bond_mode=balance-slb other_config:bond-rebalance-interval=0");
    weir.shows("weir_bond_member_active", 2);
    for (member, far_end) in ["eth1", "eth2"].into_iter().zip(&far_ends) {
        database.shows(
            "Port up bond_active_slave",
            &database.get(&format!("Interface {member} mac_in_use")),
        );
        far_end.run("ip link set eth0 down");
    }
    database.shows("Port up bond_active_slave", "[]");
    assert!(!weir.stop().log.contains("does not honour"));
}
