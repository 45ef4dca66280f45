//! Guests that have only IPv6.

use super::central::Ovn;
use super::chassis::{Chassis, Switch};
use super::guest::Guest;
use crate::harness::{eventually, is_root};

/// A guest that makes its address from the router's advertisement and its MAC address.
fn autoconfigured(ovn: &Ovn, chassis: &Chassis, name: &str, network: u8, host: u8) -> Guest {
    let mut guest = ovn.add_port(name, network, host);
    guest.address = format!("fd00:{network}::ff:fe00:{network}{host}");
    let addresses = format!("'{} {}'", guest.mac, guest.address);
    ovn.nb(&format!(
        "lsp-set-addresses {name} {addresses}
        lsp-set-port-security {name} {addresses}"
    ));
    guest.run(
        "sysctl net.ipv6.conf.eth0.accept_dad=0 net.ipv6.conf.eth0.router_solicitation_interval=1",
    );
    chassis.plug(&guest);
    guest
}

#[test]
fn guests_configure_themselves_find_neighbours_and_are_routed_through_acls() {
    if !is_root() {
        return;
    }
    let ovn = Ovn::start();
    let ours = ovn.chassis(1, Switch::weir(""));
    let theirs = ovn.chassis(2, Switch::OpenVswitch);
    for network in [1, 2] {
        ovn.add_network(network);
        ovn.nb(&format!(
            "set Logical_Router_Port to-net{network} ipv6_ra_configs:address_mode=slaac"
        ));
    }
    let client = autoconfigured(&ovn, &ours, "client", 1, 11);
    let near = autoconfigured(&ovn, &ours, "near", 2, 12);
    let far = autoconfigured(&ovn, &theirs, "far", 2, 13);
    ovn.add_security_group("web", "near far", "ip6.src == fd00::/16 && tcp.dst == 80");
    ovn.sync();
    for guest in [&client, &near, &far] {
        eventually("the guest has its address", || {
            let addresses = guest.run("ip -6 address show dev eth0");
            addresses.contains(&guest.address).then_some(())
        });
    }
    client.reaches("fd00:1::1");

    for (caller, called) in [(&client, &near), (&client, &far), (&far, &near)] {
        let connection = caller.call(&called.address, &called.listen(80));
        assert_eq!(connection.caller(), caller.address);
        connection.exchange(1 << 20);
        let _closed = called.listen(81);
        assert!(caller.is_ignored(&called.address, 81));
    }
    let neighbours = near.run(&format!("ip neighbour show {}", far.address));
    assert!(neighbours.contains(&far.mac), "{neighbours}");

    // OVN does not know this address, so its router has to solicit it.
    let unlisted = "fd00:1::99";
    ovn.nb("--wait=hv lsp-set-port-security client");
    client.run(&format!("ip address add {unlisted}/64 dev eth0"));
    near.call(unlisted, &client.listen(80)).exchange(100_000);
    let learnt = ovn.sb(&format!(
        "--bare --columns=mac find MAC_Binding 'ip=\"{unlisted}\"'"
    ));
    assert_eq!(learnt, client.mac);
    ours.stop();
}
