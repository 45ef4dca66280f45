//! What a hypervisor asks of its ports: an underlay that outlasts the switch, and guests that come at any time.

use nix::sys::signal::Signal;

use crate::harness::{Ovsdb, is_root};
use crate::peers::testpmd;
use crate::service::capabilities;

#[test]
fn bridges_own_port_keeps_its_address_through_a_crash_and_goes_with_its_row() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let (home, _neighbour) = (&database.host.network, database.neighbour("a", 1));
    home.run("ip link set dev a down arp off");
    let weir = database.weir("");
    database.vsctl("add-br br0 \n add-port br0 a");
    assert_eq!(home.run("ip -brief link show up").lines().count(), 1);
    for line in [
        "link set dev a up",
        "link set br0 up",
        "address add 10.0.0.2/24 dev br0",
    ] {
        home.run(&format!("ip {line}"));
    }
    home.reaches("10.0.0.1");
    weir.process.signal(Signal::SIGKILL);
    weir.wait();

    let weir = database.weir("");
    home.reaches("10.0.0.1");
    database.vsctl("del-br br0");
    assert!(!home.succeeds("ip link show br0"));
    weir.stop();
}

#[test]
fn vhost_user_guests_of_either_role_come_after_the_privileges_have_gone() {
    const DAC_OVERRIDE: u64 = 1 << 1;
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let (neighbour, files) = (database.neighbour("a", 1), &database.host.files);
    let weir = database.weir("");
    database.vsctl("add-br br0 \n add-port br0 a");
    let socket = files.path("vm");
    let as_client = format!("dpdkvhostuserclient options:vhost-server-path={socket}");
    for (kind, peer_serves) in [("dpdkvhostuser", 0), (&as_client, 1)] {
        database.vsctl(&format!(
            "add-port br0 vm \n set Interface vm type={kind} mtu_request=1400"
        ));
        let _guest = testpmd(&format!(
            "net_virtio_user0,server={peer_serves},path={socket}"
        ));
        neighbour.run("ip neighbour flush dev eth0");
        neighbour.reaches("10.0.0.7");
        database.shows("Interface vm link_state mtu", "up 1400");
        assert_eq!(capabilities(&weir)[1] & !DAC_OVERRIDE, 0);
        database.vsctl("del-port vm");
    }
    weir.stop();
}
