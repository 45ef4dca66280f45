//! HFFS against a sorted map, and the surge queue against plain lists of jobs.

mod device;

use std::collections::{BTreeMap, VecDeque};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use weir_measure::Cycles;
use weir_surge::{Discipline, End, Hffs, Limits, Rank, RankQueue, Size, Surge, Tag};

use self::device::Device;

const LIMITS: Limits = Limits {
    jobs: 16,
    bytes: 12_000,
};

#[derive(Clone, Debug)]
enum Step {
    Admit(u64, Size),
    Finish,
    Pause(Cycles),
    Exchange,
}

fn sizes() -> impl Strategy<Value = Size> {
    (6..20u32, 64..128u64, 60..1500u32).prop_map(|(scale, cycles, bytes)| Size {
        cycles: Cycles(cycles << scale >> 6),
        bytes,
    })
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let step = prop_oneof![
        5 => (0..12u64, sizes()).prop_map(|(connection, size)| Step::Admit(connection, size)),
        3 => Just(Step::Finish),
        1 => sizes().prop_map(|size| Step::Pause(size.cycles)),
        2 => Just(Step::Exchange),
    ];
    vec(step, 0..300)
}

/// Runs the steps and drains the queue, holding it to a list of waiting jobs for each connection.
fn check_against_lists(mut surge: Surge<(u64, usize)>, steps: &[Step]) {
    let mut lists = vec![VecDeque::new(); 12];
    let drain = [Step::Finish, Step::Exchange]
        .into_iter()
        .cycle()
        .take(4000);
    for (number, step) in steps.iter().cloned().chain(drain).enumerate() {
        match step {
            Step::Admit(connection, size) => {
                match surge.admit(connection, (connection, number), size) {
                    Ok(()) => lists[connection as usize].push_back(number),
                    Err(_) => assert!(
                        surge.len() > LIMITS.bytes as usize / 1500,
                        "refused with room to spare"
                    ),
                }
            }
            Step::Finish => {
                if let Some((connection, number)) = surge.serve().map(|turn| turn.finish()) {
                    assert_eq!(
                        lists[connection as usize].pop_front(),
                        Some(number),
                        "out of order"
                    );
                }
            }
            Step::Pause(estimate) => surge
                .serve()
                .into_iter()
                .for_each(|turn| turn.pause(estimate)),
            Step::Exchange => surge.exchange(Default::default()),
        }
        while let Some((connection, number)) = surge.shed() {
            lists[connection as usize].retain(|&waiting| waiting != number);
        }
        assert_eq!(surge.len(), lists.iter().map(VecDeque::len).sum::<usize>());
        assert!(surge.len() <= LIMITS.ceiling().jobs);
        assert!(
            (0..12)
                .all(|connection| lists[connection].is_empty() || surge.holds(connection as u64))
        );
    }
    assert!(surge.is_empty(), "jobs were left waiting");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 100, ..ProptestConfig::default() })]

    #[test]
    fn hffs_equals_a_sorted_map(spread in 1..=4096u16, operations in vec((0..4, any::<u16>()), 0..2000)) {
        let (mut queue, mut model) = (Hffs::new(operations.len()), BTreeMap::new());
        for (tag, (operation, number)) in (0..).zip(operations) {
            match operation {
                0 => prop_assert_eq!(queue.extract(End::Min).map(|(_, tag)| tag), model.pop_first().map(|(_, tag)| tag)),
                1 => prop_assert_eq!(queue.extract(End::Max).map(|(_, tag)| tag), model.pop_last().map(|(_, tag)| tag)),
                _ => {
                    queue.push(Rank::new(number % spread), Tag(tag));
                    model.insert((number % spread, tag), Tag(tag));
                }
            }
        }
    }

    #[test]
    fn every_job_comes_out_once_and_in_its_connections_order(steps in steps(), discipline in 0..4usize) {
        let discipline = Discipline::ALL[discipline];
        check_against_lists(Surge::new(discipline, LIMITS), &steps);
        check_against_lists(Surge::on(Box::new(Device::new(32)), discipline, LIMITS), &steps);
    }

    #[test]
    fn jobs_that_are_shed_in_order_never_pass_one_of_their_connection(steps in steps(), discipline in 0..4usize) {
        let device = Device::new(32);
        let mut surge = Surge::on(Box::new(device), Discipline::ALL[discipline], LIMITS);
        surge.shed_in_order();
        let mut out = Vec::new();
        for (number, step) in steps.into_iter().enumerate() {
            match step {
                Step::Admit(connection, size) => out.extend(surge.admit(connection, (connection, number), size).err()),
                Step::Finish => out.extend(surge.serve().map(|turn| turn.finish())),
                Step::Pause(estimate) => surge.serve().into_iter().for_each(|turn| turn.pause(estimate)),
                Step::Exchange => surge.exchange(Default::default()),
            }
            out.extend(std::iter::from_fn(|| surge.shed()));
            prop_assert!(surge.len() <= LIMITS.ceiling().jobs);
        }
        out.sort_by_key(|&(connection, _)| connection);
        prop_assert!(out.is_sorted());
    }

    #[test]
    fn wsjf_serves_the_cheapest_bytes_and_sheds_the_costliest(sizes in vec(sizes(), 1..40)) {
        let mut surge = Surge::new(Discipline::Wsjf, Limits { jobs: 16, bytes: u64::MAX / 2 });
        let mut model = Vec::new();
        for (connection, size) in (0..).zip(sizes) {
            let rank = Rank::of(size.cycles, size.bytes.into());
            surge.admit(connection, rank, size).unwrap();
            model.push(rank);
            model.sort();
            prop_assert_eq!(surge.shed(), (model.len() > 16).then(|| model.remove(16)));
        }
        let served: Vec<_> = std::iter::from_fn(|| surge.serve().map(|turn| turn.finish())).collect();
        prop_assert_eq!(served, model);
    }
}

fn queue_of(discipline: Discipline, jobs: &[(u64, u64, u32)]) -> Surge<usize> {
    let mut surge = Surge::new(discipline, LIMITS);
    for (number, &(connection, cycles, bytes)) in jobs.iter().enumerate() {
        surge
            .admit(
                connection,
                number,
                Size {
                    cycles: Cycles(cycles),
                    bytes,
                },
            )
            .unwrap();
    }
    surge
}

fn order(mut surge: Surge<usize>) -> Vec<usize> {
    std::iter::from_fn(|| surge.serve().map(|turn| turn.finish())).collect()
}

#[test]
fn each_scheduler_has_its_own_order() {
    let jobs = [(1, 100_000, 100), (2, 3000, 1500), (3, 1000, 60)];
    let orders = Discipline::ALL.map(|discipline| order(queue_of(discipline, &jobs)));
    assert_eq!(orders, [[1, 2, 0], [2, 1, 0], [1, 2, 0], [0, 1, 2]]);
}

#[test]
fn a_connection_is_ranked_by_all_its_jobs_and_not_by_its_first() {
    let jobs = [
        (1, 6000, 60),
        (2, 15_000, 1500),
        (1, 1500, 1500),
        (1, 1500, 1500),
    ];
    assert_eq!(order(queue_of(Discipline::Wsjf, &jobs)), [0, 2, 3, 1]);
}

#[test]
fn a_job_that_turns_out_costly_waits_behind_the_others() {
    let mut surge = queue_of(Discipline::Wsjf, &[(1, 100, 100), (2, 500, 100)]);
    surge.serve().unwrap().pause(Cycles(1_000_000));
    assert_eq!(order(surge), [1, 0]);
}

#[test]
fn a_costly_job_at_the_front_is_shed_before_the_cheap_ones_behind_it() {
    let jobs: Vec<_> = (0..17)
        .map(|number| (1, if number == 0 { 1_000_000 } else { 100 }, 100))
        .collect();
    assert_eq!(queue_of(Discipline::Wsjf, &jobs).shed(), Some(0));
    assert_eq!(queue_of(Discipline::Fcfs, &jobs).shed(), Some(16));
}

#[test]
fn a_cutoff_keeps_costly_flow_queues_waiting_under_wsjf_alone() {
    for (discipline, served) in [(Discipline::Wsjf, &[1][..]), (Discipline::Sjf, &[1, 0])] {
        let mut surge = queue_of(discipline, &[(0, 9000, 100), (1, 1000, 100)]);
        let cutoff = Rank::of(Cycles(20), 1);
        let next = || Some(surge.serve_up_to(cutoff)?.finish());
        assert_eq!(std::iter::from_fn(next).collect::<Vec<_>>(), served);
        assert_eq!(order(surge).len(), 2 - served.len());
    }
}
