//! What the switch's own tunnels carry is inspected once, and within the network of its key.

use std::net::IpAddr;
use std::sync::Arc;

use weir_datapath::metrics::UNINSPECTED;
use weir_detect::Mode;
use weir_packet::Decoder;
use weir_packet::build::Builder;
use weir_packet::encap::Protocol;
use weir_switch::{Endpoint, OrFlow, PortId, PortKind, PortSettings, Ports, TunnelPort, Underlay};

use crate::guests::{client, events, inspected, send, setup};
use crate::rig::Rig;
use crate::traffic::fragments;

const WIRE: PortId = PortId(1);
const HOST: PortId = PortId(2);
const TUNNELS: [PortId; 2] = [PortId(3), PortId(4)];
const GUESTS: [PortId; 2] = [PortId(5), PortId(6)];
const KEYS: [u8; 2] = [5, 6];
const NEAR: [u8; 4] = [192, 0, 2, 1];
const FAR: [u8; 4] = [192, 0, 2, 2];
const FLOWS: &str = "in_port=1 actions=2
    in_port=2 actions=1
    in_port=3 actions=5
    in_port=4 actions=6
    in_port=5 actions=3
    in_port=6 actions=4";

fn site() -> Rig {
    let tunnel = |key: u8| {
        let mut tunnel = TunnelPort::new(Protocol::Vxlan, OrFlow::Fixed(FAR.into()));
        (tunnel.in_key, tunnel.out_key) = (OrFlow::Fixed(key.into()), OrFlow::Fixed(key.into()));
        PortKind::Tunnel(Arc::new(tunnel))
    };
    let mut ports = Ports::new(["wire"]);
    let kinds = [
        PortKind::Internal,
        tunnel(KEYS[0]),
        tunnel(KEYS[1]),
        PortKind::Plain,
        PortKind::Plain,
    ];
    for (kind, name) in kinds.into_iter().zip(["host", "five", "six", "a", "b"]) {
        (ports.add_with(name, None, PortSettings::new(kind, Default::default()))).unwrap();
    }
    let mut rig = Rig::with_ports(&setup(FLOWS, Mode::Ids, 1), &Decoder::default(), ports);
    let mut underlay = Underlay::default();
    underlay.endpoints.push(Endpoint {
        port: HOST,
        mac: client(7).dst_mac,
        address: IpAddr::from(NEAR),
    });
    rig.change_tables(|tables| _ = tables.set_underlay(underlay));
    rig
}

fn vxlan([src, dst]: [[u8; 4]; 2], port: u16, key: u8, frame: &[u8]) -> Vec<u8> {
    Builder::new((src, 50_000), (dst, port)).udp(&[&[8, 0, 0, 0, 0, 0, key, 0], frame].concat())
}

#[test]
fn tunnels_with_different_keys_are_different_networks() {
    let rig = &mut site();
    send(rig, GUESTS[0], client(7).udp(b"question"));
    let answer = client(7).reversed().udp(b"answer");
    let alerts = [1, 0].map(|it| {
        assert!(send(rig, WIRE, vxlan([FAR, NEAR], 4789, KEYS[it], &answer)));
        events(rig).len()
    });
    assert_eq!(alerts, [0, 1]);
}

#[test]
fn what_the_kernel_carries_out_is_not_inspected_again() {
    let (rig, attack) = (&mut site(), client(7).udp(b"attack"));
    assert!(send(rig, GUESTS[0], attack.clone()));
    assert!(send(rig, HOST, vxlan([NEAR, FAR], 4789, KEYS[0], &attack)));
    assert_eq!((events(rig).len(), inspected(rig)), (1, 1));
    assert_eq!(rig.sum(&UNINSPECTED, &[]), 0);

    // Neither of these is of weir's tunnels.
    for (ends, port) in [([NEAR, FAR], 9), ([[192, 0, 2, 7], FAR], 4789)] {
        send(rig, HOST, vxlan(ends, port, KEYS[0], &attack));
        assert!(!events(rig).is_empty());
    }
}

#[test]
fn what_the_kernel_joins_is_inspected_when_it_comes_out_of_its_tunnel() {
    let (rig, attack) = (&mut site(), client(7).udp(b"attack"));
    for (port, alerts) in [(4789, 0), (9, 1)] {
        for fragment in fragments(&vxlan([FAR, NEAR], port, KEYS[0], &attack), port.into(), 32) {
            assert!(send(rig, WIRE, fragment));
        }
        assert_eq!(events(rig).len(), alerts);
    }
    assert!(send(
        rig,
        TUNNELS[0],
        vxlan([FAR, NEAR], 4789, KEYS[0], &attack)
    ));
    assert_eq!(events(rig).len(), 1);
}
