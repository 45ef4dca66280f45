//! A connection meets on one worker, however its packets are wrapped and cut.

use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use weir_datapath::{Now, Pressure, Steering, rss};
use weir_detect::Mode;
use weir_measure::Timestamp;
use weir_packet::build::Builder;

use crate::frame::Pool;
use crate::rig::{self, PORTS, Rig, Setup};
use crate::traffic::{CLIENT, Connection, SERVER, Wrapping, fragments};

const HOSTS: u8 = 12;
/// The second matches only where the first has.
const RULES: &[&str] = &[
    r#"alert udp any any -> any 7 (content:"question"; flowbits:set,asked; flowbits:noalert;)"#,
    r#"alert udp any 7 -> any any (content:"answer"; flowbits:isset,asked;)"#,
];

fn three_workers() -> Rig {
    Rig::new(&Setup {
        flows: "in_port=1 actions=2\nin_port=2 actions=1",
        engine: Some(rig::engine(RULES)),
        mode: Mode::Ids,
        workers: 3,
        queue: None,
        has_device: false,
        has_blocklist: false,
    })
}

/// How many of [`HOSTS`] answers were matched with their question, which `send` turns into frames.
fn answers_matched(send: impl Fn(Vec<u8>) -> Vec<Vec<u8>>) -> usize {
    let mut rig = three_workers();
    for host in 1..=HOSTS {
        let mut connection = Connection::udp(host, 7);
        // At the end, where no tunnel's first fragment has it.
        let question = connection.send(CLIENT, &[&[0; 200], &b"question"[..]].concat());
        let answer = connection.send(SERVER, b"answer");
        for (end, frames) in [(CLIENT, send(question)), (SERVER, vec![answer])] {
            rig.receive(PORTS[end], frames, Pressure::Calm);
            rig.serve_all();
        }
    }
    rig.outputs.events.len()
}

#[test]
fn a_question_in_any_wrapping_meets_its_plain_answer() {
    let tunnels = [Wrapping::Gre(1), Wrapping::Vxlan(2)];
    for wrapping in [Wrapping::Mpls, Wrapping::Pppoe].into_iter().chain(tunnels) {
        let matched = answers_matched(|frame| vec![wrapping.wrap(frame)]);
        assert_eq!(matched, usize::from(HOSTS), "{wrapping:?}");
    }
}

#[test]
fn so_does_one_whose_tunnel_is_cut_into_fragments_that_come_in_any_order() {
    for wrapping in [Wrapping::Plain, Wrapping::Gre(1), Wrapping::Vxlan(2)] {
        for rotation in 0..3 {
            let matched = answers_matched(|frame| {
                let mut pieces = fragments(&wrapping.wrap(frame), 7, 80);
                pieces.rotate_left(rotation);
                pieces
            });
            assert_eq!(matched, usize::from(HOSTS), "{wrapping:?} {rotation}");
        }
    }
}

#[test]
fn a_fragment_whose_first_never_comes_is_forwarded_soon_and_counted() {
    let (mut rig, frame) = (
        three_workers(),
        Connection::udp(1, 7).send(CLIENT, &[0; 200]),
    );
    rig.receive(
        PORTS[CLIENT],
        fragments(&frame, 7, 80).split_off(2),
        Pressure::Calm,
    );
    rig.serve_all();
    assert_eq!(rig.outputs.sent, []);
    rig.wait(Duration::from_millis(10));
    rig.serve_all();
    assert_eq!(rig.outputs.sent, [(PORTS[SERVER], Some(0))]);
    assert_eq!(
        rig.stats()
            .total("weir_steering_orphan_fragments_total", &[]),
        1
    );
}

/// The hash as a NIC's data sheet defines it.
fn toeplitz(key: &[u8], input: &[u8]) -> u32 {
    let bit = |bytes: &[u8], at: usize| u32::from(bytes[at / 8] >> (7 - at % 8) & 1);
    let window = |at: usize| (at..at + 32).fold(0, |window, at| window << 1 | bit(key, at));
    (0..input.len() * 8)
        .filter(|&at| bit(input, at) == 1)
        .fold(0, |hash, at| hash ^ window(at))
}

fn worker_of(frame: Vec<u8>, workers: usize) -> usize {
    let (mut steering, time) = (Steering::new(0, workers, true), Timestamp::default());
    let mut burst = vec![Pool::default().frame(0, PORTS[0], frame, time)];
    steering.keep_ours(&mut burst, Now::Live(time));
    steering.batches().next().map_or(0, |(worker, _)| worker)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn both_directions_go_where_a_nic_would_steer_them(v4: [[u8; 4]; 2], v6: [[u8; 16]; 2], vlan: Option<u16>, workers in 1..=rss::SLOTS) {
        let pairs = [(Builder::new((v4[0], 1), (v4[1], 2)), v4.as_flattened()), (Builder::new((v6[0], 1), (v6[1], 2)), v6.as_flattened())];
        for (builder, addresses) in pairs {
            let steered = rss::queue_of(toeplitz(&rss::KEY.to_be_bytes().repeat(20), addresses) as usize, workers);
            prop_assert_eq!(worker_of(Builder { vlan, ..builder }.udp(b""), workers), steered);
            prop_assert_eq!(worker_of(builder.reversed().udp(b""), workers), steered);
        }
    }
}
