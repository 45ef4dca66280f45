//! The table against a list, and the shortcut against the whole procedure.

use fastrand::Rng;
use weir_conntrack::*;
use weir_packet::DropReason;
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::{ACK, FIN, RST, SYN};

use crate::rig::*;

struct Known {
    original: Tuple,
    is_answered: bool,
    mark: u32,
}

/// The table is so small that its buckets overflow, and its slots are used again and again.
#[test]
fn a_full_table_behaves_as_a_list_in_order_of_age() {
    for seed in 0..12 {
        let (mut random, limit) = (Rng::with_seed(seed), 7 + seed as usize % 3 * 8);
        let mut rig = Rig::with(|config| {
            (config.limit, config.default_zone_limit) = (limit as u32, Some(10))
        });
        let mut list = Vec::<Known>::new();
        for _ in 0..3000 {
            let mut end = || {
                at(&format!(
                    "{}:{}",
                    ["10.0.0.1", "[fd00::1]"][seed as usize % 2],
                    random.u8(1..6)
                ))
            };
            let (ends, zone) = (Builder::new(end(), end()), random.u16(..3));
            let tuple = Tuple::new(zone, 17, ends.src, ends.dst);
            let place = list
                .iter()
                .position(|it| [it.original, it.original.reversed()].contains(&tuple));
            if random.u8(..8) == 0 {
                assert_eq!(
                    rig.table().flush_tuple(&tuple),
                    place.map(|it| list.remove(it)).is_some()
                );
                continue;
            }
            let mark = Masked {
                value: random.u32(..),
                mask: random.u32(..),
            };
            let seen = rig.ct(
                &ends.udp(b""),
                &Request {
                    zone,
                    mark,
                    ..commit()
                },
            );
            let Some(known) = place.map(|it| &mut list[it]) else {
                let outcome = make_room(&mut list, zone, limit);
                assert_eq!(
                    seen.outcome,
                    outcome.map_or_else(Outcome::Drop, |()| Outcome::Pass)
                );
                list.extend(outcome.map(|()| Known {
                    original: tuple,
                    is_answered: false,
                    mark: mark.over(0),
                }));
                continue;
            };
            let is_reply = known.original != tuple;
            known.is_answered |= is_reply;
            known.mark = mark.over(known.mark);
            let state =
                ["new", "est", "est|rpl"][usize::from(known.is_answered) + usize::from(is_reply)];
            assert_eq!((&*seen.state(), seen.tracked.mark), (state, known.mark));
        }
        assert_eq!(rig.connections().len(), list.len());
    }
}

fn make_room(list: &mut Vec<Known>, zone: u16, limit: usize) -> Result<(), DropReason> {
    let is_here = |it: &Known| it.original.zone() == zone;
    if list.iter().filter(|it| is_here(it)).count() == 10 {
        list.remove(
            list.iter()
                .position(|it| is_here(it) && !it.is_answered)
                .ok_or(DropReason::ZoneFull)?,
        );
    }
    if list.len() == limit {
        list.remove(
            list.iter()
                .position(|it| !it.is_answered)
                .ok_or(DropReason::ConntrackFull)?,
        );
    }
    Ok(())
}

/// A dry tracker never takes the shortcut.
#[test]
fn the_shortcut_gives_what_the_whole_procedure_does() {
    let ([client, public, server, _], mut random) = (FAMILIES[0], Rng::with_seed(1));
    let snat = translate(Nat::Src(NatRange {
        ports: Some((9, 9)),
        ..range(public)
    }));
    let ends = [from(client, server), from(server, "203.0.113.200:9")];
    let mut established = 0;
    for _ in 0..200 {
        let mut rig = Rig::new();
        let mut dry = Rig {
            tracker: Tracker::dry(rig.table().clone()),
            seconds: START,
        };
        let mut next = [random.u32(..), random.u32(..)];
        rig.ct(&ends[0].udp(b""), &snat);
        rig.ct(&ends[0].tcp(next[0].wrapping_sub(1), 0, SYN, b""), &snat);
        rig.ct(
            &ends[1].tcp(next[1].wrapping_sub(1), next[0], SYN | ACK, b""),
            &snat,
        );
        for _ in 0..100 {
            let (side, data) = (
                random.usize(..2),
                Vec::from_iter((0..random.u8(..9)).map(|_| random.u8(..))),
            );
            let mut stray = || {
                random.u32(..) >> random.u32(8..32)
                    & 0u32.wrapping_sub(u32::from(random.u8(..8) == 0))
            };
            let (seq, ack) = (
                next[side].wrapping_add(stray()),
                next[1 - side].wrapping_sub(stray()),
            );
            let flags = *[FIN | ACK, RST, 0].get(random.usize(..100)).unwrap_or(&ACK);
            let mut frame = if random.bool() {
                ends[side].udp(&data)
            } else {
                ends[side].tcp(seq, ack, flags, &data)
            };
            next[side] = next[side].wrapping_add(data.len() as u32);
            if random.u8(..10) == 0 {
                let place = random.usize(14..frame.len());
                frame[place] ^= 1 << random.u8(..8);
            }
            let request = *random.choice(&[lookup(), Request::default()]).unwrap();
            let expected = dry.ct(&frame, &request);
            established += usize::from(expected.tracked.state.has(CtState::EST));
            assert_eq!(rig.ct(&frame, &request), expected);
        }
    }
    assert!(established > 10_000);
}
