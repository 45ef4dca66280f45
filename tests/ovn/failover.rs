//! A router's gateway moves to another chassis when BFD finds the first one gone.

use super::central::{GATEWAY, OUTSIDE, Ovn};
use super::chassis::{Chassis, Switch};
use crate::harness::{eventually, is_root};

#[track_caller]
fn await_gateway(ovn: &Ovn, chassis: &Chassis) {
    let row = ovn.sb(&format!("get Chassis {} _uuid", chassis.name));
    eventually(&format!("{} is the gateway", chassis.name), || {
        let bound = "--bare --columns=chassis find Port_Binding logical_port=cr-to-public";
        (ovn.sb(bound) == row).then_some(())
    });
}

#[track_caller]
fn await_session(chassis: &Chassis, peer: &Chassis, state: &str) {
    chassis.vsctl(&format!(
        "wait-until Interface ovn-{}-0 bfd_status:state={state}",
        peer.name
    ));
}

#[test]
fn a_gateway_fails_over_when_its_underlay_is_cut_and_returns_with_it() {
    if !is_root() {
        return;
    }
    let ovn = Ovn::start();
    // Three missed packets still take most of a second, which a busy machine needs.
    ovn.nb("set NB_Global . options:bfd-min-tx=300 options:bfd-min-rx=300");
    let primary = ovn.chassis(1, Switch::OpenVswitch);
    let [backup, compute] = [2, 3].map(|number| ovn.chassis(number, Switch::weir("")));
    ovn.add_network(1);
    let outside = ovn.add_gateway(&[&primary, &backup]);
    let guest = ovn.add_guest(&compute, "guest", 1, 11);
    let server = outside.listen(80);
    let is_served_by = |gateway: &Chassis| {
        await_gateway(&ovn, gateway);
        let connection = guest.call(OUTSIDE, &server);
        assert_eq!(connection.caller(), GATEWAY);
        connection.exchange(100_000);
        let stations = ovn.central.run("bridge fdb show br provider");
        let router = format!("02:00:00:00:ff:01 dev provider-{} ", gateway.name);
        assert!(stations.contains(&router), "{stations}");
    };
    let await_sessions_with_primary = |state| {
        for chassis in [&backup, &compute] {
            await_session(chassis, &primary, state);
        }
    };
    await_sessions_with_primary("up");
    await_session(&compute, &backup, "up");
    ovn.sync();
    is_served_by(&primary);

    // Its link stays up, and it keeps its connection to the databases, so only BFD can tell.
    ovn.central.run("ip link set underlay-hv1 nomaster");
    await_sessions_with_primary("down");
    is_served_by(&backup);

    ovn.central.run("ip link set underlay-hv1 master underlay");
    await_sessions_with_primary("up");
    is_served_by(&primary);
    backup.stop();
    compute.stop();
}
