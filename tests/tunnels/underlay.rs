//! Tunnels follow the routes and neighbours of their host.

use super::{IPV4, IPV6, NATIVE, Site, give_address};
use crate::harness::{Appliance, eventually, is_root, stdout_of, weir};

#[test]
fn a_tunnel_follows_its_route_and_its_neighbour() {
    if !is_root() {
        return;
    }
    let (site, far) = (Site::new(), "198.51.100.2");
    site.kernel_vxlan([IPV4[0], far], 5);
    give_address(&site.peer, "under", IPV4[1]);
    let weir = site.start_natively(
        IPV4,
        &format!("{NATIVE} --port tun=vxlan:remote={far},key=5,tag=2"),
    );
    let is_cut_off = || (!site.guest.succeeds("ping -c 1 -W 0.2 10.0.0.2")).then_some(());
    assert!(is_cut_off().is_some());
    weir.counts(r#"weir_drops_total{reason="no_route"}"#, 1);

    site.home
        .run(&format!("ip route add {far} via {}", IPV4[1]));
    site.guest.reaches("10.0.0.2");
    site.home.run(&format!(
        "ip neighbour replace {} dev phy lladdr 02:00:00:00:00:99",
        IPV4[1]
    ));
    eventually("the old neighbour is given up", is_cut_off);
    site.peer.run("ip link set under address 02:00:00:00:00:99");
    site.guest.reaches("10.0.0.2");

    // Only weir uses the entry, and the kernel has to notice all the same that it is wrong.
    site.home.run(
        "sysctl net.ipv4.neigh.phy.delay_first_probe_time=1 net.ipv4.neigh.phy.retrans_time_ms=100",
    );
    site.home.run(&format!(
        "ip neighbour replace {} dev phy lladdr 02:00:00:00:00:77 nud stale",
        IPV4[1]
    ));
    eventually("the kernel has checked the neighbour", || {
        (!site.home.run("ip -4 neighbour").contains(":77")).then_some(())
    });
    site.guest.reaches("10.0.0.2");
    site.home.run(&format!("ip route delete {far}"));
    eventually("the route is given up", is_cut_off);
    weir.stop();
}

#[test]
fn a_weir_without_privileges_gets_its_underlay_later_and_follows_a_route_off_it() {
    const AS_THE_UNIT_DOES: &str = "setpriv --bounding-set=-all,+net_admin,+net_raw,+ipc_lock";
    if !is_root() {
        return;
    }
    let site = Site::new();
    site.kernel_vxlan(IPV4, 5);
    site.home.run("ip link set under arp off");
    let weir = Appliance::start_under(
        Some(&site.home),
        AS_THE_UNIT_DOES,
        "--port iface:under,tag=1 --port iface:vm,tag=2",
    );
    let tell = |request: &str| stdout_of(&mut weir.ctl(request));
    tell("add-port tun=vxlan:remote=192.0.2.2,key=5,tag=2");
    let add_internal_port = || {
        tell("add-port internal:phy,tag=1");
        give_address(&site.home, "phy", IPV4[0]);
        site.guest.reaches("10.0.0.2");
        site.home.run("cat /sys/class/net/phy/address")
    };
    let mac = add_internal_port();
    tell("del-port phy");
    assert_eq!(add_internal_port(), mac);

    let kernel_carries = |is_wanted: bool| {
        eventually("the packets take their route", || {
            let carried = || (weir.metrics()).get(r#"weir_port_tx_packets_total{name="tun"}"#);
            let before = carried();
            site.guest.floods("10.0.0.2", 5);
            ((carried() > before) == is_wanted).then_some(())
        });
    };
    kernel_carries(false);
    site.home.link("side", &site.peer, "side");
    give_address(&site.home, "side", "198.51.100.1");
    give_address(&site.peer, "side", "198.51.100.2");
    site.peer
        .run("sysctl net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.side.rp_filter=0");
    site.home
        .run("ip route add 192.0.2.2 via 198.51.100.2 src 192.0.2.1");
    kernel_carries(true);
    site.home.run("ip route delete 192.0.2.2");
    kernel_carries(false);
    weir.stop();
}

#[test]
fn a_neighbour_that_does_not_answer_is_named_and_found_once_it_does() {
    for (ends, is_native) in [(IPV4, true), (IPV6, false)]
        .into_iter()
        .filter(|_| is_root())
    {
        let (site, tunnel) = (
            Site::new(),
            format!("--port vxlan:remote={},key=5", ends[1]),
        );
        let (weir, way_out) = match is_native {
            true => (
                site.start_natively(ends, &format!("{NATIVE} {tunnel},tag=2 --fixed-ports")),
                "phy",
            ),
            false => (
                site.start_on_kernel(ends, &format!("--port iface:vm {tunnel}")),
                "under",
            ),
        };
        for version in [4, 6] {
            site.home.run(&format!(
                "sysctl net.ipv{version}.neigh.{way_out}.retrans_time_ms=100"
            ));
        }
        eventually("a packet is dropped for want of the neighbour", || {
            site.guest.succeeds("ping -c 1 -W 0.1 10.0.0.2");
            (weir
                .metrics()
                .get(r#"weir_drops_total{reason="no_neighbour"}"#)
                > 0)
            .then_some(())
        });
        site.kernel_vxlan(ends, 5);
        site.guest.reaches("10.0.0.2");
        weir.stop();
    }
}

#[test]
fn doctor_knows_of_routes_mtus_and_udp_ports() {
    if !is_root() {
        return;
    }
    let site = Site::new();
    let says = |text: &str| {
        let program = weir("").get_program().to_string_lossy().into_owned();
        let flags = "doctor --port bond:vm --port vxlan:remote=192.0.2.2";
        let output = site
            .home
            .command(&format!("{program} {flags}"))
            .output()
            .unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(report.contains(text), "{report}");
    };
    says("no route to 192.0.2.2");
    give_address(&site.home, "under", IPV4[0]);
    site.home.run("ip link set vm mtu 1500");
    says("room for an MTU of 1450");
    give_address(&site.home, "under", IPV4[1]);
    says("the tunnel leads back here");
    site.home
        .run("ip link add vx up type vxlan id 1 dstport 4789");
    says("cannot receive on UDP port 4789");
}
