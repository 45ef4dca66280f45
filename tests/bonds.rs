//! Bonds, against the kernel's bridge and against Open vSwitch's LACP.

use crate::harness::{Appliance, Namespace, Scratch, eventually, is_root, stdout_of};
use crate::inline::noise;
use crate::open_vswitch::OpenVswitch;

/// A guest, 10.0.0.1, behind `vm` of `home`, whose `eth1` and `eth2` lead to those of `peer`.
struct Site {
    guest: Namespace,
    home: Namespace,
    peer: Namespace,
}

impl Site {
    fn new() -> Self {
        let [guest, home, peer] = [(); 3].map(|()| Namespace::new());
        home.connect("vm", &guest, 1);
        for member in ["eth1", "eth2"] {
            home.link(member, &peer, member);
        }
        Self { guest, home, peer }
    }

    fn host_on_bridge(&self) {
        self.peer.run("ip link set br0 up");
        self.peer.run("ip address add 10.0.0.2/24 dev br0");
    }
}

#[track_caller]
fn sends_on(weir: &Appliance<'_>, [a, b]: [u64; 2]) {
    weir.shows(r#"weir_bond_member_active{member="eth1"}"#, a);
    weir.shows(r#"weir_bond_member_active{member="eth2"}"#, b);
}

#[test]
fn a_backup_is_deaf_until_it_takes_over_and_then_announces_the_stations() {
    if !is_root() {
        return;
    }
    let site = Site::new();
    site.peer.run("ip link add br0 type bridge");
    for member in ["eth1", "eth2"] {
        site.peer.run(&format!("ip link set {member} master br0"));
    }
    site.host_on_bridge();
    // The guest must not give its new place away itself.
    site.guest.run("sysctl net.ipv6.conf.eth0.disable_ipv6=1");
    site.guest.run("ip link set eth0 address 02:00:00:00:00:01");
    let weir = Appliance::start(Some(&site.home), "--port iface:vm --port null --port null");
    stdout_of(&mut weir.ctl("add-port up=bond:eth1,eth2,primary=eth1"));
    sends_on(&weir, [1, 0]);
    site.guest.reaches("10.0.0.2");
    site.guest.floods("10.0.0.2", 20);
    weir.counts(r#"weir_drops_total{reason="bond_inactive"}"#, 1);

    site.peer.run("ip link set eth1 down");
    sends_on(&weir, [0, 1]);
    eventually("the bridge has the guest on the backup", || {
        (site
            .peer
            .run("bridge fdb show brport eth2")
            .contains("02:00:00:00:00:01"))
        .then_some(())
    });
    site.guest.reaches("10.0.0.2");
    let shown = stdout_of(&mut weir.ctl("bonds"));
    assert!(
        shown.contains("up: active-backup, LACP off") && shown.contains("no link"),
        "{shown}"
    );

    site.peer.run("ip link set eth1 up");
    sends_on(&weir, [1, 0]);
    site.guest.reaches("10.0.0.2");
    stdout_of(&mut weir.ctl("del-port up"));
    stdout_of(&mut weir.ctl("add-port iface:eth1"));
    site.guest.reaches("10.0.0.2");
    weir.stop();
}

#[test]
fn balance_slb_spreads_sources_over_a_plain_switch_and_takes_no_frame_twice() {
    if !is_root() {
        return;
    }
    let site = Site::new();
    site.peer.run("ip link add br0 type bridge");
    for member in ["eth1", "eth2"] {
        site.peer.run(&format!("ip link set {member} master br0"));
    }
    site.host_on_bridge();
    site.guest.run("sysctl net.ipv6.conf.eth0.disable_ipv6=1");
    let flags = "--port iface:vm --port up=bond:eth1,eth2,mode=balance-slb --port null";
    let weir = Appliance::start(Some(&site.home), flags);
    sends_on(&weir, [1, 1]);
    let macs = Vec::from_iter((1..=6).map(|number| format!("02:00:00:00:00:0{number}")));
    for mac in &macs {
        site.guest.run(&format!("ip link set eth0 address {mac}"));
        site.guest.reaches("10.0.0.2");
        site.guest.floods("10.0.0.2", 5);
    }
    let stations_on = |member: &str| {
        let table = site.peer.run(&format!("bridge fdb show brport {member}"));
        macs.iter().filter(|&mac| table.contains(mac)).count()
    };
    assert!(stations_on("eth1") > 0 && stations_on("eth2") > 0);
    // The bridge has flooded each ARP request back, to the active member or to the other.
    weir.counts(r#"weir_drops_total{reason="bond_reflected"}"#, 1);
    weir.counts(r#"weir_drops_total{reason="bond_inactive"}"#, 1);

    site.peer.run("ip link set eth1 down");
    eventually(
        "every station has been announced on the other member",
        || (stations_on("eth2") == macs.len()).then_some(()),
    );
    site.guest.reaches("10.0.0.2");
    weir.stop();
}

#[test]
fn lacp_with_open_vswitch_spreads_flows_and_survives_the_loss_of_a_member() {
    let cases = [
        ("active", "passive", "--cores 0,1"),
        ("passive", "active", ""),
    ];
    for (ours, theirs, cores) in cases.into_iter().filter(|_| is_root()) {
        let (site, files, large) = (Site::new(), Scratch::new(), noise(200_000));
        for member in ["eth1", "eth2"] {
            // Open vSwitch takes no unfinished frames, and only its bridge is to answer for the host.
            site.home.run(&format!("ethtool -K {member} tx off"));
            site.peer.run(&format!("ip link set {member} arp off"));
        }
        let flags =
            format!("--port iface:vm --port bond:eth1,eth2,lacp={ours},lacp_time=fast {cores}");
        let weir = Appliance::start(Some(&site.home), &flags);
        weir.shows(r#"weir_port_up{name="p2"}"#, 0);
        let ovs = OpenVswitch::in_userspace(&site.peer);
        ovs.vsctl("add-br br0 -- set bridge br0 datapath_type=netdev");
        ovs.vsctl(&format!(
            "add-bond br0 up eth1 eth2 lacp={theirs} bond_mode=balance-tcp other_config:lacp-time=fast"
        ));
        site.host_on_bridge();
        sends_on(&weir, [1, 1]);
        eventually("Open vSwitch has both members", || {
            (ovs.appctl("lacp/show").matches("current attached").count() == 2).then_some(())
        });
        assert!(stdout_of(&mut weir.ctl("bonds")).contains("balance-tcp, LACP negotiated"));

        files.write("large", &large);
        let _server = site.guest.serve_files(&files);
        site.peer.reaches("10.0.0.1");
        let downloads =
            || assert!(site.peer.fetch("http://10.0.0.1/large", "") == (true, large.clone()));
        eventually("each member has carried a download", || {
            downloads();
            let sent = |member| {
                weir.metrics().get(&format!(
                    r#"weir_bond_member_tx_packets_total{{member="{member}"}}"#
                ))
            };
            (sent("eth1") > 100 && sent("eth2") > 100).then_some(())
        });

        site.peer.run("ip link set eth2 down");
        sends_on(&weir, [1, 0]);
        downloads();
        site.peer.run("ip link set eth2 up");
        sends_on(&weir, [1, 1]);

        // The link stays up, so only LACP can tell.
        ovs.vsctl("del-bond-iface up eth1");
        sends_on(&weir, [0, 1]);
        (0..4).for_each(|_| downloads());
        weir.stop();
    }
}
