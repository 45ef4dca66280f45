//! What every cloud uses, with weir on one chassis and Open vSwitch on the other.

use std::collections::HashSet;

use super::central::{GATEWAY, OUTSIDE, Ovn};
use super::chassis::Switch;
use super::guest::Guest;
use crate::harness::is_root;

const FLOATING: &str = "198.51.100.10";
const BALANCED: &str = "10.0.9.9";

fn lease_address(ovn: &Ovn, guest: &Guest) {
    let options = "options:server_id=10.0.1.1 options:server_mac='\"02:00:00:00:01:01\"' \
        options:router=10.0.1.1 options:lease_time=3600";
    ovn.nb(&format!(
        "--wait=hv -- --id=@options create DHCP_Options cidr=10.0.1.0/24 {options}
        set Logical_Switch_Port {} dhcpv4_options=@options",
        guest.name
    ));
    let client = "busybox udhcpc --foreground --quit --now -t 30 -T 1 -i eth0 -s /bin/true";
    let log = guest.command(client).output().unwrap().stderr;
    let log = String::from_utf8_lossy(&log);
    assert!(
        log.contains(&format!("lease of {} ", guest.address)),
        "{log}"
    );
    guest.run(&format!("ip address add {}/24 dev eth0", guest.address));
    guest.run("ip route add default via 10.0.1.1");
}

#[test]
fn guests_get_addresses_routes_acls_nat_and_a_load_balancer_beside_open_vswitch() {
    if !is_root() {
        return;
    }
    let ovn = Ovn::start();
    let ours = ovn.chassis(1, Switch::weir(""));
    let theirs = ovn.chassis(2, Switch::OpenVswitch);
    ovn.add_network(1);
    ovn.add_network(2);
    let outside = ovn.add_gateway(&[&ours]);
    let client = ovn.add_port("client", 1, 11);
    ours.plug(&client);
    let near = ovn.add_guest(&ours, "near", 2, 12);
    let far = ovn.add_guest(&theirs, "far", 2, 13);
    ovn.add_security_group("web", "near far", "tcp.dst == 80");
    ovn.nb(&format!(
        "acl-add web to-lport 1003 'outport == @web && tcp.dst == 23' reject
        lr-nat-add router dnat_and_snat {FLOATING} {far}
        lb-add web {BALANCED}:80 {near}:80,{far}:80 tcp
        ls-lb-add net1 web",
        near = near.address,
        far = far.address,
    ));
    lease_address(&ovn, &client);
    client.reaches("10.0.1.1");

    let servers = [&near, &far].map(|guest| guest.listen(80));
    for (guest, server) in [&near, &far].into_iter().zip(&servers) {
        let connection = client.call(&guest.address, server);
        assert_eq!(connection.caller(), client.address);
        connection.exchange(1 << 20);

        let _closed_by_acls = [23, 81].map(|port| guest.listen(port));
        assert!(client.is_ignored(&guest.address, 81));
        assert!(client.is_refused(&guest.address, 23));
        (guest.call(&client.address, &client.listen(81))).exchange(100_000);
    }

    let translated = near.call(OUTSIDE, &outside.listen(80));
    assert_eq!(translated.caller(), GATEWAY);
    translated.exchange(1 << 20);
    let floating = outside.call(FLOATING, &servers[1]);
    assert_eq!(floating.caller(), OUTSIDE);
    floating.exchange(1 << 20);

    let mut chosen = HashSet::new();
    for _ in 0..32 {
        let (place, connection) = client.call_any(BALANCED, &servers.each_ref());
        connection.exchange(1000);
        chosen.insert(place);
    }
    assert_eq!(chosen.len(), servers.len());
    ours.stop();
}
