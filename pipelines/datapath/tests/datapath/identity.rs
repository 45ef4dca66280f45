//! One connection is one connection, and two are two: across tags, tunnels, workers and the flows' rewrites.

use weir_datapath::{Overload, Pressure};
use weir_detect::Mode;
use weir_packet::Decoder;
use weir_packet::build::Builder;
use weir_packet::header::{ip_proto, tcp_flag};

use crate::rig::{self, PORTS, Rig, Setup};
use crate::traffic::{CLIENT, SERVER, fragments};

const HOSTS: u8 = 12;
const WIRE: &str = "in_port=1 actions=2\nin_port=2 actions=1";
/// The second matches only where the first has.
const RULES: &[&str] = &[
    r#"alert udp any any -> any 7 (content:"question"; flowbits:set,asked; flowbits:noalert;)"#,
    r#"alert udp any 7 -> any any (content:"answer"; flowbits:isset,asked;)"#,
    r#"drop ip any any -> 100.0.0.66 any (msg:"blocked host";)"#,
    r#"alert ftp-data any any -> any any (ftpdata_command:retr;)"#,
];

fn setup(flows: &'static str, workers: usize) -> Setup {
    Setup {
        flows,
        engine: Some(rig::engine(RULES)),
        mode: Mode::Ids,
        workers,
        queue: None,
        has_device: false,
        has_blocklist: false,
    }
}

fn client_of(server: [u8; 4]) -> Builder {
    Builder::new(([10, 0, 0, 1], 40_000), (server, 7))
}

fn question(builder: Builder) -> Vec<u8> {
    builder.udp(&[&[0; 200][..], b"question"].concat())
}

fn answer(builder: Builder) -> Vec<u8> {
    builder.reversed().udp(&[&[0; 200][..], b"answer"].concat())
}

fn send(rig: &mut Rig, port: usize, frames: impl Into<Vec<Vec<u8>>>) {
    rig.receive(PORTS[port], frames.into(), Pressure::Calm);
    rig.serve_all();
}

/// What is put around a plain frame. A tunnel leads from the host that its first number names.
#[derive(Clone, Copy, Debug)]
enum Path {
    Plain,
    Tags(&'static [u16]),
    Backbone(u8),
    Vxlan(u8, u8),
    Geneve(u8, u8),
    Gre(u8, u32),
    Gtp(u8, u8),
    Erspan(u8, u8),
    IpInIp(u8),
}

impl Path {
    fn wrap(self, frame: Vec<u8>) -> Vec<u8> {
        let (macs, ip) = (&frame[..12], &frame[14..]);
        let from = |end: u8, port| {
            Builder::new(
                ([172, 16, 0, end], 50_000 + u16::from(end)),
                ([172, 16, 9, 9], port),
            )
        };
        let udp = |end, port, header: &[u8], inner| from(end, port).udp(&[header, inner].concat());
        let gre = |end, parts: &[&[u8]]| from(end, 0).ip(ip_proto::GRE, None, &parts.concat());
        match self {
            Self::Plain => frame,
            Self::Tags(ids) => {
                let tags = ids
                    .iter()
                    .flat_map(|id| [[0x81, 0], id.to_be_bytes()])
                    .flatten();
                [macs, &Vec::from_iter(tags), &frame[12..]].concat()
            }
            Self::Backbone(service) => [macs, &[0x88, 0xe7, 0, 0, 0, service], &frame].concat(),
            Self::Vxlan(end, vni) => udp(end, 4789, &[8, 0, 0, 0, 0, 0, vni, 0], &frame[..]),
            Self::Geneve(end, vni) => udp(end, 6081, &[0, 0, 0x65, 0x58, 0, 0, vni, 0], &frame),
            Self::Gre(end, key) => gre(end, &[b"\x20\0\x65\x58", &key.to_be_bytes(), &frame]),
            Self::Gtp(end, teid) => udp(end, 2152, &[0x30, 0xff, 0, 0, 0, 0, 0, teid], ip),
            Self::Erspan(end, session) => gre(
                end,
                &[
                    b"\x10\0\x88\xbeSSSS\x10\0\0",
                    &[session, 0, 0, 0, 0],
                    &frame,
                ],
            ),
            Self::IpInIp(end) => from(end, 0).ip(4, None, ip),
        }
    }
}

/// How many of [`HOSTS`] answers are matched with their questions.
fn meetings(mut rig: Rig, [there, back]: [Path; 2]) -> u8 {
    for host in 1..=HOSTS {
        let client = client_of([100, 0, 0, host]);
        send(&mut rig, CLIENT, [there.wrap(question(client))]);
        send(&mut rig, SERVER, [back.wrap(answer(client))]);
    }
    rig.outputs.events.len() as u8
}

const TWO_TENANTS: [[Path; 2]; 11] = [
    [Path::Plain, Path::Tags(&[10])],
    [Path::Tags(&[10, 20]), Path::Tags(&[10, 21])],
    [Path::Tags(&[10, 20, 30]), Path::Tags(&[10, 20, 31])],
    [Path::Backbone(1), Path::Backbone(2)],
    [Path::Plain, Path::Vxlan(1, 0)],
    [Path::Plain, Path::IpInIp(1)],
    [Path::Vxlan(1, 5), Path::Vxlan(1, 6)],
    [Path::Geneve(1, 5), Path::Geneve(1, 6)],
    [Path::Vxlan(1, 5), Path::Geneve(1, 5)],
    [Path::Gre(1, 1), Path::Gre(1, 2)],
    [Path::Gre(1, 0x10_0100), Path::Gre(1, 0x10_0200)],
];

#[test]
fn tenants_share_no_connection_unless_tracking_is_off() {
    let setup = setup(WIRE, 1);
    for (number, paths) in TWO_TENANTS.into_iter().enumerate() {
        let differ_in_tags = number < 4;
        for (tracks_vlans, tracks_tunnels) in [(true, true), (true, false), (false, true)] {
            let mut decoder = Decoder::default();
            (decoder.tracks_vlans, decoder.tracks_tunnels) = (tracks_vlans, tracks_tunnels);
            let are_apart = if differ_in_tags {
                tracks_vlans
            } else {
                tracks_tunnels
            };
            let met = meetings(Rig::with_decoder(&setup, &decoder), paths);
            assert_eq!(
                met,
                if are_apart { 0 } else { HOSTS },
                "{paths:?} {decoder:?}"
            );
        }
    }
}

#[test]
fn directions_that_differ_only_in_the_underlay_meet_on_any_number_of_workers() {
    let setup = setup(WIRE, 3);
    for end in 2..6 {
        for paths in [
            [Path::Plain, Path::Tags(&[0xa000])],
            [Path::Tags(&[10]), Path::Tags(&[0xa000, 10])],
            [Path::Vxlan(1, 5), Path::Vxlan(end, 5)],
            [Path::Geneve(1, 5), Path::Geneve(end, 5)],
            [Path::Gre(1, 0x10_0107), Path::Gre(end, 0x10_0109)],
            [Path::Gtp(1, 1), Path::Gtp(end, 2)],
            [Path::Erspan(1, 1), Path::Erspan(end, 2)],
            [Path::IpInIp(1), Path::IpInIp(end)],
        ] {
            assert_eq!(meetings(Rig::new(&setup), paths), HOSTS, "{paths:?}");
        }
    }
}

#[test]
fn a_fragment_of_another_tenant_hides_nothing() {
    let (setup, client) = (setup(WIRE, 1), client_of([100, 0, 0, 1]));
    for [ours, theirs] in TWO_TENANTS {
        let mut rig = Rig::new(&setup);
        let decoy = fragments(&client.udp(&[1; 208]), 7, 160).remove(1);
        send(&mut rig, CLIENT, [theirs.wrap(decoy)]);
        let pieces = fragments(&question(client), 7, 160).into_iter();
        send(
            &mut rig,
            CLIENT,
            Vec::from_iter(pieces.map(|it| ours.wrap(it))),
        );
        send(&mut rig, SERVER, [ours.wrap(answer(client))]);
        assert_eq!(rig.outputs.events.len(), 1, "{ours:?} {theirs:?}");
    }
}

#[test]
fn an_ftp_transfer_is_expected_only_in_the_tenant_that_announced_it() {
    let to = |port| Builder::new(([10, 0, 0, 1], 40_000), ([100, 0, 0, 1], port));
    let (setup, ack) = (setup(WIRE, 1), tcp_flag::ACK);
    let (greeting, reply) = (b"USER a\r\nPASV\r\n", b"227 Passive (100,0,0,1,8,0)\r\n");
    for [ours, theirs] in TWO_TENANTS {
        let mut rig = Rig::new(&setup);
        for (end, frame) in [
            (CLIENT, to(21).tcp(0, 0, ack, greeting)),
            (SERVER, to(21).reversed().tcp(0, 14, ack, reply)),
            (
                CLIENT,
                to(21).tcp(14, reply.len() as u32, ack, b"RETR file\r\n"),
            ),
        ] {
            send(&mut rig, end, [ours.wrap(frame)]);
        }
        for (path, alerts) in [(theirs, 0), (ours, 1)] {
            let data = to(2048).reversed().tcp(0, 0, ack, b"contents");
            send(&mut rig, SERVER, [path.wrap(data)]);
            assert_eq!(
                rig.outputs.events.len().min(1),
                alerts,
                "{path:?} of {ours:?}"
            );
        }
    }
}

const NAT: &str = "in_port=1,udp actions=mod_nw_dst:192.168.0.9,mod_tp_dst:7007,2
    in_port=2,udp actions=set_field:100.0.0.1->ip_src,set_field:7->udp_src,1";

fn backend_of(client: Builder) -> Builder {
    Builder::new(client.src, ([192, 168, 0, 9], 7007))
}

#[test]
fn an_answer_is_seen_with_the_endpoints_of_its_question_whatever_the_flows_do() {
    let tagged = |ids| move |client| Path::Tags(ids).wrap(answer(client));
    let translated = |client| answer(backend_of(client));
    let cases: [(_, &dyn Fn(Builder) -> Vec<u8>); 8] = [
        (
            "in_port=1 actions=mod_vlan_vid:10,2\nin_port=2 actions=strip_vlan,1",
            &tagged(&[10]),
        ),
        (
            "in_port=1 actions=mod_vlan_vid:10,2\nin_port=2 actions=1",
            &tagged(&[10]),
        ),
        (
            "in_port=1 actions=2\nin_port=2 actions=strip_vlan,1",
            &tagged(&[10]),
        ),
        (
            "in_port=1 actions=3,mod_vlan_vid:10,normal\nin_port=2 actions=strip_vlan,1",
            &tagged(&[10]),
        ),
        (
            "in_port=1 actions=mod_vlan_vid:10,push_vlan:0x88a8,mod_vlan_vid:20,2
            in_port=2 actions=1",
            &tagged(&[20, 10]),
        ),
        // The two sides of a tap, tagged for the tool that they are sent to.
        (
            "in_port=1 actions=mod_vlan_vid:10,3\nin_port=2 actions=mod_vlan_vid:20,3",
            &answer,
        ),
        (NAT, &translated),
        (
            "in_port=1,udp actions=mod_nw_dst:192.168.0.9,mod_tp_dst:7007,2\nin_port=2 actions=1",
            &translated,
        ),
    ];
    for (flows, answer) in cases {
        let mut setup = setup(flows, 1);
        for (mode, has_queue) in [(Mode::Ids, false), (Mode::Ids, true), (Mode::Ips, true)] {
            (setup.mode, setup.queue) = (mode, has_queue.then(|| rig::queue(64, Overload::Drop)));
            let (mut rig, client) = (Rig::new(&setup), client_of([100, 0, 0, 1]));
            send(&mut rig, CLIENT, [question(client)]);
            send(&mut rig, SERVER, [answer(client)]);
            let ends = Vec::from_iter(rig.outputs.events.iter().map(|event| event.addresses()));
            assert_eq!(ends, [Some([client.dst.ip(), client.src.ip()])], "{flows}");
        }
    }
}

#[test]
fn translated_connections_meet_on_several_workers_and_in_fragments() {
    const ADDRESSES: &str = "in_port=1,ip actions=mod_nw_dst:192.168.0.9,2
        in_port=2,ip actions=load:0x64000001->NXM_OF_IP_SRC[],1";
    let mut rig = Rig::new(&setup(ADDRESSES, 3));
    for host in 1..=HOSTS {
        let to = |server| Builder::new(([10, 0, 0, host], 40_000), (server, 7));
        let cut = |frame: Vec<u8>, is_cut: bool| match is_cut {
            true => fragments(&frame, 7, 160),
            false => vec![frame],
        };
        send(
            &mut rig,
            CLIENT,
            cut(question(to([100, 0, 0, 1])), host & 1 == 0),
        );
        send(
            &mut rig,
            SERVER,
            cut(answer(to([192, 168, 0, 9])), host & 2 == 0),
        );
    }
    assert_eq!(rig.outputs.events.len(), usize::from(HOSTS));
}

#[test]
fn tenants_with_one_tuple_on_two_access_ports_stay_apart() {
    const FLOWS: &str = "in_port=1 actions=mod_vlan_vid:10,2\nin_port=3 actions=mod_vlan_vid:20,2
        in_port=2,dl_vlan=10 actions=strip_vlan,1\nin_port=2,dl_vlan=20 actions=strip_vlan,3";
    let (setup, client) = (setup(FLOWS, 1), client_of([100, 0, 0, 1]));
    let access = [(0, Path::Plain), (2, Path::Plain)];
    let trunk = [(1, Path::Tags(&[10])), (1, Path::Tags(&[20]))];
    for (clients, servers) in [(access, trunk), (trunk, access)] {
        for (asker, answerer) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            let mut rig = Rig::new(&setup);
            let mut send_by =
                |(port, path): (usize, Path), frame| send(&mut rig, port, [path.wrap(frame)]);
            clients
                .into_iter()
                .for_each(|it| send_by(it, client.udp(b"hello")));
            send_by(clients[asker], question(client));
            send_by(servers[answerer], answer(client));
            let met = rig.outputs.events.len() == 1;
            assert_eq!(met, asker == answerer, "{clients:?} {asker} {answerer}");
        }
    }
}

#[test]
fn a_redirected_client_is_judged_by_the_address_that_it_asked_for() {
    let mut setup = setup(NAT, 1);
    setup.mode = Mode::Ips;
    let mut rig = Rig::new(&setup);
    for server in [1, 66] {
        send(&mut rig, CLIENT, [question(client_of([100, 0, 0, server]))]);
    }
    send(
        &mut rig,
        SERVER,
        [answer(backend_of(client_of([100, 0, 0, 1])))],
    );
    assert_eq!(
        rig.outputs.sent,
        [(PORTS[SERVER], Some(0)), (PORTS[CLIENT], Some(2))]
    );
}

#[test]
fn a_connection_outlives_a_change_of_its_tag_and_a_long_silence() {
    let flows = |vlan| format!("in_port=1 actions=mod_vlan_vid:{vlan},2\nin_port=2 actions=1");
    let (mut rig, client) = (Rig::new(&setup(WIRE, 1)), client_of([100, 0, 0, 1]));
    rig.load_flows(&flows(10));
    send(&mut rig, CLIENT, [question(client)]);
    rig.load_flows(&flows(20));
    send(&mut rig, CLIENT, [client.udp(b"hello")]);
    rig.wait(std::time::Duration::from_secs(25));
    send(&mut rig, SERVER, [Path::Tags(&[20]).wrap(answer(client))]);
    assert_eq!(rig.outputs.events.len(), 1);
}
