//! A connection meets on one worker, whatever shims its packets have and however they are cut.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use weir_datapath::{Pressure, Steering, rss};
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

/// Whether each of [`HOSTS`] answers was matched with its question, when `send` makes each end's frames.
fn answers_meet_questions(send: impl Fn(usize, u8, Vec<u8>) -> Vec<Vec<u8>>) -> bool {
    let mut rig = three_workers();
    for host in 1..=HOSTS {
        let mut connection = Connection::udp(host, 7);
        for (end, word) in [(CLIENT, &b"question"[..]), (SERVER, b"answer")] {
            let frame = connection.send(end, &[&[0; 200], word].concat());
            rig.receive(PORTS[end], send(end, host, frame), Pressure::Calm);
            rig.serve_all();
        }
    }
    rig.outputs.events.len() == usize::from(HOSTS)
}

#[test]
fn a_question_under_any_shim_meets_its_plain_answer() {
    for shim in [Wrapping::Mpls, Wrapping::Pppoe, Wrapping::ServiceHeaders] {
        let send = |end: usize, _, frame| vec![[shim, Wrapping::Plain][end].wrap(frame)];
        assert!(answers_meet_questions(send), "{shim:?}");
    }
}

#[test]
fn a_question_in_fragments_meets_its_whole_answer_in_the_same_tunnel_or_in_none() {
    for tunnel in [|_| Wrapping::Plain, Wrapping::Gre, Wrapping::Vxlan] {
        for rotation in 0..3 {
            let send = |end, host, frame| {
                let frame = tunnel(host).wrap(frame);
                let mut pieces = fragments(&frame, 7, 80);
                pieces.rotate_left(rotation);
                if end == CLIENT { pieces } else { vec![frame] }
            };
            assert!(answers_meet_questions(send), "{:?} {rotation}", tunnel(0));
        }
    }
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
    let mut burst = vec![Pool::default().frame(0, PORTS[0], frame, Timestamp::default())];
    let mut owner = 0;
    Steering::new(0, workers).keep_ours(&mut burst, |worker, _| owner = worker);
    owner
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
