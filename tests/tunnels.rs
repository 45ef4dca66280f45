//! Tunnel ports, against the kernel's VXLAN device and against Open vSwitch's userspace datapath.

mod bfd;
mod controller;
mod inspection;
mod underlay;

use std::collections::BTreeMap;
use std::net::IpAddr;

use weir_packet::encap::{Carrier, Protocol, ecn};

use crate::harness::{Appliance, Namespace, Scratch, eventually, frames_of, is_root, stdout_of};
use crate::inline::noise;
use crate::open_vswitch::{Ofctl, OpenVswitch};

/// The addresses of weir's end and of the far end.
type Ends = [&'static str; 2];
const IPV4: Ends = ["192.0.2.1", "192.0.2.2"];
const IPV6: Ends = ["2001:db8::1", "2001:db8::2"];

/// The underlay is one VLAN of the switch, and the guest and its tunnel are another.
const NATIVE: &str =
    "--port iface:under,tag=1 --port internal:phy,tag=1,ofport=LOCAL --port iface:vm,tag=2";

/// A guest, 10.0.0.1, behind `vm` of `home`, whose `under` leads to that of `peer`.
struct Site {
    guest: Namespace,
    home: Namespace,
    peer: Namespace,
}

fn give_address(host: &Namespace, interface: &str, address: &str) {
    let prefix = match address.parse().unwrap() {
        IpAddr::V4(_) => "24",
        IpAddr::V6(_) => "64 nodad",
    };
    host.run(&format!(
        "ip address add {address}/{prefix} dev {interface}"
    ));
}

impl Site {
    fn new() -> Self {
        let [guest, home, peer] = [(); 3].map(|()| Namespace::new());
        home.connect("vm", &guest, 1);
        home.link("under", &peer, "under");
        guest.run("ip link set eth0 mtu 1400");
        home.run("ip link set vm mtu 1400");
        Self { guest, home, peer }
    }

    /// The kernel owns the underlay.
    fn start_on_kernel(&self, ends: Ends, flags: &str) -> Appliance<'_> {
        give_address(&self.home, "under", ends[0]);
        Appliance::start(Some(&self.home), flags)
    }

    /// weir owns it, and `phy` has the address.
    fn start_natively(&self, ends: Ends, flags: &str) -> Appliance<'_> {
        self.home.run("ip link set under arp off");
        let weir = Appliance::start(Some(&self.home), flags);
        give_address(&self.home, "phy", ends[0]);
        weir
    }

    /// Makes the peer 10.0.0.2 on this interface.
    fn host_on(&self, interface: &str) {
        self.peer
            .run(&format!("ip link set {interface} mtu 1400 up"));
        give_address(&self.peer, interface, "10.0.0.2");
        give_address(&self.peer, interface, "fd00::2");
    }

    fn kernel_vxlan(&self, [remote, local]: Ends, key: u32) {
        give_address(&self.peer, "under", local);
        self.peer.run(&format!(
            "ip link add vx type vxlan id {key} local {local} remote {remote} dstport 4789"
        ));
        self.host_on("vx");
    }

    fn open_vswitch(&self, ends: Ends, tunnel: &str) -> OpenVswitch {
        self.peer.run("ip link set under arp off");
        let ovs = OpenVswitch::in_userspace(&self.peer);
        for bridge in ["br-phy", "br0"] {
            ovs.vsctl(&format!(
                "add-br {bridge} -- set bridge {bridge} datapath_type=netdev"
            ));
        }
        ovs.vsctl("add-port br-phy under");
        self.peer.run("ip link set br-phy up");
        give_address(&self.peer, "br-phy", ends[1]);
        ovs.vsctl(&format!(
            "add-port br0 tun -- set interface tun ofport_request=1 options:remote_ip={} {tunnel}",
            ends[0]
        ));
        self.host_on("br0");
        ovs
    }

    /// Pings, and has large files cross in both directions.
    #[track_caller]
    fn carries_traffic(&self) {
        self.carries_files_of(1 << 20);
    }

    #[track_caller]
    fn carries_files_of(&self, bytes: usize) {
        let (files, large) = (Scratch::new(), noise(bytes));
        files.write("large", &large);
        self.guest.reaches("10.0.0.2");
        for (client, server, address) in [
            (&self.guest, &self.peer, "10.0.0.2"),
            (&self.peer, &self.guest, "10.0.0.1"),
            (&self.peer, &self.guest, "[fd00::1]"),
        ] {
            let _server = server.serve_files(&files);
            let fetched = client.fetch(&format!("http://{address}/large"), "");
            assert!(
                fetched.0 && fetched.1 == large,
                "the download from {address} is not intact"
            );
        }
    }
}

/// Packets of the port `tun` that went through the switch's internal port must not have met a socket.
#[track_caller]
fn assert_native(weir: &Appliance<'_>) {
    let metrics = weir.metrics();
    for direction in ["rx", "tx"] {
        let [all, by_kernel] = ["tunnel", "port"].map(|kind| {
            metrics.get(&format!(
                r#"weir_{kind}_{direction}_packets_total{{name="tun"}}"#
            ))
        });
        assert!(
            all > 700 && by_kernel < 100,
            "{direction}: {by_kernel} of {all}"
        );
    }
}

#[test]
fn vxlan_meets_the_kernels_device_on_an_underlay_that_the_kernel_owns() {
    for (ends, cores) in [(IPV4, ""), (IPV6, "--cores 0,1")]
        .into_iter()
        .filter(|_| is_root())
    {
        let site = Site::new();
        site.kernel_vxlan(ends, 5);
        let flags = format!(
            "--port iface:vm --port vxlan:remote={},key=5 {cores}",
            ends[1]
        );
        let weir = site.start_on_kernel(ends, &flags);
        site.carries_traffic();

        site.guest.run("ip link set eth0 mtu 1500");
        site.home.run("ip link set vm mtu 1500");
        assert!(!site.guest.succeeds("ping -c 1 -W 0.1 -s 1472 10.0.0.2"));
        weir.counts(r#"weir_drops_total{reason="bad_length"}"#, 1);
        site.home.run("ip address flush dev under");
        assert!(!site.guest.succeeds("ping -c 1 -W 0.1 10.0.0.2"));
        weir.counts(r#"weir_drops_total{reason="no_route"}"#, 1);
        weir.stop();
    }
}

#[test]
fn vxlan_meets_the_kernels_device_through_an_internal_port() {
    for (ends, cores) in [(IPV4, "--cores 0,1"), (IPV6, "")]
        .into_iter()
        .filter(|_| is_root())
    {
        let site = Site::new();
        site.kernel_vxlan(ends, 5);
        let flags = format!(
            "{NATIVE} --port tun=vxlan:remote={},key=5,tag=2 {cores}",
            ends[1]
        );
        let weir = site.start_natively(ends, &flags);
        site.carries_traffic();
        assert_native(&weir);

        // The kernel joins an outer packet that comes in fragments. Its own device makes them only of IPv4.
        if ends == IPV4 {
            (site.peer).run(&format!("ip route add {} dev under mtu 1280", ends[0]));
            site.peer.floods("-s 1350 -M dont 10.0.0.1", 1);
            assert!(
                site.home
                    .run("nstat --ignore --noupdate IpReasmOKs")
                    .contains("IpReasmOKs")
            );
        }

        site.guest.run("ip link set eth0 mtu 1500");
        site.home.run("ip link set vm mtu 1500");
        assert!(!site.guest.succeeds("ping -c 1 -W 0.1 -s 1472 10.0.0.2"));
        weir.counts(r#"weir_drops_total{reason="bad_length"}"#, 1);
        weir.stop();
    }
}

#[test]
fn geneve_carries_its_key_and_an_option_to_open_vswitch_and_back() {
    const OPTION: &str = "{class=0x102,type=0x80,len=4}->tun_metadata0";
    for (ends, field) in [(IPV4, "tun_"), (IPV6, "tun_ipv6_")]
        .into_iter()
        .filter(|_| is_root())
    {
        let (site, files) = (Site::new(), Scratch::new());
        let ovs = site.open_vswitch(ends, "type=geneve options:key=flow options:csum=true");
        let ofctl = ovs.ofctl();
        ofctl.run("add-tlv-map", &[OPTION]);
        ofctl.run("del-flows", &[]);
        for flow in [
            "in_port=1,tun_id=7,tun_metadata0=0x10002 actions=LOCAL",
            "in_port=LOCAL actions=set_field:8->tun_id,set_field:0x20001->tun_metadata0,output:1",
        ] {
            ofctl.run("add-flow", &[flow]);
        }
        let flows = format!(
            "in_port=under actions=LOCAL
             in_port=LOCAL actions=output:under
             in_port=tun,tun_id=8,{field}src={0},tun_metadata0=0x20001 actions=output:vm
             in_port=vm actions=set_field:7->tun_id,set_field:{0}->{field}dst,set_field:0x10002->tun_metadata0,output:tun",
            ends[1]
        );
        let flows = files.write("flows", flows);
        let flags = format!(
            "{NATIVE} --port tun=geneve:remote=flow,key=flow --tlv-map {OPTION} --flows {flows}"
        );
        let weir = site.start_natively(ends, &flags);
        site.carries_traffic();
        assert_native(&weir);
        weir.stop();
    }
}

#[test]
fn the_outer_tos_and_ttl_are_those_that_open_vswitch_sends() {
    const MARKS: [u8; 4] = [0xb8, 0x21, 0x42, 0x63];
    for options in ["tos=inherit ttl=inherit", "tos=32 ttl=9"]
        .into_iter()
        .filter(|_| is_root())
    {
        let (site, files) = (Site::new(), Scratch::new());
        let _ovs = site.open_vswitch(
            IPV4,
            &format!("type=geneve options:{}", options.replace(' ', " options:")),
        );
        let flags = format!(
            "--port iface:vm --port geneve:remote={},{}",
            IPV4[1],
            options.replace(' ', ",")
        );
        let weir = site.start_on_kernel(IPV4, &flags);
        site.guest.reaches("10.0.0.2");
        let marks_of = |packet: Vec<u8>| {
            let opened = Carrier::of(&packet)?
                .open(Protocol::Geneve, &packet, packet.len())
                .ok()?;
            let inner = ecn::tos_and_ttl(&packet[opened.inner]).filter(|&(_, ttl)| ttl == 33)?;
            Some((
                inner,
                (
                    opened.outer.tos,
                    opened.outer.ttl,
                    opened.outer.dont_fragment,
                ),
            ))
        };
        let [ours, theirs] = [
            (&site.guest, &site.peer, "10.0.0.2"),
            (&site.peer, &site.home, "10.0.0.1"),
        ]
        .map(|(sender, far_end, address)| {
            let _recorder = far_end.record_on("under", &files, address, "udp port 6081");
            for tos in MARKS {
                sender.reaches(&format!("-Q {tos} -t 33 {address}"));
            }
            eventually("each ping is recorded", || {
                let seen = BTreeMap::from_iter(
                    frames_of(&files.path(address))
                        .into_iter()
                        .filter_map(marks_of),
                );
                (seen.len() == MARKS.len()).then_some(seen)
            })
        });
        assert_eq!(ours, theirs, "{options}");
        weir.stop();
    }
}

#[test]
fn gre_meets_open_vswitch_on_either_kind_of_underlay() {
    let cases = [
        (IPV4, "gre", true),
        (IPV4, "gre", false),
        (IPV6, "ip6gre", false),
    ];
    for (ends, kind, is_native) in cases.into_iter().filter(|_| is_root()) {
        let site = Site::new();
        // Open vSwitch would not finish the checksums of the kernel's neighbour solicitations.
        site.home.run("ethtool -K under tx off");
        let _ovs = site.open_vswitch(
            ends,
            &format!("type={kind} options:key=70000 options:csum=true"),
        );
        let tunnel = format!("--port tun=gre:remote={},key=70000,csum=true", ends[1]);
        let weir = match is_native {
            true => site.start_natively(ends, &format!("{NATIVE} {tunnel},tag=2")),
            false => site.start_on_kernel(ends, &format!("--port iface:vm {tunnel}")),
        };
        site.carries_traffic();
        weir.stop();
    }
}

#[test]
fn tunnels_that_share_a_socket_come_and_go_while_weir_runs() {
    if !is_root() {
        return;
    }
    let (site, files) = (Site::new(), Scratch::new());
    site.kernel_vxlan(IPV4, 5);
    let socket = files.path("openflow");
    let flags =
        format!("--port iface:vm --port internal:host,ofport=LOCAL --openflow punix:{socket}");
    let (weir, ofctl) = (
        site.start_on_kernel(IPV4, &flags),
        Ofctl(format!("unix:{socket}")),
    );
    let tell = |request: &str| stdout_of(&mut weir.ctl(request));
    tell("add-port first=vxlan:remote=192.0.2.2,key=6");
    assert!(!site.peer.succeeds("ping -c 1 -W 0.1 10.0.0.1"));
    weir.counts(r#"weir_drops_total{reason="no_tunnel"}"#, 1);
    tell("add-port second=vxlan:remote=192.0.2.2,key=5");
    site.guest.reaches("10.0.0.2");

    let twin = weir
        .ctl("add-port vxlan:remote=192.0.2.2,key=5")
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&twin.stderr).contains("`second` has the same tunnel"));
    tell("del-port first");
    site.guest.floods("10.0.0.2", 20);
    weir.counts(r#"weir_tunnel_rx_packets_total{name="second"}"#, 21);
    let shown = ofctl.run("show", &[]);
    assert!(
        shown.contains("(second)") && shown.contains("LOCAL(host)"),
        "{shown}"
    );
    assert!(!ofctl.run("dump-ports", &["second"]).contains("pkts=0,"));
    let status = tell("status");
    let row = status.lines().find(|line| line.contains(" second "));
    assert!(!row.unwrap().contains(" 0 / "), "{status}");
    tell("del-port second");
    assert!(!site.home.run("ss -Hlun").contains(":4789"));
    weir.stop();
}
