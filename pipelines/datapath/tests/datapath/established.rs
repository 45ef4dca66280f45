//! A burst of established connections takes its passes together, and leaves as if each frame had come alone.

use weir_datapath::{Overload, Pressure};
use weir_detect::Mode;
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::{ACK, FIN, RST, SYN};

use crate::rig::{self, PORTS, Rig, Setup};

const FIREWALL: &str = "ip actions=ct(table=1)
    table=1,ct_state=+trk+new,ip actions=ct(commit),2
    table=1,ct_state=+trk+est,ip actions=2";
const TWO_ZONES_AND_A_NAT: &str = "ip actions=ct(zone=1,nat,table=1)
    table=1,ct_state=+trk+new,ip actions=ct(commit,zone=1,nat(dst=192.0.2.1)),goto_table:2
    table=1,ct_state=+trk+est,ip actions=goto_table:2
    table=2,ip actions=ct(commit,zone=2,table=3)
    table=3,ct_state=+trk-inv,tcp actions=dec_ttl,2
    table=3,ct_state=+trk-inv,udp actions=2";
const LOOP: &str = "ip actions=ct(commit,table=1)
    table=1,ct_zone=0,ip actions=ct(commit,zone=1,table=1)
    table=1,ct_zone=1,ip actions=ct(commit,table=1)";

/// Connections that open, talk and end a step apart. The answers come from `real`, behind any NAT.
fn traffic(real: [u8; 4]) -> Vec<Vec<u8>> {
    let script = |host: u8| {
        let client = Builder::new(([10, 0, 0, host], 40_000), ([100, 0, 0, 1], 80));
        let server = Builder::new((real, 80), ([10, 0, 0, host], 40_000));
        let ending = [FIN | ACK, RST | ACK][usize::from(host % 2)];
        let mut frames = vec![client.tcp(0, 0, SYN, b""), server.tcp(0, 1, SYN | ACK, b"")];
        for seq in 1..20 {
            frames.extend([
                client.tcp(seq, 1, ACK, b"x"),
                server.tcp(1, seq + 1, ACK, b""),
            ]);
            frames.extend([client.udp(b"question"), server.udp(b"answer")]);
        }
        frames.extend([client.tcp(1 << 30, 1, ACK, b"far outside the window")]);
        frames.extend([
            client.tcp(20, 1, ending, b""),
            server.tcp(1, 20, ACK, b"late"),
        ]);
        (frames.into_iter().enumerate()).map(move |(step, it)| (step / 3 + usize::from(host), it))
    };
    let mut frames = Vec::from_iter((1..=8).flat_map(script));
    frames.sort_by_key(|&(time, _)| time);
    frames.into_iter().map(|(_, frame)| frame).collect()
}

#[test]
fn bursts_leave_as_single_frames_do() {
    for (flows, real) in [
        (FIREWALL, [100, 0, 0, 1]),
        (TWO_ZONES_AND_A_NAT, [192, 0, 2, 1]),
        (LOOP, [100, 0, 0, 1]),
    ] {
        let [alone, together] = [None, Some(rig::queue(200, Overload::Drop))].map(|queue| {
            let mut rig = Rig::new(&Setup {
                flows,
                engine: None,
                mode: Mode::Ids,
                workers: 1,
                queue,
                has_device: false,
                has_blocklist: false,
            });
            for burst in traffic(real).chunks(16) {
                rig.receive(PORTS[0], burst.to_vec(), Pressure::Calm);
                rig.serve_all();
            }
            rig
        });
        assert_eq!(alone.outputs.wire, together.outputs.wire, "{flows}");
        assert_eq!(alone.outputs.wire.is_empty(), flows == LOOP);
        for metric in [
            "weir_created_packets_total",
            "weir_drops_total",
            "weir_recirculations_total",
        ] {
            let total = |rig: &Rig| rig.stats().total(metric, &[]);
            assert_eq!(total(&alone), total(&together), "{metric}: {flows}");
        }
        if flows == FIREWALL {
            assert_eq!(alone.outputs.whole_bursts, 0);
            assert!(together.outputs.whole_bursts > 5);
        }
    }
}
