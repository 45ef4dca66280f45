//! Several workers on one table.

use std::sync::Barrier;
use std::thread;

use weir_conntrack::*;
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::{ACK, SYN};

use crate::rig::*;

#[test]
fn an_established_packet_allocates_nothing_whatever_its_hint() {
    for [client, public, server, _] in FAMILIES {
        let (mut rig, out, back) = (Rig::new(), from(client, server), from(server, public));
        for frame in [
            out.udp(b""),
            back.udp(b""),
            out.tcp(0, 0, SYN, b""),
            back.tcp(0, 1, SYN | ACK, b""),
            out.tcp(1, 1, ACK, b""),
        ] {
            rig.ct(&frame, &translate(Nat::Src(range(public))));
        }
        let (frames, now) = ([back.udp(b"a"), back.tcp(1, 1, ACK, b"a")], rig.now());
        let tracker = &mut rig.tracker;
        let hints = frames
            .each_ref()
            .map(|it| tracker.prefetch_entry(tracker.prefetch_bucket(ip(it), 0)));
        assert_ne!(hints, [Hint::default(); 2]);
        for (mut frame, hint) in frames
            .into_iter()
            .flat_map(|frame| hints.map(|hint| (frame.clone(), hint)))
        {
            let (packet, mut tracked) = (
                Packet {
                    hint,
                    ..Packet::new(&mut frame[14..])
                },
                Tracked::default(),
            );
            let track = || {
                assert_eq!(
                    tracker.track(packet, &lookup(), now, &mut tracked),
                    Outcome::Pass
                )
            };
            assert_eq!(allocation_counter::measure(track).count_total, 0);
            assert_eq!(tracked.state.to_string(), "est|rpl|trk|dnat");
        }
    }
}

/// Each connection's mark and both halves of its label are always written together, and name its port.
#[test]
fn workers_that_commit_relabel_and_evict_at_once_never_see_a_mixed_entry() {
    let (rig, start) = (Rig::with(|config| config.limit = 8), Barrier::new(3));
    let work = |seed| {
        let (mut rig, mut random) = (Rig::on(rig.table().clone()), fastrand::Rng::with_seed(seed));
        start.wait();
        for _ in 0..30_000 {
            let port = random.u16(1..16);
            let ends = Builder::new(([10, 0, 0, 1], port), ([10, 0, 0, 2], 80));
            let value = random.u32(..) << 16 | u32::from(port);
            let wide = |value: u32| u128::from(value) << 64 | u128::from(value);
            let (mark, label) = (
                Masked { value, mask: !0 },
                Masked {
                    value: wide(value),
                    mask: !0,
                },
            );
            let Tracked {
                handle,
                mark,
                label,
                ..
            } = match random.u8(..8) {
                0..3 => {
                    rig.ct(
                        &ends.udp(b""),
                        &Request {
                            mark,
                            label,
                            ..commit()
                        },
                    )
                    .tracked
                }
                3..7 => rig.ct(&ends.reversed().udp(b""), &lookup()).tracked,
                _ => {
                    rig.table()
                        .flush_tuple(&Tuple::new(0, 17, ends.src, ends.dst));
                    continue;
                }
            };
            assert!(handle.is_none() || mark as u16 == port && label == wide(mark));
        }
    };
    thread::scope(|scope| (0..3).for_each(|seed| drop(scope.spawn(move || work(seed)))));
    let left = rig.metric("committed_total", &[]) - rig.metric("removed_total", &[]);
    assert_eq!(
        [
            rig.metric("connections", &[]),
            rig.connections().len() as u64
        ],
        [left; 2]
    );
}
