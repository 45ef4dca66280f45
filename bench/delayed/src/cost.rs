//! The time that a request takes, evictions included, as the cache grows a thousandfold.
//!
//! Memory gets slower as a cache outgrows the processor's, so each policy is shown against LRU of
//! the same size. A policy that searched the whole cache would fall a thousand times behind.

use std::time::Instant;

use weir_delayed::Policy;
use weir_delayed::simulator::{Algorithm, Setup, Trace, simulate};

const SIZES: [usize; 3] = [256, 16_384, 262_144];
const REQUESTS: usize = 4_000_000;
const Z: u64 = 1000;

pub fn run() {
    println!("Nanoseconds for a request, and times LRU's, with four keys for each place");
    println!(
        "{:>8}{}",
        "size",
        Policy::ALL
            .map(|policy| format!("{:>13}", policy.name()))
            .concat()
    );
    for size in SIZES {
        let trace = bursts(4 * size);
        let nanos = Policy::ALL.map(|policy| {
            let mut setup = Setup::new(size, Z);
            setup.history = size;
            let started = Instant::now();
            std::hint::black_box(simulate(&trace, Algorithm::Online(policy), setup)).ok();
            started.elapsed().as_nanos() as f64 / REQUESTS as f64
        });
        println!(
            "{size:>8}{}",
            nanos
                .map(|own| format!("{own:>7.0}{:>5.1}x", own / nanos[0]))
                .concat()
        );
    }
}

/// Keys of skewed popularity, each of which comes in bursts of its own length.
fn bursts(keys: usize) -> Trace {
    let mut random = fastrand::Rng::with_seed(1);
    let bursts = std::iter::repeat_with(|| {
        let key = (random.f64().powi(2) * keys as f64) as usize;
        std::iter::repeat_n(Some(key), 1 << (key % 4))
    });
    Trace::from_steps(bursts.flatten().take(REQUESTS))
}
