//! The BLP paper's microbenchmark: every design is warmed and then fed the same keys.

use std::time::Instant;

use fastrand::Rng;
use weir_switch::{MAX_BURST, MicroflowCache};

use crate::designs::{Cache, Design, Table};

const LOADS: [f64; 6] = [0.5, 0.75, 0.95, 1.25, 1.5, 2.0];
const DESIGNS: [(&str, Design); 4] = [
    ("4-way", Design::FourWay),
    ("8-way", Design::EightWay),
    ("cuckoo-lite", Design::CuckooLite),
    ("BLP", Design::Blp),
];
/// The lookups of a pass, for each entry of the cache.
const LOOKUPS_EACH: usize = 4;

#[derive(clap::Args)]
pub struct Flags {
    /// The entries of each cache, at four bytes each; a power of two
    #[arg(long, default_value_t = 1 << 20)]
    entries: usize,
    /// The passes that warm a cache, each of fresh draws
    #[arg(long, default_value_t = 8)]
    warm_passes: usize,
    /// The passes that are timed
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..))]
    repeats: u8,
}

/// One design at one load.
struct Contestant {
    name: String,
    cache: Box<dyn Cache>,
    /// Of each pass: the share that hit, and the millions of lookups a second.
    passes: Vec<(f64, f64)>,
}

impl Contestant {
    fn all(entries: usize) -> Vec<Self> {
        let new = |name, cache| Self {
            name,
            cache,
            passes: Vec::new(),
        };
        let rivals = DESIGNS.into_iter().flat_map(|(name, design)| {
            [("", false), (" + bubble", true)].map(|(suffix, bubbles)| {
                let table: Box<dyn Cache> = Box::new(Table::new(design, bubbles, entries));
                new(format!("{name}{suffix}"), table)
            })
        });
        let ours = new("weir".into(), Box::new(MicroflowCache::new(entries)));
        rivals.chain([ours]).collect()
    }

    /// A miss is followed by an insertion, which is timed too.
    fn pass(&mut self, hashes: &[u64]) {
        let (started, mut misses, mut values) = (Instant::now(), 0, [None; MAX_BURST]);
        for burst in hashes.chunks(MAX_BURST) {
            self.cache.look_up(burst, &mut values);
            for (&hash, value) in burst.iter().zip(values) {
                let right = (hash >> 32) as u16;
                if value != Some(right) {
                    self.cache.insert(hash, right);
                    misses += 1;
                }
            }
        }
        let lookups = hashes.len() as f64;
        let rate = lookups / started.elapsed().as_secs_f64() / 1e6;
        self.passes.push((1.0 - f64::from(misses) / lookups, rate));
    }

    /// The hit rate of the last `timed` passes, and their median, least and greatest lookup rates.
    fn result(&self, timed: usize) -> String {
        let mut passes = self.passes[self.passes.len() - timed..].to_vec();
        passes.sort_by(|a, b| a.1.total_cmp(&b.1));
        let hits = 100.0 * passes.iter().map(|pass| pass.0).sum::<f64>() / timed as f64;
        let [median, least, most] = [timed / 2, 0, timed - 1].map(|at| passes[at].1);
        format!("{hits:5.1}% hits, {median:4.0} M lookups a second ({least:.0} to {most:.0})")
    }
}

/// The hashes of `count` draws from `keys` keys, of which the n-th has a weight of 1 / n^`skew`.
///
/// The weights' sum is taken as an integral, which can be inverted.
fn draw(random: &mut Rng, keys: f64, skew: f64, count: usize) -> Vec<u64> {
    let [first, last] = [0.5, keys + 0.5].map(|end| end.powf(1.0 - skew));
    let hash = |_| {
        let key = (first + random.f64() * (last - first)).powf(1.0 / (1.0 - skew));
        Rng::with_seed(key.round() as u64).u64(..)
    };
    (0..count).map(hash).collect()
}

pub fn compare(flags: &Flags) {
    let (mut random, timed) = (Rng::with_seed(1), usize::from(flags.repeats));
    for (workload, skew) in [("uniform", 0.0), ("Zipf 0.99", 0.99)] {
        for load in LOADS {
            let (mut contestants, keys) =
                (Contestant::all(flags.entries), flags.entries as f64 * load);
            for _ in 0..flags.warm_passes + timed {
                let hashes = draw(&mut random, keys, skew, LOOKUPS_EACH * flags.entries);
                contestants.iter_mut().for_each(|each| each.pass(&hashes));
            }
            println!("{workload}, load {load}:");
            for contestant in &contestants {
                println!("  {:21} {}", contestant.name, contestant.result(timed));
            }
        }
    }
}
