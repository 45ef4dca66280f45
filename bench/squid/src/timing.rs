//! Times contestants in turns, so that a slow spell of the machine falls on all of them.

use std::time::Instant;

/// Enough to tell apart contestants that differ severalfold.
pub const FEW_ROUNDS: usize = 5;

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Each contestant's median rate in millions of `items` a second, and what it last returned.
pub fn race<T, const N: usize>(
    items: usize,
    rounds: usize,
    contestants: [&dyn Fn() -> T; N],
) -> [(f64, T); N] {
    let mut rates = [(); N].map(|()| Vec::new());
    let mut round = || -> [T; N] {
        std::array::from_fn(|place| {
            let started = Instant::now();
            let result = std::hint::black_box(contestants[place]());
            rates[place].push(items as f64 / started.elapsed().as_secs_f64() / 1e6);
            result
        })
    };
    (1..rounds).for_each(|_| _ = round());
    let results = round();
    let mut rates = rates.into_iter().map(median);
    results.map(|result| (rates.next().unwrap_or_default(), result))
}
