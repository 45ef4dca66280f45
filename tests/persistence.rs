//! Ports with `persist=true`, whose interfaces are kept as ovs-vswitchd keeps them.

use crate::harness::{Appliance, Namespace, Scratch, eventually, is_root};
use crate::inline::noise;
use crate::open_vswitch::{Ofctl, OpenVswitch};

const PORTS: &str = "--port iface:vm,persist=true --port internal:br0,persist=true";

/// weir's namespace, and a guest, 10.0.0.1, behind its `vm`.
fn site() -> [Namespace; 2] {
    let [home, guest] = [(); 2].map(|()| Namespace::new());
    home.connect("vm", &guest, 1);
    // Otherwise the host would answer on `vm` itself.
    home.run("ip link set vm arp off");
    [home, guest]
}

fn is_admin_up(host: &Namespace, interface: &str) -> bool {
    !host
        .run(&format!("ip link show up dev {interface}"))
        .is_empty()
}

fn configure(host: &Namespace, interface: &str) {
    host.run(&format!("ip address add 10.0.0.2/24 dev {interface}"));
    host.run(&format!("ip link set {interface} up"));
}

#[test]
fn an_internal_port_outlives_weir_and_goes_when_it_is_deleted() {
    if !is_root() {
        return;
    }
    let [home, guest] = site();
    let weir = Appliance::start(Some(&home), PORTS);
    assert!(!is_admin_up(&home, "br0"));
    configure(&home, "br0");
    home.run("ip link set br0 mtu 1400 address 02:00:00:00:00:42");
    home.run("ip route add 192.0.2.0/24 via 10.0.0.1");
    guest.reaches("10.0.0.2");
    weir.stop();

    let weir = Appliance::start(Some(&home), &format!("{PORTS} --cores 0-1"));
    guest.reaches("10.0.0.2");
    let link = home.run("ip link show br0");
    assert!(
        link.contains("mtu 1400") && link.contains("02:00:00:00:00:42"),
        "{link}"
    );
    assert!(
        home.run("ip route")
            .contains("192.0.2.0/24 via 10.0.0.1 dev br0")
    );

    home.run("ip link delete br0");
    eventually("weir makes it again", || {
        let link = home.command("ip -d link show br0").output().unwrap();
        String::from_utf8_lossy(&link.stdout)
            .contains("persist on")
            .then_some(())
    });
    configure(&home, "br0");
    home.reaches("10.0.0.1");
    weir.tell("del-port br0");
    assert!(!home.succeeds("ip link show br0"));
    weir.stop();
}

#[test]
fn an_internal_port_is_taken_over_from_open_vswitch_and_handed_back() {
    if !is_root() {
        return;
    }
    let [home, _guest] = site();
    let flags = format!("{PORTS} --cores 0-1");
    let weir = Appliance::start(Some(&home), &flags);
    configure(&home, "br0");
    weir.stop();

    let ovs = OpenVswitch::in_userspace(&home);
    ovs.vsctl("add-br br0 -- set bridge br0 datapath_type=netdev -- add-port br0 vm");
    home.reaches("10.0.0.1");
    assert!(home.run("ethtool -k br0").contains("tx-checksumming: off"));
    ovs.vsctl("del-br br0");
    ovs.vsctl("add-br br0 -- set bridge br0 datapath_type=netdev");
    configure(&home, "br0");
    ovs.exit();

    let weir = Appliance::start(Some(&home), &flags);
    home.reaches("10.0.0.1");
    weir.stop();
}

#[test]
fn only_a_controller_brings_an_interface_up_or_down_and_hears_what_others_change() {
    if !is_root() {
        return;
    }
    let ([home, _guest], files) = (site(), Scratch::new());
    home.run("ip link set vm down");
    let ofctl = Ofctl(format!("unix:{}", files.path("openflow")));
    let flags = format!("{PORTS},mtu=1300 --openflow {}", ofctl.0);
    let weir = Appliance::start(Some(&home), &flags);
    ofctl.run("mod-port", &["vm", "no-forward"]);
    assert!(!is_admin_up(&home, "vm"));
    ofctl.run("mod-port", &["vm", "up"]);
    assert!(is_admin_up(&home, "vm"));

    home.run("ip link set vm address 02:00:00:00:00:42");
    eventually("the new address is shown", || {
        (ofctl.run("show", &[]).contains("02:00:00:00:00:42")).then_some(())
    });
    ofctl.run("mod-port", &["vm", "down"]);
    weir.stop();
    assert!(!is_admin_up(&home, "vm"));
    assert!(home.run("ip link show br0").contains("mtu 1300"));
}

#[test]
fn a_port_follows_its_name_to_another_interface() {
    if !is_root() {
        return;
    }
    let ([home, _guest], other) = (site(), Namespace::new());
    let weir = Appliance::start(Some(&home), PORTS);
    configure(&home, "br0");
    home.run("ip link set vm down");
    home.run("ip link set vm name old");
    home.connect("vm", &other, 3);
    home.reaches("10.0.0.3");
    assert!(home.run("ip -d link show old").contains("promiscuity 0"));
    weir.stop();
}

/// The first weir stands for QEMU: it holds a tap with offloads, which the second has as an interface.
#[test]
fn a_tap_works_under_another_name_in_another_namespace_and_as_the_interface_of_a_port() {
    const BYTES: usize = 2 << 20;
    if !is_root() {
        return;
    }
    let ([home, guest], files) = (site(), Scratch::new());
    let [hypervisor, server] = [(); 2].map(|()| Namespace::new());
    hypervisor.connect("far", &server, 2);
    let holder = Appliance::start(Some(&home), PORTS);
    home.run("ip link set br0 name inside");
    home.run("ip link set inside up");
    holder.shows(r#"weir_port_up{name="br0"}"#, 1);
    home.run(&format!(
        "ip link set inside netns {} name vnet0",
        hypervisor.name()
    ));
    let weir = Appliance::start(Some(&hypervisor), "--port iface:vnet0 --port iface:far");

    let content = noise(BYTES);
    std::fs::write(files.path("file"), &content).unwrap();
    for (from, to, address) in [(&server, &guest, "10.0.0.2"), (&guest, &server, "10.0.0.1")] {
        let _web = from.serve_files(&files);
        let (is_whole, fetched) = to.fetch(&format!("http://{address}/file"), "");
        assert!(is_whole && fetched == content);
    }
    // The kernel counts a large frame once.
    for direction in ["rx", "tx"] {
        let frames = hypervisor.run(&format!(
            "cat /sys/class/net/vnet0/statistics/{direction}_packets"
        ));
        assert!(
            frames.trim().parse::<usize>().unwrap() < BYTES / 1500,
            "{frames}"
        );
    }
    assert!(!home.succeeds("ip link show br0"));
    holder.tell("del-port br0");
    eventually("the tap goes where it is", || {
        (!hypervisor.succeeds("ip link show vnet0")).then_some(())
    });
    holder.stop();
    weir.stop();
}
