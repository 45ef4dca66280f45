//! What a controller is shown of a tunnel's packets, and what it can send into one.

use std::fs::File;

use super::{IPV4, NATIVE, Site};
use crate::harness::{Process, Scratch, eventually, is_root};
use crate::open_vswitch::Ofctl;
use crate::openflow::assert_has;

const MAPPING: &str = "{class=0x102,type=0x80,len=4}->tun_metadata0";

#[test]
fn a_packet_keeps_the_fields_of_its_tunnel_through_a_pause() {
    if !is_root() {
        return;
    }
    let (site, scratch) = (Site::new(), Scratch::new());
    let flows = scratch.write(
        "flows",
        "priority=0 actions=normal
        in_port=tun actions=controller(pause),resubmit(,1)
        table=1,tun_id=5,tun_metadata0=0x10002,tun_src=192.0.2.2 actions=output:vm
        in_port=vm actions=set_field:6->tun_id,set_field:7->tun_metadata0,controller(pause),output:tun",
    );
    let ofctl = Ofctl(format!("unix:{}", scratch.path("of")));
    let weir = site.start_natively(
        IPV4,
        &format!(
            "{NATIVE} --port tun=geneve:remote=192.0.2.2,key=flow,tag=2 --tlv-map {MAPPING} --flows {flows} --openflow {}",
            ofctl.0
        ),
    );
    let ovs = site.open_vswitch(IPV4, "type=geneve options:key=flow");
    ovs.ofctl().run("add-tlv-map", &[MAPPING]);
    for flow in [
        "in_port=LOCAL actions=set_field:5->tun_id,set_field:0x10002->tun_metadata0,1",
        "in_port=1,tun_id=6,tun_metadata0=7 actions=LOCAL",
        "priority=1 actions=drop",
    ] {
        ovs.ofctl().run("add-flow", &[flow]);
    }
    let log = File::create(scratch.path("monitor")).unwrap();
    let verb = format!("--unixctl={} monitor", scratch.path("ctl"));
    let mut monitor = ofctl.command(&verb, &["65535", "resume"]);
    let _monitor = Process::start(monitor.stdout(log.try_clone().unwrap()).stderr(log));
    site.guest.reaches("10.0.0.2");
    let shown = eventually("the monitor shows a packet from the tunnel", || {
        scratch
            .read("monitor")
            .lines()
            .find(|it| it.contains("tun_src"))
            .map(str::to_owned)
    });
    assert_has(
        &shown,
        &[
            "tun_id=0x5,tun_src=192.0.2.2,tun_dst=192.0.2.1,",
            "tun_metadata0=0x10002",
        ],
    );
    weir.stop();
}
