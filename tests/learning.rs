//! `learn`: beside Open vSwitch, and as OpenStack and OVN use it, between real hosts and on two workers.

use weir_packet::build::Builder;

use crate::harness::{Appliance, Namespace, Scratch, eventually, frames_of, is_root, run_to_end};
use crate::open_vswitch::{Ofctl, OpenVswitch};

/// Hosts 10.0.0.N with the addresses 02:00:00:00:00:0N, on the ports N. 10.0.0.100 is a service address.
struct Lab {
    middle: Namespace,
    hosts: [Namespace; 3],
    scratch: Scratch,
}

impl Lab {
    fn new() -> Self {
        let (middle, hosts) = (Namespace::new(), [(); 3].map(|()| Namespace::new()));
        for (number, host) in (1..).zip(&hosts) {
            middle.connect(&format!("p{number}"), host, number);
            host.run("sysctl -qw net.ipv6.conf.eth0.disable_ipv6=1");
            host.run(&format!(
                "ip link set eth0 address 02:00:00:00:00:0{number}"
            ));
            host.run("ip neighbour add 10.0.0.100 lladdr 02:00:00:00:00:64 dev eth0");
        }
        let scratch = Scratch::new();
        Self {
            middle,
            hosts,
            scratch,
        }
    }

    fn start(&self, flows: &str) -> (Appliance<'_>, Ofctl) {
        let (flows, socket) = (self.scratch.write("flows", flows), self.scratch.path("of"));
        let ports = "--port iface:p1 --port iface:p2 --port iface:p3";
        let flags = format!("{ports} --cores 0,1 --flows {flows} --openflow unix:{socket}");
        (
            Appliance::start(Some(&self.middle), &flags),
            Ofctl(format!("unix:{socket}")),
        )
    }
}

/// The packets and the number of the flows that a selector picks.
fn aggregate(ofctl: &Ofctl, selector: &str) -> [u64; 2] {
    let report = ofctl.run("dump-aggregate", &[selector]);
    ["packet_count=", "flow_count="].map(|name| {
        let rest = report.split_once(name).expect(&report).1;
        rest.split_whitespace().next().unwrap().parse().unwrap()
    })
}

/// Neutron's tunnel bridge, with port 1 for the way to the guests and the others for tunnels.
const NEUTRON: &str = "
    in_port=1 actions=mod_vlan_vid:5,resubmit(,20)
    priority=1 actions=set_tunnel:0x64,mod_vlan_vid:5,resubmit(,10)
    table=10 actions=learn(table=20,hard_timeout=TIMEOUT,priority=1,cookie=0x9,NXM_OF_VLAN_TCI[0..11],\
        NXM_OF_ETH_DST[]=NXM_OF_ETH_SRC[],load:0->NXM_OF_VLAN_TCI[],load:NXM_NX_TUN_ID[]->NXM_NX_TUN_ID[],\
        output:OXM_OF_IN_PORT[]),strip_vlan,output:1
    table=20,priority=0 actions=resubmit(,22)
    table=22,dl_vlan=5 actions=strip_vlan,output:2,output:3";

#[test]
fn openstacks_bridge_learns_its_stations_and_forgets_them() {
    if !is_root() {
        return;
    }
    let lab = Lab::new();
    let (appliance, ofctl) = lab.start(&NEUTRON.replace("TIMEOUT", "300"));
    for address in ["10.0.0.2", "10.0.0.3"] {
        lab.hosts[0].reaches(address);
        lab.hosts[0].floods(address, 100);
    }
    let ([flooded, _], [sent, flows]) = (
        aggregate(&ofctl, "table=22"),
        aggregate(&ofctl, "cookie=9/-1"),
    );
    assert!(
        flooded < 20 && sent > 200 && flows == 2,
        "{:?}",
        ofctl.flows()
    );
    appliance.shows("weir_learnt_flows", 2);

    lab.scratch.write("flows", NEUTRON.replace("TIMEOUT", "1"));
    assert!(appliance.ctl("reload").output().unwrap().status.success());
    ofctl.run("del-flows", &["cookie=9/-1"]);
    lab.hosts[0].reaches("10.0.0.2");
    appliance.counts(r#"weir_learns_total{result="added"}"#, 3);
    eventually("the stations are forgotten", || {
        (aggregate(&ofctl, "cookie=9/-1")[1] == 0).then_some(())
    });
    appliance.stop();
}

/// A backend that calls its own service. Only the learnt flow tells its answers from its requests.
const HAIRPIN: &str = "
    tcp actions=load:1->metadata[],resubmit(,69),resubmit(,1)
    table=1,priority=9,tcp,reg10=0x80/0x80 actions=ct(zone=2,nat,table=2)
    table=1,priority=5,tcp,nw_dst=10.0.0.100,tp_dst=8080 actions=ct(commit,zone=1,nat(dst=10.0.0.1:80),table=3)
    table=1,priority=0,cookie=0xbad actions=drop
    table=2,tcp actions=ct(zone=1,nat,table=4)
    table=3,tcp actions=resubmit(,68),ct(commit,zone=2,nat(src=10.0.0.100),table=4)
    table=4 actions=push:eth_src,push:eth_dst,pop:eth_src,pop:eth_dst,in_port
    table=68,tcp,nw_src=10.0.0.1,nw_dst=10.0.0.1 actions=load:1->NXM_NX_REG10[7],learn(table=69,delete_learned,\
        cookie=0x7,OXM_OF_METADATA[],eth_type=0x800,NXM_OF_IP_SRC[],ip_dst=10.0.0.100,nw_proto=6,\
        NXM_OF_TCP_SRC[]=NXM_OF_TCP_DST[],load:0x1->NXM_NX_REG10[7])";

#[test]
fn the_very_first_answer_finds_ovns_hairpin_flow() {
    if !is_root() {
        return;
    }
    let lab = Lab::new();
    let _server = lab.hosts[0].serve_files(&lab.scratch);
    lab.scratch.write("page", "hairpin");
    let (appliance, ofctl) = lab.start(HAIRPIN);
    assert_eq!(
        lab.hosts[0].fetch("http://10.0.0.100:8080/page", ""),
        (true, b"hairpin".to_vec())
    );
    assert_eq!(aggregate(&ofctl, "cookie=0xbad/-1"), [0, 1]);
    assert_eq!(aggregate(&ofctl, "table=69")[1], 1);
    ofctl.run("del-flows", &["table=68"]);
    assert_eq!(aggregate(&ofctl, "table=69")[1], 0);
    appliance.stop();
}

#[test]
fn ovns_affinity_keeps_a_client_with_its_first_backend() {
    if !is_root() {
        return;
    }
    let commit = |n| format!("ct(commit,zone=1,nat(dst=10.0.0.{n}),table=3)");
    let backend = |n| {
        format!(
            "table=2,priority=9,tcp,reg10=0x4000/0x4000,reg4=0xa00000{n} actions={}
            table=3,tcp,nw_dst=10.0.0.{n} actions=learn(table=78,idle_timeout=600,delete_learned,cookie=0x7,\
                OXM_OF_METADATA[],eth_type=0x800,NXM_OF_IP_SRC[],ip_dst=10.0.0.100,nw_proto=6,tcp_dst=80,\
                load:0x1->NXM_NX_REG10[14],load:0xa00000{n}->NXM_NX_REG4[],load:0x50->NXM_NX_REG8[0..15]),\
                resubmit(,4)\n",
            commit(n)
        )
    };
    let route = |n| {
        format!("table=4,ip,nw_dst=10.0.0.{n} actions=mod_dl_dst:02:00:00:00:00:0{n},output:{n}\n")
    };
    let flows = format!(
        "group_id=1,type=select,bucket=actions={},bucket=actions={}
        arp actions=flood
        tcp actions=load:1->metadata[],ct(zone=1,nat,table=1)
        table=1,priority=9,ct_state=+trk+new,tcp,nw_dst=10.0.0.100 actions=resubmit(,78),resubmit(,2)
        table=1,priority=0 actions=resubmit(,4)
        table=2,priority=0,tcp actions=group:1\n",
        commit(2),
        commit(3)
    ) + &String::from_iter((2..=3).map(backend).chain((1..=3).map(route)));

    let (lab, pages) = (Lab::new(), [(); 2].map(|()| Scratch::new()));
    let _servers = [0, 1].map(|n| {
        pages[n].write("page", n.to_string());
        lab.hosts[n + 1].serve_files(&pages[n])
    });
    let (appliance, ofctl) = lab.start(&flows);
    let fetch = || lab.hosts[0].fetch("http://10.0.0.100/page", "");
    let first = fetch();
    assert!(first.0);
    (0..12).for_each(|_| assert_eq!(fetch(), first));
    let [packets, flows] = aggregate(&ofctl, "table=78");
    assert!(packets >= 12 && flows == 1, "{:?}", ofctl.flows());
    appliance.stop();
}

/// Every kind of argument, a flow that is learnt again with other actions and timeouts, and a limit.
const VARIED: &str = "
    udp,tp_dst=1 actions=learn(table=1,priority=7,cookie=0x5,hard_timeout=900,idle_timeout=800,send_flow_rem,\
        fin_idle_timeout=5,eth_type=0x800,ip_dst[8..31]=ip_src[8..31],load:udp_src->reg3[8..23],output:in_port),\
        resubmit(,1),resubmit(,9)
    udp,tp_dst=2 actions=learn(table=1,priority=7,cookie=0x6,hard_timeout=700,eth_type=0x800,\
        ip_dst[8..31]=ip_src[8..31],load:ip_src->reg3[]),resubmit(,9)
    udp,tp_dst=3 actions=move:ip_src->xxreg1[50..81],learn(table=2,limit=3,result_dst=reg3[0],cookie=0x8,\
        NXM_OF_VLAN_TCI[0..11],reg1[0..15]=udp_src,load:xxreg1[]->xxreg2[],output:udp_src),resubmit(,9)
    udp,tp_dst=4 actions=resubmit(,1),resubmit(,9)
    table=9 actions=move:reg3->eth_src[0..31],output:2";

#[test]
fn it_learns_the_same_flows_and_sends_the_same_frames_as_open_vswitch() {
    let scratch = Scratch::new();
    let flows = scratch.write("flows", VARIED.trim_start());
    let datagram = |from, to, source_port, port| {
        Builder::new(([10, 0, from, 1], source_port), ([10, 0, to, 1], port)).udp(&[0; 30])
    };
    let mut frames = vec![
        datagram(1, 1, 10, 1),
        datagram(2, 1, 20, 1),
        datagram(3, 2, 30, 2),
        datagram(2, 0, 40, 2),
    ];
    frames.extend([3, 0xfff8, 0xfffd, 4, 5].map(|source_port| datagram(7, 0, source_port, 3)));
    frames.extend((0..5).map(|to| datagram(9, to, 50, 4)));

    let ovs = OpenVswitch::start(2);
    ovs.ofctl().run("add-flows", &[&flows]);
    ovs.receive(&frames);
    let expected = eventually("Open vSwitch has sent every frame", || {
        Some(ovs.sent(2)).filter(|sent| sent.len() == frames.len())
    });
    let (input, output) = (scratch.capture("in", &frames), scratch.path("out"));
    let ports = format!("--flows {flows} --port pcap:in={input} --port pcap:out={output}");
    run_to_end(&ports).successfully();
    assert_eq!(frames_of(&output), expected);
    let refused = run_to_end(&format!("{ports} --cores 0,1"));
    assert!(
        !refused.status.success() && refused.log.contains("one worker"),
        "{}",
        refused.log
    );

    let ofctl = Ofctl(format!("unix:{}", scratch.path("of")));
    let appliance = Appliance::start(
        None,
        &format!(
            "--flows {flows} --port null --port null --openflow {}",
            ofctl.0
        ),
    );
    for frame in &frames {
        let hex = String::from_iter(frame.iter().map(|byte| format!("{byte:02x}")));
        ofctl.run(
            "packet-out",
            &[&format!("in_port=1,packet={hex},actions=table")],
        );
    }
    appliance.shows("weir_learnt_flows", 6);
    let learnt = |ofctl: &Ofctl| {
        Vec::from_iter(
            ofctl
                .flows()
                .into_iter()
                .filter(|it| it.starts_with("cookie")),
        )
    };
    assert_eq!(learnt(&ofctl), learnt(&ovs.ofctl()));
    appliance.stop();
}
