//! Guests keep their connections while the daemons of their chassis restart.

use std::fs;

use nix::sys::signal::Signal;

use super::central::{GATEWAY, OUTSIDE, Ovn};
use super::chassis::{Chassis, Switch};
use super::guest::Guest;
use super::traffic::{Connection, undisturbed};
use crate::harness::{eventually, is_root};

const BALANCED: &str = "10.0.9.9";

/// A client whose ACLs admit nothing but answers, and those that it calls.
struct Cloud {
    client: Guest,
    near: Guest,
    far: Guest,
    outside: Guest,
}

impl Cloud {
    fn new(ovn: &Ovn, ours: &Chassis, other: &Chassis) -> Self {
        ovn.add_network(1);
        ovn.add_network(2);
        let cloud = Self {
            outside: ovn.add_gateway(&[ours]),
            client: ovn.add_guest(ours, "client", 1, 11),
            near: ovn.add_guest(ours, "near", 1, 12),
            far: ovn.add_guest(other, "far", 2, 13),
        };
        ovn.add_security_group("closed", "client", "tcp.dst == 22");
        ovn.nb(&format!(
            "--wait=hv lb-add web {BALANCED}:80 {}:80 tcp
            ls-lb-add net1 web",
            cloud.far.address
        ));
        cloud
    }

    /// Connections on the chassis, through a tunnel, through a load balancer and through SNAT.
    fn connect(&self) -> [Connection; 4] {
        let connections = [
            (self.near.address.as_str(), &self.near),
            (&self.far.address, &self.far),
            (BALANCED, &self.far),
            (OUTSIDE, &self.outside),
        ]
        .map(|(address, guest)| self.client.call(address, &guest.listen(80)));
        assert_eq!(connections[3].caller(), GATEWAY);
        exchange(&connections);
        connections
    }

    /// The chassis must follow the database again, and enforce what it says.
    fn takes_a_new_guest(&self, ovn: &Ovn, chassis: &Chassis, host: u8) {
        let guest = ovn.add_guest(chassis, &format!("new{host}"), 1, host);
        ovn.sync();
        let [admitted, _closed] = [22, 23].map(|port| self.client.listen(port));
        guest.call(&self.client.address, &admitted).exchange(1000);
        assert!(guest.is_ignored(&self.client.address, 23));
        chassis.unplug(&guest);
    }
}

#[track_caller]
fn exchange(connections: &[Connection]) {
    for connection in connections {
        connection.exchange(100_000);
    }
}

/// Waits for two, since the first may have been begun already.
fn await_checkpoint(chassis: &Chassis) {
    let path = chassis.host.files.path("state/saved-conntrack");
    let written = || fs::metadata(&path).and_then(|file| file.modified()).ok();
    for _ in 0..2 {
        let before = written();
        eventually("weir has saved its connections", || {
            (written() != before).then_some(())
        });
    }
}

#[test]
fn guests_keep_their_connections_while_each_daemon_restarts() {
    if !is_root() {
        return;
    }
    let ovn = Ovn::start();
    let mut ours = ovn.chassis(1, Switch::weir(""));
    let other = ovn.chassis(2, Switch::OpenVswitch);
    let cloud = Cloud::new(&ovn, &ours, &other);
    let connections = cloud.connect();

    undisturbed(&cloud.client, &cloud.far, 7, || {
        ours.restart_database();
        cloud.takes_a_new_guest(&ovn, &ours, 21);
    });
    exchange(&connections);

    ours.restart_controller();
    cloud.takes_a_new_guest(&ovn, &ours, 22);
    exchange(&connections);

    // Open vSwitch's userspace datapath forgets its connections when it stops.
    if ours.weir().is_none() {
        return;
    }
    ours.restart_switch(Signal::SIGTERM);
    exchange(&connections);
    cloud.takes_a_new_guest(&ovn, &ours, 23);

    let later = cloud.connect();
    await_checkpoint(&ours);
    exchange(&later);
    ours.restart_switch(Signal::SIGKILL);
    exchange(&connections);
    exchange(&later);
    cloud.takes_a_new_guest(&ovn, &ours, 24);
    exchange(&connections);
    ours.stop();
}
