//! The mean wait of a request under each policy, and what MAD takes off it.

use std::path::PathBuf;

use anyhow::Result;
use weir_delayed::Policy;
use weir_delayed::simulator::{Algorithm, Setup, Trace, simulate};
use weir_reputation::HomeNet;
use weir_rules::Variables;

use crate::link;

const DELAYS_MS: [u64; 5] = [1, 3, 10, 30, 100];
/// Each policy without the aggregate delay, and with it.
const PAIRS: [[Algorithm; 2]; 4] = [
    [
        Algorithm::Online(Policy::Lru),
        Algorithm::Online(Policy::LruMad),
    ],
    [
        Algorithm::Online(Policy::Arc),
        Algorithm::Online(Policy::ArcMad),
    ],
    [
        Algorithm::Online(Policy::Lhd),
        Algorithm::Online(Policy::LhdMad),
    ],
    [Algorithm::Belady, Algorithm::BeladyAd],
];

#[derive(clap::Args)]
pub struct Flags {
    /// Captures, or folders of them
    #[arg(long, required = true, num_args = 1..)]
    captures: Vec<PathBuf>,

    /// Cache sizes, in percent of the most keys in use at once. The paper's is 5
    #[arg(long, value_delimiter = ',', default_value = "5,25,100")]
    sizes: Vec<usize>,

    /// How many links are made, each with other starting times, and averaged
    #[arg(long, default_value = "3", value_parser = clap::value_parser!(u64).range(1..))]
    repeats: u64,
}

pub fn run(flags: &Flags) -> Result<()> {
    let (captures, home) = (
        link::read(&flags.captures)?,
        HomeNet::new(&Variables::default()),
    );
    println!(
        "{} captures on one link. Mean wait of a request in ms, without and with the aggregate delay.",
        captures.len()
    );
    println!("The paper's simulation of an IDS's lookups has MAD cut the wait by 10 to 35%.");
    let seeds = || 1..=flags.repeats;
    let remote: Vec<_> = seeds()
        .map(|seed| link::trace(&captures, seed, |flow| home.remote_ends(flow)))
        .collect();
    table(
        "remote addresses, as weir looks them up",
        &remote,
        &flags.sizes,
    )?;
    let connections: Vec<_> = seeds()
        .map(|seed| link::trace(&captures, seed, |flow| [Some(flow.both_ways()), None]))
        .collect();
    table("connections, as in the paper", &connections, &flags.sizes)
}

fn table(keys: &str, traces: &[Trace], sizes: &[usize]) -> Result<()> {
    let concurrent = traces.iter().map(Trace::concurrent_keys).sum::<usize>() / traces.len();
    println!(
        "\nBy {keys}: {} requests, {} keys, {concurrent} in use at once",
        traces[0].len(),
        traces[0].keys()
    );
    if traces[0].is_empty() {
        return Ok(());
    }
    let headings =
        PAIRS.map(|[base, aware]| format!("{:>9}{:>10}{:>8}", base.name(), aware.name(), "change"));
    println!("{:>6}{:>8}{}", "size", "delay", headings.concat());
    for size in sizes
        .iter()
        .map(|percent| (concurrent * percent / 100).max(1))
    {
        for delay in DELAYS_MS {
            print!("{size:>6}{delay:>5} ms");
            for [base, aware] in PAIRS {
                let (base, aware) = (
                    mean_wait(traces, base, size, delay)?,
                    mean_wait(traces, aware, size, delay)?,
                );
                print!(
                    "{base:>9.3}{aware:>10.3}{:>+7.1}%",
                    100.0 * (aware / base - 1.0)
                );
            }
            println!();
        }
    }
    Ok(())
}

fn mean_wait(traces: &[Trace], algorithm: Algorithm, size: usize, delay_ms: u64) -> Result<f64> {
    let mut setup = Setup::new(size, delay_ms * 1000);
    // As in the appliance.
    setup.history = size;
    let (mut micros, mut requests) = (0, 0);
    for trace in traces {
        micros += simulate(trace, algorithm, setup)?.total_latency;
        requests += trace.len();
    }
    Ok(micros as f64 / requests as f64 / 1000.0)
}
