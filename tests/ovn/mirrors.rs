//! OVN's mirrors, which lead into a GRE tunnel.

use std::net::UdpSocket;

use weir_packet::encap::{Carrier, Protocol};

use super::central::Ovn;
use super::chassis::Switch;
use crate::harness::{Scratch, eventually, frames_of, is_root};

const SINK: &str = "192.0.2.200";

#[test]
fn a_guests_packets_reach_the_sink_once_however_often_they_are_recirculated() {
    if !is_root() {
        return;
    }
    let (ovn, files) = (Ovn::start(), Scratch::new());
    ovn.central
        .run(&format!("ip address add {SINK}/24 dev underlay"));
    let chassis = ovn.chassis(1, Switch::weir(""));
    ovn.add_network(1);
    let [client, server] =
        [("client", 11), ("server", 12)].map(|(name, host)| ovn.add_guest(&chassis, name, 1, host));
    ovn.add_security_group("group", "client server", "ip4");
    ovn.nb(&format!("mirror-add tap gre 7 from-lport {SINK}"));
    ovn.nb("lsp-attach-mirror client tap");
    chassis.vsctl("wait-until Mirror tap select_src_port!=[]");
    ovn.sync();
    client.reaches(&server.address);
    let _sink = (ovn.central.network).record_on("underlay", &files, "gre", "ip proto gre");

    let socket = client.within(|| UdpSocket::bind("0.0.0.0:7")).unwrap();
    let words = [&b"first"[..], b"second", b"third"];
    for word in words {
        socket.send_to(word, (server.address.as_str(), 7)).unwrap();
    }
    let copies = eventually("the last copy has come", || {
        let frames = frames_of(&files.path("gre"));
        frames
            .iter()
            .any(|it| it.ends_with(b"third"))
            .then_some(frames)
    });
    for word in words {
        let [copy] = Vec::from_iter(copies.iter().filter(|it| it.ends_with(word)))[..] else {
            panic!("{word:?} is not once in {copies:?}");
        };
        let packet = Carrier::of(copy)
            .unwrap()
            .open(Protocol::Gre, copy, copy.len());
        assert_eq!(packet.unwrap().outer.key, 7);
    }
    chassis.stop();
}
