//! BFD against Open vSwitch, in a tunnel and on a plain link.

use super::{IPV4, NATIVE, Site};
use crate::harness::{Appliance, Namespace, Scratch, eventually, is_root, stdout_of};
use crate::open_vswitch::{Ofctl, OpenVswitch};

/// With so high a multiplier, a busy machine does not take a session down.
const OURS: &str = "bfd=true,bfd_min_rx=100,bfd_mult=50";
const THEIRS: &str = "bfd:enable=true bfd:min_rx=100 bfd:mult=50";

#[track_caller]
fn has_status(ovs: &OpenVswitch, port: &str, status: &str) {
    ovs.vsctl(&format!("wait-until interface {port} bfd_status:{status}"));
}

/// Sends what would take down any session that took it for its own.
fn send_admin_down(host: &Namespace, address: &str) {
    const SENDER: &str = "import socket, sys
sender = socket.socket(type=socket.SOCK_DGRAM)
sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 255)
sender.sendto(bytes([0x20, 0, 3, 24, 0, 0, 0, 1]) + bytes(16), (sys.argv[1], 3784))";
    stdout_of(host.command("python3 -c").args([SENDER, address]));
}

#[test]
fn a_tunnel_is_live_while_its_session_forwards_and_no_guest_can_end_that() {
    if !is_root() {
        return;
    }
    let (site, files) = (Site::new(), Scratch::new());
    let flows = files.write(
        "flows",
        "group_id=1,type=ff,bucket=watch_port:tun,output:tun,bucket=watch_port:spare,output:spare
        priority=1 actions=normal
        in_port=vm actions=set_field:5->tun_id,group:1
        in_port=tun,tun_id=5 actions=output:vm",
    );
    let rules = files.write("rules", "alert udp any any -> any 3784 (sid:1;)");
    let ofctl = Ofctl(format!("unix:{}", files.path("of")));
    let flags = format!(
        "{NATIVE} --port spare=null,tag=3 --port tun=geneve:remote={},key=flow,tag=2,{OURS},bfd_oam=true \
         --flows {flows} --rules {rules} --mode ips --openflow p{}",
        IPV4[1], ofctl.0
    );
    let weir = site.start_natively(IPV4, &flags);
    let is_live = |wanted: bool| {
        eventually("OpenFlow shows the port's state", || {
            (ofctl
                .run("-O OpenFlow15 dump-ports-desc", &["tun"])
                .contains("LIVE")
                == wanted)
                .then_some(())
        });
    };
    let fails_over = || {
        is_live(false);
        let spare = r#"weir_port_tx_packets_total{name="spare"}"#;
        let before = weir.metrics().get(spare);
        eventually("the other bucket is used", || {
            site.guest.succeeds("ping -c 1 -W 0.1 10.0.0.2");
            (weir.metrics().get(spare) > before).then_some(())
        });
    };
    fails_over();

    let ovs = site.open_vswitch(IPV4, &format!("type=geneve options:key=flow {THEIRS}"));
    ovs.ofctl().run(
        "add-flow",
        &["in_port=LOCAL actions=set_field:5->tun_id,output:1"],
    );
    has_status(&ovs, "tun", "forwarding=true");
    is_live(true);
    site.guest.reaches("10.0.0.2");
    let labels = |text: String| {
        Vec::from_iter(
            text.lines()
                .map(|it| it.split(':').next().unwrap().to_owned()),
        )
    };
    assert_eq!(
        labels(stdout_of(&mut weir.ctl("bfd"))),
        labels(ovs.appctl("bfd/show"))
    );

    send_admin_down(&site.guest, "10.0.0.2");
    weir.counts(r#"weir_drops_total{reason="bfd_refused"}"#, 1);
    let _listener = site.guest.record(&files, "bfd", "udp port 3784");
    send_admin_down(&site.peer, "10.0.0.1");
    eventually("the far guest's packet has reached the near one", || {
        (std::fs::metadata(files.path("bfd")).unwrap().len() > 24).then_some(())
    });
    has_status(&ovs, "tun", "flap_count=1");
    weir.shows(r#"weir_bfd_flaps_total{name="tun"}"#, 1);

    ovs.vsctl("set interface tun bfd:cpath_down=true");
    fails_over();
    weir.shows(r#"weir_bfd_up{name="tun"}"#, 1);
    ovs.vsctl("remove interface tun bfd cpath_down");
    is_live(true);
    weir.metrics().assert_all_are_in_the_manual();
    // Only the guests' two packets have met the rule.
    assert_eq!(weir.stop().sids(), [1, 1]);
}

#[test]
fn a_session_on_a_link_ends_when_the_far_end_falls_silent() {
    if !is_root() {
        return;
    }
    let site = Site::new();
    site.home.run("ethtool -K under tx off");
    let port = format!("iface:under,{OURS},bfd_src_ip=192.0.2.1,bfd_dst_ip=192.0.2.2");
    let weir = Appliance::start(Some(&site.home), &format!("--port null --port {port}"));
    let ovs = OpenVswitch::in_userspace(&site.peer);
    ovs.vsctl(&format!(
        "add-br br0 -- set bridge br0 datapath_type=netdev -- add-port br0 under -- set interface under {THEIRS} \
         bfd:bfd_src_ip=192.0.2.2 bfd:bfd_dst_ip=192.0.2.1"
    ));
    has_status(&ovs, "under", "state=up");
    weir.shows(r#"weir_bfd_forwarding{name="under"}"#, 1);
    eventually("both polls have been answered", || {
        (ovs.appctl("bfd/show")
            .matches("Interval: Approx 100ms")
            .count()
            == 2)
            .then_some(())
    });

    ovs.vsctl("set interface under bfd:mult=3");
    eventually("weir has heard of that", || {
        stdout_of(&mut weir.ctl("bfd"))
            .contains("Remote Detect Multiplier: 3\n")
            .then_some(())
    });
    ovs.vsctl("set interface under bfd:enable=false");
    weir.shows(r#"weir_bfd_forwarding{name="under"}"#, 0);
    let shown = stdout_of(&mut weir.ctl("bfd"));
    assert!(
        shown.contains("Local Diagnostic: Control Detection Time Expired"),
        "{shown}"
    );

    ovs.vsctl(&format!("set interface under {THEIRS}"));
    has_status(&ovs, "under", "state=up");
    stdout_of(&mut weir.ctl("del-port under"));
    assert_eq!(stdout_of(&mut weir.ctl("bfd")), "");
    weir.stop();
}
