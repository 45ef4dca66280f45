//! Ports and interfaces: their numbers, errors and status.

use super::{is_unreachable, two_hosts};
use crate::harness::{Ovsdb, is_root};

#[test]
fn interface_is_taken_up_when_it_appears_and_again_when_it_returns() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let (a, weir) = (database.neighbour("a", 1), database.weir(""));
    database.vsctl("add-br br0 \n add-port br0 a \n add-port br0 late");
    let missing = "-1 could not open network device late (No such device) []";
    for _ in 0..2 {
        database.shows("Interface late ofport error link_state", missing);
        weir.shows("weir_ovsdb_failed_interfaces", 1);
        let _late = database.neighbour("late", 2);
        database.shows("Interface late ofport error link_state", "2 [] up");
        weir.shows("weir_ovsdb_failed_interfaces", 0);
        a.run("ip neighbour flush all");
        a.reaches("10.0.0.2");
        database.host.run("ip link delete late");
    }
    weir.stop();
}

#[test]
fn interface_that_cannot_be_made_has_its_error_until_that_is_mended() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let weir = database.weir("");
    database.vsctl(
        "add-br br0 \n add-port br0 t0 \n set Interface t0 type=geneve options:remote_ip=192.0.2.1",
    );
    for (settings, cause) in [
        ("type=stt", "weir has no type stt"),
        ("type=geneve", "needs options:remote_ip"),
        (
            "type=geneve options:remote_ip=far",
            "remote_ip is a unicast IP address",
        ),
        (
            "type=dpdk options:dpdk-devargs=net_nothing0",
            "net_nothing0",
        ),
        ("type=geneve options:remote_ip=192.0.2.1", "the same tunnel"),
    ] {
        database.vsctl(&format!(
            "--if-exists del-port t1 \n add-port br0 t1 \n set Interface t1 {settings}"
        ));
        let shown = database.get("Interface t1 ofport error");
        assert!(
            shown.starts_with("-1 could not open") && shown.contains(cause),
            "{shown}"
        );
    }
    database.vsctl("del-port t0");
    assert_eq!(database.get("Interface t1 ofport error"), "2 []");

    database
        .vsctl("add-port br0 lo \n add-port br0 p \n set Interface p type=patch options:peer=q");
    assert_eq!(database.get("Interface lo ofport"), "-1");
    assert!(
        database
            .get("Interface p ofport error")
            .starts_with("3 no usable peer")
    );
    database.vsctl("add-br br1 \n add-port br1 q \n set Interface q type=patch options:peer=p");
    assert_eq!(database.get("Interface p ofport error"), "3 []");
    weir.stop();
}

#[test]
fn ports_have_the_numbers_that_they_ask_for_and_keep_them() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let [a, _b] = two_hosts(&database);
    let weir = database.weir("");
    let numbers = || {
        ["a", "b", "i"]
            .map(|it| database.get(&format!("Interface {it} ofport")))
            .join(" ")
    };
    database.vsctl("add-port br0 i \n set Interface i type=internal ofport_request=1");
    assert_eq!(numbers(), "3 2 1");
    database.host.run("ip address add 192.0.2.1/24 dev i");
    database.vsctl("set Interface b ofport_request=1 \n set Interface i ofport_request=2");
    assert_eq!(numbers(), "3 1 2");
    database.vsctl("set Interface a ofport_request=2");
    assert_eq!(numbers(), "3 1 2");
    database.vsctl("set Interface i ofport_request=40");
    assert_eq!(numbers(), "2 1 40");
    database.vsctl("clear Interface i ofport_request \n clear Interface b ofport_request");
    weir.stop();

    database.vsctl("--no-wait add-port br0 A \n set Interface A type=internal");
    let weir = database.weir("");
    database.shows("Interface A ofport", "3");
    assert_eq!(numbers(), "2 1 40");
    assert!(
        database
            .host
            .run("ip address show dev i")
            .contains("192.0.2.1")
    );
    a.reaches("10.0.0.2");
    weir.stop();
}

#[test]
fn vlans_change_while_the_ports_stay_open() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let [a, _b] = two_hosts(&database);
    let weir = database.weir("");
    a.reaches("10.0.0.2");
    database.vsctl("set Port a tag=5");
    assert!(is_unreachable(&a, "10.0.0.2"));
    database.vsctl("set Port b tag=5 trunks=6 vlan_mode=native-untagged");
    a.reaches("10.0.0.2");
    assert!(!weir.log().contains("deleted port"));
    weir.stop();
}

#[test]
fn status_and_statistics_follow_the_interface() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let [a, b] = two_hosts(&database);
    let (weir, host) = (database.weir(""), &database.host);
    let link = host.run("ip -oneline link show dev a");
    let after = |word| link.split_once(word).unwrap().1.split(' ').next().unwrap();
    database.shows(
        "Interface a ifindex mac_in_use admin_state link_state link_speed duplex status:driver_name",
        &format!("{} {} up up 10000000000 full veth", link.split(':').next().unwrap(), after("link/ether ")),
    );
    a.floods("10.0.0.2", 100);
    b.run("ip link set eth0 down");
    database.shows(
        "Interface b admin_state link_state link_resets",
        "up down 1",
    );

    database.vsctl("set Interface a mtu_request=1400");
    assert_eq!(
        ["a", "br0"].map(|it| database.get(&format!("Interface {it} mtu"))),
        ["1400"; 2]
    );
    database.vsctl("add-port br0 i \n set Interface i type=internal mtu_request=9000 'mac=\"02:00:00:00:00:05\"'");
    assert_eq!(
        database.get("Interface i mtu mac_in_use admin_state"),
        "9000 02:00:00:00:00:05 down"
    );
    database
        .vsctl("wait-until Interface a 'statistics:rx_packets>=100' 'statistics:tx_bytes>=9800'");
    weir.stop();
}

#[test]
fn bond_has_one_number_and_works_with_the_members_that_exist() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let (a, _first) = (database.neighbour("a", 1), database.neighbour("m1", 2));
    let weir = database.weir("");
    database.vsctl(
        "add-br br0 \n add-port br0 a \n add-bond br0 bond0 m1 m2 other_config:bond-primary=m2
        set Interface m1 ofport_request=7",
    );
    assert_eq!(database.get("Interface m1 ofport link_state"), "7 up");
    assert_eq!(database.get("Interface m2 ofport"), "-1");
    a.reaches("10.0.0.2");
    let second = database.neighbour("m2", 3);
    database.shows("Interface m2 ofport link_state error", "7 up []");
    a.reaches("10.0.0.3");
    second.run("ip link set eth0 down");
    database.shows("Interface m2 link_state", "down");
    a.reaches("10.0.0.2");
    database.vsctl("set Interface m2 type=dpdk options:dpdk-devargs=net_nothing0");
    assert!(database.get("Interface m2 error").contains("net_nothing0"));
    assert_eq!(database.get("Interface m1 ofport error"), "7 []");
    a.reaches("10.0.0.2");
    database.vsctl("set Interface m2 type=system \n clear Interface m2 options");
    assert_eq!(database.get("Interface m2 ofport error"), "7 []");
    weir.stop();
}

#[test]
fn the_host_is_kept_off_the_interfaces_of_a_bridge_unless_that_is_netdev() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let [guest, _other] = [("a", 1), ("b", 2)].map(|(name, n)| database.neighbour(name, n));
    // The host answers for any of its addresses on any interface.
    database.host.run("ip address add 10.0.0.9/32 dev lo");
    database.host.run("ip route add 10.0.0.1 dev a");
    let is_kept_off = || assert!(!guest.succeeds("ping -c 1 -W 0.3 10.0.0.9"));
    guest.reaches("10.0.0.9");

    let weir = database.weir("");
    database.vsctl("add-br br0 \n add-port br0 a \n add-port br0 b");
    guest.reaches("10.0.0.2");
    is_kept_off();
    weir.stop();
    is_kept_off();
    let weir = database.weir("");
    is_kept_off();

    for (freed, taken) in [
        (
            "set Bridge br0 datapath_type=netdev",
            "set Bridge br0 datapath_type='\"\"'",
        ),
        ("del-port a \n del-port b", "add-bond br0 bond a b"),
    ] {
        database.vsctl(freed);
        guest.reaches("10.0.0.9");
        database.vsctl(taken);
        is_kept_off();
    }
    database.vsctl("del-br br0");
    guest.reaches("10.0.0.9");
    weir.stop();
}
