//! The paper's section 4.1: the q largest of a stream of random numbers.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use anyhow::{Result, ensure};
use fastrand::Rng;
use weir_squid::QMax;

use crate::timing::{FEW_ROUNDS, race};

/// The length of a stream, in multiples of q. Of random values, a fifth then enter.
const LENGTH: usize = 20;
/// Short streams are repeated, with other values, up to this many.
const VALUES: usize = 20_000_000;
/// The two kinds of q-MAX are close, so they take more turns.
const MANY_ROUNDS: usize = 31;
/// Each γ, and the least and the most speed-up over exact selection in the paper's table 2.
const GAMMAS: [(f64, &str); 3] = [(0.05, "2.1-2.5"), (0.25, "1.6-2.0"), (1.0, "1.1-1.5")];

/// Each contestant returns the sum of the q largest, which must agree.
fn sum(values: impl Iterator<Item = u64>) -> u64 {
    values.fold(0, u64::wrapping_add)
}

fn sampled(values: &[u64], q: usize, gamma: f64) -> u64 {
    let mut largest = QMax::new(q, gamma, 1);
    largest.add(values.iter().copied().zip(0u64..));
    sum(largest.largest().iter().map(|entry| entry.0))
}

/// The earlier q-MAX, on the standard library's selection. It appends just as SQUID does.
fn exact(values: &[u64], q: usize, gamma: f64) -> u64 {
    let mut entries = vec![(0, 0); q + (q as f64 * gamma) as usize];
    let select = |entries: &mut [(u64, u64)]| {
        let (_, least, _) = entries.select_nth_unstable_by_key(q - 1, |entry| Reverse(entry.0));
        least.0
    };
    let (mut held, mut floor) = (0, 0);
    for offer in values.iter().copied().zip(0..) {
        entries[held] = offer;
        held += usize::from(offer.0 > floor);
        if held == entries.len() {
            (held, floor) = (q, select(&mut entries));
        }
    }
    select(&mut entries[..held]);
    sum(entries[..q].iter().map(|entry| entry.0))
}

fn heap(values: &[u64], q: usize) -> u64 {
    let mut entries = values.iter().copied().zip(0u64..).map(Reverse);
    let mut heap = BinaryHeap::from_iter(entries.by_ref().take(q));
    for entry in entries {
        if let Some(mut least) = heap.peek_mut().filter(|least| entry.0.0 > least.0.0) {
            *least = entry;
        }
    }
    sum(heap.iter().map(|entry| entry.0.0))
}

pub fn compare() -> Result<()> {
    let mut rng = Rng::with_seed(1);
    let values = Vec::from_iter((0..VALUES).map(|_| rng.u64(1..)));
    println!("Millions of values a second, in streams of {LENGTH} q random values");
    println!("        q  gamma    SQUID    exact     heap  x heap  x exact    paper");
    for q in [10_000, 100_000, 1_000_000] {
        let each = |run: &dyn Fn(&[u64]) -> u64| sum(values.chunks(LENGTH * q).map(run));
        for (gamma, paper) in GAMMAS {
            let squid = || each(&|stream| sampled(stream, q, gamma));
            let [ours, exact] = race(
                VALUES,
                MANY_ROUNDS,
                [&squid, &|| each(&|stream| exact(stream, q, gamma))],
            );
            let [again, heap] = race(
                VALUES,
                FEW_ROUNDS,
                [&squid, &|| each(&|stream| heap(stream, q))],
            );
            ensure!(ours.1 == heap.1 && exact.1 == heap.1, "the answers differ");
            let [ours, exact, again, heap] = [ours.0, exact.0, again.0, heap.0];
            println!(
                "{q:9} {gamma:6} {ours:8.0} {exact:8.0} {heap:8.0} {:7.1} {:8.2} {paper:>8}",
                again / heap,
                ours / exact
            );
        }
    }
    Ok(())
}
