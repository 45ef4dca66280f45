//! A frame that stands for several TCP segments has the results that those would have.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{RngSeed, TestRunner};
use weir_datapath::metrics::{CREATED, DROPS, MARKED, QUEUED, SHED, UNINSPECTED};
use weir_datapath::{Overload, Pressure, QueueConfig};
use weir_detect::{Mode, Provenance};
use weir_measure::Stats;
use weir_packet::header::tcp_flag::{ACK, PSH};
use weir_packet::offload::{self, Offloads, Segmentation, TxOffload};
use weir_switch::PortId;

use crate::rig::{DEADLINE, PORTS, Rig, Setup, engine, queue, set_cycles_per_reading};
use crate::traffic::{CLIENT, Connection, ecn_capable};

const WIRE: &str = "in_port=1,actions=2\nin_port=2,actions=1";
const BY_PSH: &str = "priority=9,tcp,tcp_flags=+psh,actions=3\nin_port=1,priority=1,actions=2\nin_port=2,priority=1,actions=1";
const BY_LENGTH: &str = "actions=check_pkt_larger(350)->reg0[0],move:reg0[0]->eth_dst[4],3";
const FLOWS: [&str; 12] = [
    WIRE,
    BY_PSH,
    "actions=flood,controller",
    "in_port=1,actions=bypass,2\nin_port=2,actions=drop",
    "in_port=1,tcp,actions=3,mod_nw_src:10.9.9.9,mod_tp_dst:81,dec_ttl,mod_vlan_vid:7,2\nin_port=2,actions=1",
    "tcp,actions=move:tcp_flags[0..7]->nw_ttl[],3",
    "actions=3,push_mpls:0x8847,set_mpls_label:7,2",
    "actions=output(port=3,max_len=100),flood",
    BY_LENGTH,
    "actions=in_port,push_vlan:0x8100,check_pkt_larger(350)->reg0[0],goto_table:1\ntable=1,reg0=1,actions=3\ntable=1,reg0=0,actions=pop_vlan,3",
    "meter=1 pktps bands=type=drop rate=7\nactions=meter:1,3",
    "meter=1 kbps bands=type=drop rate=20\nactions=clone(meter:1,3),sample(probability=65535)",
];
const RULES: [&str; 11] = [
    r#"alert tcp any any -> any any (dsize:300; threshold:type threshold,track by_src,count 3,seconds 60;)"#,
    r#"alert tcp any any -> any any (flags:PA;)"#,
    r#"alert tcp any any -> any any (id:2; ttl:64;)"#,
    r#"alert tcp any any -> any any (seq:1600;)"#,
    r#"alert tcp-pkt any any -> any any (content:"word"; offset:10; depth:150;)"#,
    r#"alert tcp any any -> any any (content:"word"; pcre:"/word.*word/";)"#,
    r#"drop tcp any any -> any any (id:3;)"#,
    r#"drop tcp any any -> any any (dsize:<100; id:>0;)"#,
    r#"drop tcp any any -> any any (content:"evil";)"#,
    r#"reject tcp any any -> any any (content:"vile";)"#,
    r#"pass tcp any any -> any any (content:"nice";)"#,
];
const LOOKUPS: &str = "weir_lookups_total";
/// These tell how work was divided and timed.
const OF_SCHEDULING: [&str; 4] = ["weir_surge_", "_yields_", "_interruptions_", "_probes_"];

/// A frame as its sender leaves it for a device.
struct Large {
    port: PortId,
    bytes: Vec<u8>,
    offloads: Offloads,
}

impl Large {
    fn new(end: usize, bytes: Vec<u8>, segment_size: usize) -> Self {
        let offloads = Offloads {
            segmentation: Some(Segmentation::Tcp(segment_size)),
            ..Offloads::default()
        };
        Self {
            port: PORTS[end],
            bytes,
            offloads,
        }
    }

    fn segments(&self) -> Vec<Vec<u8>> {
        let mut segments = Vec::new();
        offload::finish(&mut self.bytes.clone(), self.offloads, |parts| {
            segments.push(parts.concat())
        })
        .unwrap();
        segments
    }

    fn arrive_whole(&self, rig: &mut Rig, pressure: Pressure) {
        let mut bytes = self.bytes.clone();
        let offload = TxOffload::of(&mut bytes, self.bytes.len(), self.offloads).unwrap();
        rig.receive_unfinished(self.port, [(bytes, Some(offload))], pressure);
    }
}

/// Ten segments from the client.
fn ten_segments(connection: &mut Connection) -> Large {
    let bytes = connection.send_with(CLIENT, ACK | PSH, &[b'.'; 3000]);
    Large::new(CLIENT, bytes, 300)
}

fn conversation() -> impl Strategy<Value = Vec<(usize, bool, usize, Vec<u8>)>> {
    let word = (
        any::<usize>(),
        select(&["word", "word", "word", "word", "evil", "vile", "nice"]),
    );
    let payload = (1..4000usize, vec(word, 0..3)).prop_map(|(len, words)| {
        let mut payload = vec![b'.'; len];
        for (at, word) in words {
            (payload[at % len..].iter_mut().zip(word.bytes())).for_each(|(to, byte)| *to = byte);
        }
        payload
    });
    vec(
        (0..2usize, any::<bool>(), select(&[300, 301, 1448]), payload),
        1..6,
    )
}

#[derive(Debug, PartialEq)]
struct Results {
    by_port: BTreeMap<usize, Vec<Vec<u8>>>,
    packet_ins: Vec<Vec<u8>>,
    events: Vec<String>,
    flow_counts: Vec<(u64, u64)>,
    metrics: Vec<String>,
}

fn results(rig: &mut Rig) -> Results {
    rig.settle();
    rig.finish();
    assert_eq!(rig.pool.in_use(), 0);
    let mut by_port = BTreeMap::<_, Vec<_>>::new();
    for (port, packet) in &rig.outputs.wire {
        by_port
            .entry(port.index())
            .or_default()
            .push(packet.clone());
    }
    let eve = |event: &weir_detect::Event| {
        let mut line = Vec::new();
        event.write_eve(&mut line, Provenance::default()).unwrap();
        String::from_utf8(line).unwrap()
    };
    let counts = rig.tables().flows_by_age().map(|it| &it.counters);
    Results {
        by_port,
        packet_ins: rig.outputs.packet_ins.clone(),
        events: rig.outputs.events.iter().map(eve).collect(),
        flow_counts: counts.map(|it| (it.packets(), it.bytes())).collect(),
        metrics: (rig.stats().iter())
            .filter(|stat| !OF_SCHEDULING.iter().any(|it| stat.metric.name.contains(it)))
            .map(|stat| format!("{} {:?} {}", stat.metric.name, stat.labels, stat.value))
            // On a later pass, which of the caches answers depends on how a frame was cut.
            .filter(|line| !(line.starts_with(LOOKUPS) && line.contains("flow")))
            .chain([rig.stats().total(LOOKUPS, &[]).to_string()])
            .collect(),
    }
}

fn setup(rules: &[&str], queue: Option<QueueConfig>) -> Setup {
    Setup {
        flows: WIRE,
        engine: Some(engine(rules)),
        mode: Mode::Ips,
        workers: 1,
        queue,
        has_device: false,
        has_blocklist: false,
    }
}

#[test]
fn frames_events_and_counters_are_those_of_the_same_traffic_cut_beforehand() {
    let mut runner = TestRunner::new(ProptestConfig {
        cases: 600,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    });
    let engines = [&RULES[..6], &RULES[..8], &RULES[8..], &RULES].map(|it| Some(engine(it)));
    let setups = (
        select(&FLOWS),
        0..=engines.len(),
        select(&[Mode::Ips, Mode::Ips, Mode::Ids]),
        any::<bool>(),
    );
    let (totals, whole_frames) = (RefCell::new(Stats::default()), RefCell::new(0));
    let base = setup(&[], None);
    let cases = (setups, select(&[10, 3000, 40_000]), conversation());
    runner
        .run(
            &cases,
            |((flows, rules, mode, waits), cost, conversation)| {
                // A reset on a later pass acknowledges all that arrived in one frame, so those flows
                // get only the rules that send none.
                let rules = if flows == BY_LENGTH { rules % 2 } else { rules };
                let setup = Setup {
                    flows,
                    engine: engines.get(rules).cloned().flatten(),
                    mode,
                    queue: waits.then(|| queue(256, Overload::Drop)),
                    ..base.clone()
                };
                let [mut whole, mut cut] = [(); 2].map(|()| Rig::new(&setup));
                set_cycles_per_reading(cost);
                let mut connection = Connection::tcp(1, 4000);
                for (end, pushes, size, payload) in conversation {
                    let bytes =
                        connection.send_with(end, if pushes { ACK | PSH } else { ACK }, &payload);
                    let frame = Large::new(end, bytes, size);
                    frame.arrive_whole(&mut whole, Pressure::Calm);
                    whole.serve_all();
                    for segment in frame.segments() {
                        cut.receive(frame.port, vec![segment], Pressure::Calm);
                        cut.serve_all();
                    }
                }
                prop_assert_eq!(results(&mut whole), results(&mut cut));
                totals.borrow_mut().merge(&whole.stats());
                *whole_frames.borrow_mut() += cut.outputs.sent.len() - whole.outputs.sent.len();
                Ok(())
            },
        )
        .unwrap();

    // Cases that never came to these would prove little.
    let totals = totals.into_inner();
    assert!(whole_frames.into_inner() > 1000);
    for (metric, labels) in [
        ("weir_drops_total", &[("reason", "rule")][..]),
        ("weir_uninspected_packets_total", &[("cause", "bypass")]),
        ("weir_alerts_total", &[]),
        ("weir_inspection_yields_total", &[]),
        ("weir_packet_ins_total", &[]),
    ] {
        let count = totals.total(metric, labels);
        assert!(count >= 100, "{metric} {labels:?} is only {count}");
    }
}

fn assert_accounted_for(rig: &Rig, received: u64) {
    assert_eq!(
        received + rig.sum(&CREATED, &[]),
        rig.outputs.wire.len() as u64 + rig.sum(&DROPS, &[]) + rig.sum(&QUEUED, &[])
    );
}

#[test]
fn only_a_frame_whose_segments_have_different_verdicts_is_cut() {
    let rule = "drop tcp any any -> any any (seq:4900;)";
    let mut rig = Rig::new(&setup(&[rule], Some(queue(256, Overload::Drop))));
    let mut connection = Connection::tcp(1, 4000);
    for (frames, packets) in [(1, 10), (3, 19)] {
        ten_segments(&mut connection).arrive_whole(&mut rig, Pressure::Calm);
        rig.serve_all();
        assert_eq!(
            (rig.outputs.sent.len(), rig.outputs.wire.len()),
            (frames, packets)
        );
    }
}

#[test]
fn a_frame_that_is_shed_half_way_keeps_the_verdicts_that_it_has() {
    for overload in [Overload::Drop, Overload::Forward] {
        let mut rig = Rig::new(&setup(&RULES[8..9], Some(queue(256, overload))));
        let mut connection = Connection::tcp(1, 4000);
        rig.receive(
            PORTS[0],
            vec![connection.send(CLIENT, b"first")],
            Pressure::Calm,
        );
        rig.serve_all();
        set_cycles_per_reading(20_000);
        ten_segments(&mut connection).arrive_whole(&mut rig, Pressure::Calm);
        let inspected = |rig: &Rig| rig.stats().total("weir_inspected_packets_total", &[]) - 1;
        while inspected(&rig) < 3 {
            rig.round();
        }
        let done = inspected(&rig);
        assert!(done < 10);
        assert_accounted_for(&rig, 11);
        rig.wait(DEADLINE * 2);
        rig.round();

        let passed = rig.sum(&UNINSPECTED, &[("cause", "overload")]);
        assert_eq!(
            passed,
            if overload == Overload::Drop {
                0
            } else {
                10 - done
            }
        );
        assert_eq!(rig.sum(&SHED, &[]), 10 - done);
        assert_eq!(rig.outputs.wire.len() as u64, 1 + done + passed);
        assert_accounted_for(&rig, 11);
    }
}

#[test]
fn a_sender_is_told_to_slow_down_by_one_dropped_segment_or_by_marks() {
    for (pressure, has_rules) in [(Pressure::Backlog, true), (Pressure::Flood, false)] {
        for has_ecn in [false, true] {
            let mut setup = setup(&RULES[8..9], Some(queue(4096, Overload::Drop)));
            setup.engine = setup.engine.filter(|_| has_rules);
            let (mut rig, mut connection) = (Rig::new(&setup), Connection::tcp(1, 4000));
            set_cycles_per_reading(if has_rules { 2000 } else { 10 });
            let mut received = 0;
            let signals = |rig: &Rig| {
                (
                    rig.sum(&DROPS, &[("reason", "congestion")]),
                    rig.sum(&MARKED, &[]),
                )
            };
            while signals(&rig) == (0, 0) {
                assert!(received < 20_000, "nobody is signalled");
                for _ in 0..2 {
                    let mut frame = ten_segments(&mut connection);
                    if has_ecn {
                        frame.bytes = ecn_capable(frame.bytes);
                    }
                    frame.arrive_whole(&mut rig, pressure);
                    received += 10;
                }
                rig.wait(Duration::from_millis(5));
                rig.round();
            }
            assert_eq!(signals(&rig), if has_ecn { (0, 10) } else { (1, 0) });
            assert_accounted_for(&rig, received);
        }
    }
}

#[test]
fn a_frame_that_waits_while_the_tables_come_to_read_psh_leaves_by_them() {
    let mut rig = Rig::new(&setup(&RULES[8..9], Some(queue(256, Overload::Drop))));
    ten_segments(&mut Connection::tcp(1, 4000)).arrive_whole(&mut rig, Pressure::Backlog);
    rig.load_flows(BY_PSH);
    rig.serve_all();
    let ports = Vec::from_iter(rig.outputs.wire.iter().map(|(port, _)| port.0));
    assert_eq!(ports, [2, 2, 2, 2, 2, 2, 2, 2, 2, 3]);
}

#[test]
fn segments_for_which_there_is_no_buffer_are_counted() {
    let mut rig = Rig::new(&setup(&RULES[6..7], None));
    rig.pool.set_exhausted(true);
    ten_segments(&mut Connection::tcp(1, 4000)).arrive_whole(&mut rig, Pressure::Calm);
    assert_eq!(rig.sum(&DROPS, &[("reason", "no_buffer")]), 9);
    assert_accounted_for(&rig, 10);
}

#[test]
fn transfers_in_large_frames_leave_the_share_to_a_ping_that_has_waited_as_long() {
    let mut rig = Rig::new(&setup(&RULES[8..9], Some(queue(4096, Overload::Drop))));
    let ping = || vec![Connection::udp(99, 7).send(CLIENT, b"ping")];
    // This fills the caches, and takes long enough for the share to be saved up.
    set_cycles_per_reading(10_000_000);
    rig.receive(PORTS[0], ping(), Pressure::Calm);
    rig.serve_all();
    set_cycles_per_reading(400);
    for host in 1..=8 {
        let bytes = Connection::tcp(host, 4000).send(CLIENT, &[b'.'; 60_000]);
        Large::new(CLIENT, bytes, 300).arrive_whole(&mut rig, Pressure::Backlog);
    }
    rig.receive(PORTS[0], ping(), Pressure::Backlog);
    rig.round();
    assert!(!rig.outputs.sent.contains(&(PORTS[1], Some(9))));
    rig.wait(Duration::from_millis(2));
    rig.round();
    assert!(rig.outputs.sent.contains(&(PORTS[1], Some(9))));
}
