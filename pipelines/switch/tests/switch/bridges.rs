//! Several bridges on one cache, and the patch ports that join them.

use std::sync::Arc;

use proptest::prelude::*;
use weir_packet::build::Builder;
use weir_packet::encap::Protocol;
use weir_switch::{
    Bridges, DropReason, Endpoint, Mirror, MirrorOutput, NextHop, OfPort, OrFlow, Path, PortError,
    PortId, PortKind, PortSettings, Ports, Tables, TunnelPort, Underlay, VlanMode,
};
use weir_text::Line;

use crate::bench::{Bench, SMALL, START, source};
use crate::passes::{Passes, pass};

/// The bridges `int` and `ex`, beside an empty first one. Both number their ports from 1.
struct Host {
    bridges: Bridges,
    bench: Bench,
}

fn patch_to(peer: &str) -> PortKind {
    let peer = peer.to_owned();
    PortKind::Patch { peer }
}

impl Host {
    fn new(int: &str, ex: &str) -> Self {
        let first = Tables::empty(Ports::default());
        let mut host = Self {
            bridges: Arc::new(first.clone()).into(),
            bench: Bench::with(first.clone(), SMALL),
        };
        host.bench.switch.follow_nat();
        for name in ["int", "ex"] {
            host.bridges.insert(Arc::new(first.another_bridge(name)));
        }
        for (bridge, name, kind) in [
            ("int", "vm", PortKind::Plain),
            ("ex", "wan", PortKind::Plain),
            ("int", "to-ex", patch_to("to-int")),
            ("ex", "to-int", patch_to("to-ex")),
            ("int", "vm2", PortKind::Plain),
            ("ex", "lan", PortKind::Plain),
        ] {
            host.add(bridge, name, kind).unwrap();
        }
        host.load("int", int);
        host.load("ex", ex);
        host
    }

    fn bridge(&self, name: &str) -> &Arc<Tables> {
        self.bridges.iter().find(|it| it.name() == name).unwrap()
    }

    fn edit(&mut self, bridge: &str, change: impl FnOnce(&mut Tables)) {
        let mut tables = Tables::clone(self.bridge(bridge));
        change(&mut tables);
        self.bridges.insert(Arc::new(tables));
        self.bench.switch.install_bridges(self.bridges.clone());
    }

    fn add(&mut self, bridge: &str, name: &str, kind: PortKind) -> Result<PortId, PortError> {
        let settings = PortSettings::new(kind, VlanMode::default());
        let id = self.bridges.id_for(name, &settings)?;
        self.edit(bridge, |it| {
            it.add_port_as(id, name, None, settings).unwrap()
        });
        Ok(id)
    }

    fn remove(&mut self, name: &str) {
        let id = self.id(name);
        let bridge = self.bridges.of_port(id).name().to_owned();
        self.edit(&bridge, |it| it.remove_port(id).unwrap());
    }

    fn load(&mut self, bridge: &str, flows: &str) {
        self.edit(bridge, |it| _ = it.reload(&source(flows), START).unwrap());
    }

    fn id(&self, name: &str) -> PortId {
        self.bridges.find(name).unwrap()
    }

    fn send(&mut self, port: &str, frame: &[u8]) -> Passes {
        let port = self.id(port).0;
        pass(&mut self.bench, port, frame)
    }

    fn names(&self, passes: &Passes) -> Vec<String> {
        let name = |id: PortId| self.bridges.ports_of(id).names()[id.index()].clone();
        (passes.sent.ports().into_iter().map(PortId).map(name)).collect()
    }

    fn way(&mut self, port: &str, frame: &[u8]) -> Vec<String> {
        let passes = self.send(port, frame);
        self.names(&passes)
    }
}

/// From and to the stations with these last bytes.
fn between(src: u8, dst: u8) -> Vec<u8> {
    let mut frame = Builder::new(([10, 0, 0, src], 7), ([10, 0, 0, dst], 53)).udp(b"data");
    frame[..12].copy_from_slice(&[2, 0, 0, 0, 0, dst, 2, 0, 0, 0, 0, src]);
    frame
}

#[test]
fn each_bridge_mirrors_what_crosses_a_patch_port_once() {
    for flows in ["actions=output:2", "actions=normal"] {
        let mut host = Host::new(flows, "actions=output:1");
        let mut leaving = Mirror::new("m".into(), MirrorOutput::Port("vm2".into()));
        leaving.dst_ports.insert("to-ex".into());
        host.edit("int", |it| it.set_mirrors(vec![leaving]).unwrap());
        let mut all = Mirror::new("m".into(), MirrorOutput::Port("lan".into()));
        all.selects_all = true;
        host.edit("ex", |it| it.set_mirrors(vec![all]).unwrap());
        let passes = host.send("vm", &between(1, 2));
        assert_eq!(host.names(&passes), ["vm2", "lan", "wan"], "{flows}");
        assert_eq!(passes.inspected.len(), 1);
    }
}

#[test]
fn a_patch_port_is_crossed_in_one_pass_and_counts_what_crosses() {
    let mut host = Host::new("in_port=1 actions=output:2", "in_port=2 actions=output:1");
    let passes = host.send("vm", &between(1, 2));
    assert_eq!(host.names(&passes), ["wan"]);
    assert_eq!((passes.count, passes.inspected.len()), (1, 1));
    assert_eq!(
        host.send("wan", &between(2, 1)).sent.dropped,
        Some(DropReason::TableMiss)
    );

    host.bench.settle();
    let packets =
        |port| (host.bridges.patch_traffic(host.id(port))).map(|it| it.unwrap().packets());
    assert_eq!([packets("to-ex"), packets("to-int")], [[0, 1], [1, 0]]);
}

#[test]
fn only_the_mark_crosses_and_the_near_bridge_goes_on_with_its_own_packet() {
    let mut host = Host::new(
        "in_port=vm,ip actions=load:1->reg0,load:2->metadata,load:3->tun_id,load:4->pkt_mark,ct(table=1)
         table=1,ct_state=+trk actions=push:reg0,output:to-ex,pop:reg1,resubmit(,2)
         table=2,reg0=1,reg1=1,metadata=2,ct_state=+trk,dl_src=02:00:00:00:00:01 actions=output:vm2",
        "in_port=to-int,reg0=0,metadata=0,tun_id=0,pkt_mark=4,ct_state=-trk \
         actions=mod_dl_src:02:00:00:00:00:09,push:reg5,output:wan,exit",
    );
    let passes = host.send("vm", &between(1, 2));
    assert_eq!(host.names(&passes), ["wan", "vm2"]);
    let sources = passes.sent.frames.iter().map(|it| it.1[11]);
    assert_eq!(Vec::from_iter(sources), [9, 1]);
}

#[test]
fn a_packet_that_is_frozen_beyond_a_patch_port_goes_on_there_and_is_inspected_as_it_leaves() {
    let mut host = Host::new(
        "table=1,ip,ct_state=+trk actions=output:vm\nin_port=to-ex,ip actions=ct(commit,nat(dst=10.0.0.7),table=1)",
        "in_port=wan actions=output:to-int\ntable=1 actions=output:lan",
    );
    let passes = host.send("wan", &between(2, 1));
    assert_eq!(host.names(&passes), ["vm"]);
    assert_eq!(passes.inspected, [passes.sent.frames[0].1.clone()]);
    assert_eq!(passes.inspected[0][33], 7);
}

#[test]
fn normal_crosses_a_patch_port_and_leaves_inspection_to_the_bridge_beyond() {
    let mut host = Host::new(
        "in_port=vm actions=output:to-ex\nin_port=to-ex,dl_src=02:00:00:00:00:02 actions=output:vm",
        "actions=NORMAL",
    );
    let mut check = |port, (src, dst), way: &[&str], inspections| {
        let passes = host.send(port, &between(src, dst));
        assert_eq!(host.names(&passes), way, "{src} to {dst}");
        assert_eq!(passes.inspected.len(), inspections, "{src} to {dst}");
    };
    check("wan", (2, 1), &["lan", "vm"], 1);
    check("vm", (1, 2), &["wan"], 1);
    check("wan", (2, 1), &["vm"], 1);
    check("lan", (3, 1), &[], 0);
    check("wan", (2, 3), &["lan"], 1);
}

#[test]
fn a_patch_port_leads_nowhere_until_its_peer_names_it() {
    let mut host = Host::new("in_port=vm actions=output:2", "actions=output:wan");
    host.remove("to-int");
    for (peer, way) in [("vm", &[][..]), ("to-int", &[]), ("to-ex", &["wan"])] {
        host.add("ex", "to-int", patch_to(peer)).unwrap();
        assert_eq!(host.way("vm", &between(1, 2)), way);
        host.remove("to-int");
        assert_eq!(
            host.send("vm", &between(1, 2)).sent.dropped,
            Some(DropReason::NoSuchPort)
        );
    }
}

#[test]
fn a_loop_of_patch_ports_ends_under_any_action() {
    for flows in ["actions=NORMAL", "actions=FLOOD", "actions=IN_PORT,ALL"] {
        let mut host = Host::new(flows, flows);
        for pair in 0..6 {
            let (near, far) = (format!("a{pair}"), format!("b{pair}"));
            host.add("int", &near, patch_to(&far)).unwrap();
            host.add("ex", &far, patch_to(&near)).unwrap();
        }
        let passes = host.send("vm", &between(1, 2));
        assert!(passes.count <= 1 << 16, "{flows}: {}", passes.count);
    }
}

#[test]
fn no_two_bridges_have_ports_of_one_name_or_one_tunnel() {
    let mut host = Host::new("", "");
    let remote = OrFlow::Fixed([192, 0, 2, 2].into());
    let tunnel = PortKind::Tunnel(Arc::new(TunnelPort::new(Protocol::Geneve, remote)));
    host.add("int", "t0", tunnel.clone()).unwrap();
    assert_eq!(
        host.add("ex", "t1", tunnel),
        Err(PortError::TunnelTaken("t0".into()))
    );
    assert_eq!(
        host.add("ex", "vm", PortKind::Plain),
        Err(PortError::NameTaken("vm".into()))
    );
}

#[test]
fn a_tunnel_of_one_bridge_ends_on_an_internal_port_of_another() {
    let [here, there] = [1, 2].map(|me: u8| {
        let mut host = Host::new("", "actions=NORMAL");
        let address = |host: u8| [192, 0, 2, host].into();
        let [mac, other_mac] = [me, 3 - me].map(|host| [2, 0, 0, 0, 1, host]);
        let port = host.add("ex", "phy", PortKind::Internal).unwrap();
        let mut underlay = Underlay::default();
        let source = address(me);
        underlay.endpoints.push(Endpoint {
            port,
            mac,
            address: source,
        });
        let next_hop = Some(NextHop {
            port,
            macs: [other_mac, mac],
            mtu: 1500,
        });
        underlay.paths.insert(
            address(3 - me),
            Path {
                source,
                next_hop,
                is_unreachable: false,
            },
        );
        let tunnel = TunnelPort::new(Protocol::Geneve, OrFlow::Fixed(address(3 - me)));
        host.add("int", "tun", PortKind::Tunnel(Arc::new(tunnel)))
            .unwrap();
        for bridge in ["int", "ex"] {
            host.edit(bridge, |it| _ = it.set_underlay(underlay.clone()));
        }
        host.load(
            "int",
            "in_port=vm actions=output:tun\nin_port=tun actions=output:vm",
        );
        host
    });
    let (mut here, mut there, frame) = (here, there, between(1, 2));
    let sent = here.send("vm", &frame);
    assert_eq!(here.names(&sent), ["wan", "lan"]);
    let received = there.send("wan", &sent.sent.frames[0].1);
    assert_eq!(there.names(&received), ["vm"]);
    assert_eq!(received.sent.frames[0].1, frame);
    assert_eq!(
        [sent.inspected, received.inspected],
        [[frame.clone()], [frame]]
    );
}

#[test]
fn each_bridge_learns_flows_and_addresses_of_its_own() {
    let learning = "table=0 actions=learn(table=1,dl_dst=dl_src,output:in_port),resubmit(,1)";
    let mut host = Host::new(learning, learning);
    host.send("vm", &between(1, 2));
    host.bench.switch.adopt_learnt();
    assert_eq!(host.way("vm2", &between(2, 1)), ["vm"]);
    assert_eq!(host.way("lan", &between(2, 1)), [""; 0]);
    // A change of the other bridge does not undo it.
    host.load("ex", "actions=NORMAL");
    assert_eq!(host.way("vm2", &between(2, 1)), ["vm"]);
    host.load("int", "actions=NORMAL");
    host.remove("to-ex");
    host.send("vm", &between(1, 2));
    host.send("wan", &between(1, 2));
    assert_eq!(host.way("vm2", &between(2, 1)), ["vm"]);
    assert_eq!(host.way("lan", &between(2, 1)), ["wan"]);
}

#[test]
fn a_trace_follows_a_packet_into_the_next_bridge() {
    let host = Host::new(
        "in_port=vm actions=output:to-ex,output:vm2",
        "actions=output:wan",
    );
    let line = Line {
        file: "match",
        number: 1,
        text: "in_port=vm",
    };
    let trace = host
        .bridges
        .trace_at(host.bridge("int"), &line, START)
        .unwrap();
    let trace = trace.with_port_names().to_string();
    let lines = Vec::from_iter(
        trace
            .lines()
            .map(str::trim)
            .filter(|it| it.starts_with(['b', 'o', 'A'])),
    );
    assert_eq!(
        lines,
        [
            "output:to-ex",
            "bridge ex",
            "output:wan",
            "output:vm2",
            "Actions: output:wan,output:vm2"
        ]
    );
}

#[derive(Clone, Debug)]
enum Step {
    Load(&'static str, Vec<String>),
    /// Removes the port if there is one, and otherwise adds it to this bridge with this number.
    Toggle(&'static str, &'static str, u16),
}

fn step() -> impl Strategy<Value = Step> {
    let bridge = || prop::sample::select(&["int", "ex"]);
    let flow =
        (0..2u8, 1..5u16, 1..3u8, 0..4u8, 1..5u16).prop_map(|(table, port, dst, kind, to)| {
            let actions = match kind {
                0 if table == 0 => "ct(table=1)".to_owned(),
                1 => "FLOOD".to_owned(),
                _ => format!("mod_nw_dst:10.0.0.{},output:{to}", kind % 2 + 1),
            };
            format!("table={table},in_port={port},ip,nw_dst=10.0.0.{dst} actions={actions}\n")
        });
    let port = prop::sample::select(&["vm", "lan", "to-ex", "to-int"]);
    prop_oneof![
        (bridge(), prop::collection::vec(flow, 0..16))
            .prop_map(|(it, flows)| Step::Load(it, flows)),
        (port, bridge(), 1..5u16).prop_map(|(port, it, number)| Step::Toggle(port, it, number)),
    ]
}

proptest! {
    #![proptest_config(crate::seeded(48))]

    #[test]
    fn the_cache_agrees_with_an_empty_one_while_flows_change_and_ports_change_bridges(
        steps in prop::collection::vec(step(), 1..24),
    ) {
        let mut host = Host::new("", "");
        for step in steps {
            match step {
                Step::Load(bridge, flows) => host.load(bridge, &flows.concat()),
                Step::Toggle(name, ..) if host.bridges.find(name).is_some() => host.remove(name),
                Step::Toggle(name, bridge, number) => {
                    let kind = match name {
                        "to-ex" => patch_to("to-int"),
                        "to-int" => patch_to("to-ex"),
                        _ => PortKind::Plain,
                    };
                    let settings = PortSettings::new(kind, VlanMode::default());
                    let id = host.bridges.id_for(name, &settings).unwrap();
                    host.edit(bridge, |it| _ = it.add_port_as(id, name, Some(OfPort(number)), settings));
                }
            }
            let mut fresh = Bench::with(Tables::clone(host.bridges.first()), SMALL);
            fresh.switch.install_bridges(host.bridges.clone());
            for (port, dst) in (1..=6).flat_map(|port| [(port, 1), (port, 2)]) {
                let [cached, fresh] = [&mut host.bench, &mut fresh].map(|it| pass(it, port, &between(9, dst)));
                prop_assert_eq!(cached.sent.frames, fresh.sent.frames);
            }
        }
    }
}
