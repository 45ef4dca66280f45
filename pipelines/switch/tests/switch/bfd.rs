//! What the switch does for ports that have BFD.

use std::sync::Arc;
use std::time::Duration;

use weir_bfd::{Config, ControlPacket, Monitor};
use weir_packet::build::Builder;
use weir_switch::{DropReason, OwnedFrame, PortId, PortSettings};

use crate::bench::{Bench, START, Sent};

const WATCHED: PortId = PortId(2);

fn set_bfd(bench: &mut Bench, config: Option<Config>) {
    let mut settings = PortSettings::default();
    settings.bfd = config.map(Arc::new);
    bench.edit(|it| it.change_port(WATCHED, settings).unwrap());
}

fn control_frame(port: PortId) -> OwnedFrame {
    let (config, now) = (Config::default(), std::time::Instant::now());
    let packet: ControlPacket = Monitor::new(config, 1, now).advance(now).unwrap();
    OwnedFrame::new(port, packet.to_frame(&config, [2; 6]))
}

fn other_frame(port: PortId) -> OwnedFrame {
    let builder = Builder::new(([10, 0, 0, 1], 7), ([10, 0, 0, 2], 3785));
    OwnedFrame::new(port, builder.udp(b"data"))
}

#[test]
fn only_a_port_with_a_session_takes_its_packets_from_the_flows() {
    let mut bench = Bench::new("actions=output:1");
    let mut elsewhere = Config::default();
    elsewhere.set("bfd_src_ip", "192.0.2.1").unwrap();
    for (config, dropped) in [
        (None, None),
        (Some(Config::default()), Some(DropReason::Bfd)),
        (Some(elsewhere), None),
        (None, None),
    ] {
        set_bfd(&mut bench, config);
        assert_eq!(bench.send(other_frame(WATCHED)).ports(), [1]);
        assert_eq!(bench.send(control_frame(WATCHED)).dropped, dropped);
        assert_eq!(bench.send(control_frame(PortId(3))).ports(), [1]);
    }
}

#[test]
fn no_action_sends_a_session_what_is_not_its_own() {
    for actions in ["output:2", "flood", "normal", "output(port=2,max_len=100)"] {
        let mut bench = Bench::new(&format!("actions={actions}"));
        set_bfd(&mut bench, Some(Config::default()));
        assert!(bench.send(other_frame(PortId(1))).ports().contains(&2));
        let forged = bench.send(control_frame(PortId(1)));
        assert!(!forged.ports().contains(&2), "{actions}");
        let mut own = Sent::default();
        (bench.switch).send_bfd(control_frame(WATCHED), START, &mut own);
        assert_eq!(own.ports(), [2]);
    }
}

#[test]
fn a_bundle_follows_the_session_and_a_new_session_starts_down() {
    let mut bench = Bench::new("actions=bundle(eth_src,0,active_backup,ofport,members:2,3)");
    let way = |bench: &mut Bench| bench.send(other_frame(PortId(1))).ports();
    for _ in 0..2 {
        assert_eq!(way(&mut bench), [2]);
        set_bfd(&mut bench, Some(Config::default()));
        assert_eq!(way(&mut bench), [3]);
        bench.edit(|it| assert!(it.set_bfd_forwarding(WATCHED, true)));
        assert_eq!(way(&mut bench), [2]);
        set_bfd(&mut bench, None);
    }
}

#[test]
fn only_control_packets_are_hurried_and_only_so_many() {
    let mut bench = Bench::new("actions=normal");
    set_bfd(&mut bench, Some(Config::default()));
    assert!(!bench.switch.hurries(&other_frame(WATCHED), START));
    assert!(!bench.switch.hurries(&control_frame(PortId(1)), START));
    for now in [START, START + Duration::from_millis(25)] {
        let hurried = (0..1000).filter(|_| bench.switch.hurries(&control_frame(WATCHED), now));
        assert_eq!(hurried.count(), 256);
    }
}
