//! Jobs that leave out of rank, against a plain list, in software and in a device.

mod device;

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use weir_measure::{Cycles, Timestamp};
use weir_surge::{Discipline, Limits, Size, Surge};

use self::device::Device;

const LIMITS: Limits = Limits {
    jobs: 16,
    bytes: 1 << 20,
};
const DEADLINE: Duration = Duration::from_secs(10);

fn queues<J>() -> [Surge<J>; 2] {
    let device = Box::new(Device::new(32));
    [
        Surge::new(Discipline::Wsjf, LIMITS),
        Surge::on(device, Discipline::Wsjf, LIMITS),
    ]
}

fn size(cycles: u64) -> Size {
    Size {
        cycles: Cycles(cycles),
        bytes: 100,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Job {
    connection: u64,
    number: usize,
    since: Timestamp,
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 200, ..ProptestConfig::default() })]

    #[test]
    fn jobs_leave_once_in_order_and_by_their_deadline(steps in vec((0..12, 0..24u64, 6..20u32), 0..600)) {
        for mut surge in queues() {
            let (mut waiting, mut now) = (Vec::<Job>::new(), Timestamp::default());
            for (number, &(step, connection, scale)) in steps.iter().enumerate() {
                let mut served = None;
                match step {
                    0..=4 => {
                        let job = Job { connection, number, since: now };
                        waiting.extend(surge.admit(connection, job, size(1 << scale)).ok().map(|()| job));
                    }
                    5 => served = surge.serve().map(|turn| turn.finish()),
                    6 | 7 => served = surge.serve_longest_waiting(Duration::ZERO).map(|turn| turn.finish()),
                    8 => surge.serve_longest_waiting(Duration::ZERO).into_iter().for_each(|turn| turn.pause(Cycles(1 << scale))),
                    _ => {
                        now = now + Duration::from_secs(connection / 4);
                        surge.exchange(now);
                        let late = waiting.extract_if(.., |job| now.since(job.since) > DEADLINE);
                        prop_assert_eq!(Vec::from_iter(std::iter::from_fn(|| surge.expire(DEADLINE))), Vec::from_iter(late));
                    }
                }
                if let Some(job) = served {
                    let first = waiting.iter().position(|it| it.connection == job.connection);
                    prop_assert_eq!(first.map(|at| waiting.remove(at)), Some(job));
                }
                while let Some(job) = surge.shed() {
                    waiting.retain(|&it| it != job);
                }
                prop_assert_eq!(surge.len(), waiting.len());
            }
            prop_assert_eq!(std::iter::from_fn(|| surge.drain()).count(), waiting.len());
        }
    }
}

#[test]
fn flow_queues_that_rank_never_serves_take_turns() {
    for mut surge in queues() {
        for connection in [1, 1, 1, 2, 3, 2] {
            surge
                .admit(connection, connection, size(1000 * connection))
                .unwrap();
        }
        assert!(
            surge
                .serve_longest_waiting(Duration::from_secs(1))
                .is_none()
        );
        let next = || Some(surge.serve_longest_waiting(Duration::ZERO)?.finish());
        assert_eq!(Vec::from_iter(std::iter::from_fn(next)), [1, 2, 3, 1, 2, 1]);
    }
}

/// Each job that leaves out of rank leaves an entry behind, between two that stay.
#[test]
fn the_rank_queue_does_not_fill_with_the_entries_of_jobs_that_have_left() {
    for mut surge in queues() {
        surge.admit(0, 0, size(10)).unwrap();
        surge.admit(1, 1, size(1_000_000)).unwrap();
        for connection in 2..1000 {
            surge.admit(connection, connection, size(1000)).unwrap();
            for estimate in [10, 1_000_000] {
                surge
                    .serve_longest_waiting(Duration::ZERO)
                    .unwrap()
                    .pause(Cycles(estimate));
            }
            assert_eq!(
                surge
                    .serve_longest_waiting(Duration::ZERO)
                    .unwrap()
                    .finish(),
                connection
            );
            surge.exchange(Timestamp::default());
            assert_eq!(surge.shed(), None);
        }
        assert_eq!(
            Vec::from_iter(std::iter::from_fn(|| surge.drain())).len(),
            2
        );
    }
}

#[test]
fn transfers_of_nearly_the_same_cost_take_turns_and_a_costly_one_does_not() {
    const COSTS: [u64; 4] = [10_000, 10_300, 11_000, 20_000];
    let limits = Limits { jobs: 64, ..LIMITS };
    let device = Box::new(Device::new(256));
    for mut surge in [
        Surge::new(Discipline::Wsjf, limits),
        Surge::on(device, Discipline::Wsjf, limits),
    ] {
        let send = |surge: &mut Surge<usize>, sender: usize| {
            let size = Size {
                cycles: Cycles(COSTS[sender]),
                bytes: 1500,
            };
            surge.admit(sender as u64, sender, size).unwrap();
        };
        (0..40).for_each(|number| send(&mut surge, number % 4));
        let mut served = [0_usize; 4];
        for millis in 0..3000 {
            surge.exchange(Timestamp::from_nanos(millis * 1_000_000));
            let by_rank = surge.serve().map(|turn| turn.finish());
            let shared = (millis % 32 == 0).then(|| surge.serve_longest_waiting(Duration::ZERO));
            for sender in by_rank
                .into_iter()
                .chain(shared.flatten().map(|turn| turn.finish()))
            {
                served[sender] += 1;
                send(&mut surge, sender);
            }
        }
        assert!(served[..3].iter().all(|&jobs| jobs > 400), "{served:?}");
        assert!(served[3] < served[0], "{served:?}");
    }
}
