//! Holds a switch whose tables keep changing equal to one with empty caches, which has nothing to revalidate.

use std::sync::Arc;

use fastrand::Rng;
use proptest::prelude::*;
use weir_switch::Field::*;
use weir_switch::{Limits, OfPort, OwnedFrame, PortConfig, PortId, Tables};

use super::to;
use crate::bench::{Bench, SMALL, START, tables};
use crate::live::apply;

/// In each, `N` stands for a number. With so few values, most changes come close to some megaflow.
const MATCHES: &[&str] = &[
    "in_port=N",
    "metadata=N",
    "reg14=N",
    "reg0[N]=1",
    "nw_dst=10.0.0.N",
    "dl_dst=0:0:0:0:0:N",
    "tp_dst=N",
    "ct_zone=N",
];
const SETS: &[&str] = &[
    "load:N->metadata[]",
    "load:N->reg14[]",
    "load:1->reg0[N]",
    "load:N->in_port[]",
    "mod_dl_dst:0:0:0:0:0:N",
    "mod_nw_dst:10.0.0.N",
    "move:ip_dst[0..1]->reg14[0..1]",
];
const OUTPUTS: &[&str] = &[
    "output:N",
    "output:N",
    "output:9",
    "group:N",
    "flood",
    "bundle(eth_src,0,active_backup,ofport,members:N,4)",
];

fn some(random: &mut Rng, percent: u8, parts: &[&str]) -> String {
    let chosen = Vec::from_iter(parts.iter().filter(|_| random.u8(..100) < percent));
    let fill = |part: &&str| part.replace('N', &random.u8(1..4).to_string()) + ",";
    chosen.into_iter().map(fill).collect()
}

fn change(random: &mut Rng) -> String {
    let (table, priority, n) = (random.u8(..5), random.u8(..4), random.u8(1..4));
    let pattern = format!(
        "table={table},priority={priority},udp,{}",
        some(random, 14, MATCHES)
    );
    let actions = some(random, 22, SETS) + &some(random, 20, OUTPUTS);
    let (conj_id, next) = (some(random, 15, &["conj_id=N"]), table + 1);
    match random.u8(..18) {
        0 => format!("delete_strict {pattern}"),
        1 => format!("delete table={table},udp,out_port={n}"),
        2 | 3 => {
            let watch = some(
                random,
                100,
                &[["watch_port:N", "watch_group:N"][usize::from(priority % 2)]],
            );
            format!("group modify group_id={n},type=ff,bucket={watch}{next},bucket=watch_port:4,4")
        }
        4..8 => format!("{pattern} actions=conjunction({n},{}/2)", random.u8(1..3)),
        8 | 9 => format!("{pattern} actions={actions}ct(zone={n},table={next})"),
        10 => format!("{pattern}ct_state=+trk+new actions={actions}resubmit(,{next},ct)"),
        11 => format!("{pattern} actions={actions}resubmit({n},{next})"),
        _ => format!("{pattern}{conj_id} actions={actions}resubmit(,{next})"),
    }
}

fn change_rest(random: &mut Rng, tables: &mut Tables) {
    let port = PortId(random.u16(1..5));
    match (random.u8(..16), tables.ports().id(OfPort(9))) {
        (0, Some(id)) => tables.remove_port(id).unwrap(),
        (0, None) => drop(tables.add_port("new", Some(OfPort(9)))),
        (1 | 2, _) => drop(tables.set_link(port, random.bool())),
        (3, _) => tables.configure_port(port, PortConfig::DOWN).unwrap(),
        (4..7, _) => tables.configure_port(port, PortConfig::default()).unwrap(),
        (7, _) => {
            let mode = ["normal", "drop", "nx-match"][random.usize(..3)];
            apply(tables, &format!("set-frags {mode}"), START);
        }
        _ => {}
    }
}

fn frame(random: &mut Rng) -> OwnedFrame {
    let packet = to(random.u128(..4)).with(EthDst, random.u128(..4));
    let mut frame = (packet
        .with(UdpDst, random.u128(..4))
        .with(InPort, random.u128(1..6)))
    .frame();
    if random.u8(..8) == 0 {
        // More fragments follow. The identification makes up for that in the checksum.
        frame.bytes[18..21].copy_from_slice(&[0xe0, 0x06, 0x20]);
    }
    frame
}

fn run(seed: u64, limits: Limits) {
    let random = &mut Rng::with_seed(seed);
    let groups = (1..4).map(|n| format!("group_id={n},type=all,bucket=2\n"));
    let mut master = tables(&String::from_iter(groups));
    let (mut bench, mut spare) = (
        Bench::with(master.clone(), limits),
        Arc::new(master.clone()),
    );
    let frames = Vec::from_iter((0..30).map(|_| frame(random)));
    for round in 0..40 {
        for _ in 0..if round == 0 { 50 } else { random.u8(1..3) } {
            apply(&mut master, &change(random), START);
        }
        change_rest(random, &mut master);
        Arc::make_mut(&mut spare).catch_up_with(&master);
        spare = bench.switch.install(spare);
        bench.let_pass([0, 0, 300][random.usize(..3)]);
        let mut fresh = Bench::with(master.clone(), SMALL);
        for frame in frames.iter().filter(|_| random.bool()) {
            let [got, expected] = [&mut bench, &mut fresh].map(|it| it.run_passes(frame.clone()));
            assert_eq!(
                (got.frames, got.drops),
                (expected.frames, expected.drops),
                "round {round}"
            );
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded(24))]

    #[test]
    fn no_frame_gets_a_stale_action(seed: u64) {
        run(seed, SMALL);
    }

    #[test]
    fn nor_does_one_in_caches_that_overflow(seed: u64, megaflows in 4..40usize, masks in 0..6usize) {
        run(seed, Limits { megaflows, masks, ..SMALL });
    }
}
