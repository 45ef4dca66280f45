//! `weir cache-sim`: plays a trace through the lookup cache, under each policy, size and delay.

mod flags;
mod input;
mod plot;
mod report;
mod sweep;

use std::process::ExitCode;

use anyhow::{Context, Result, anyhow};
use weir_delayed::Ticks;
use weir_delayed::simulator::{Algorithm, Setup, Trace, Unsolved, check_size, simulate};
use weir_runtime::progress;

pub use self::flags::Flags;
use self::sweep::{Point, Sweep};
use crate::flags::exit_for_conflict;

pub fn execute(flags: Flags) -> Result<ExitCode> {
    let unit = flags
        .unit()
        .unwrap_or_else(|error| exit_for_conflict(error));
    let trace = input::read(&flags, unit)?;
    let concurrent = trace.concurrent_keys();
    tracing::info!(
        "{} requests for {} keys, of which at most {concurrent} are in use at once",
        trace.len(),
        trace.keys()
    );

    let sizes = distinct(flags.sizes.iter().map(|size| size.keys(concurrent)));
    let delays = distinct(flags.delays.iter().map(|delay| delay.steps));
    let policies = distinct(flags.policies.iter().copied());
    let grid: Vec<_> = sizes
        .iter()
        .flat_map(|&size| delays.iter().map(move |&z| (size, z)))
        .collect();
    let points = run(&trace, &grid, &policies, &flags).map_err(with_advice)?;

    let sweep = Sweep {
        policies,
        points,
        requests: trace.len(),
        unit,
    };
    let is_sweep = flags.sizes.len() * flags.delays.len() > 1;
    super::print(&if flags.json {
        report::json(&sweep, is_sweep)
    } else {
        report::table(&sweep)
    })?;
    if let Some(path) = &flags.svg {
        std::fs::write(path, plot::svg(&sweep)?)
            .with_context(|| format!("--svg: cannot write {}", path.display()))?;
    }
    Ok(ExitCode::SUCCESS)
}

/// A trace that is too large for any point is refused before time is spent on the others.
fn run(
    trace: &Trace,
    grid: &[(usize, Ticks)],
    policies: &[Algorithm],
    flags: &Flags,
) -> Result<Vec<Point>, Unsolved> {
    let setup = |size, z| {
        let mut setup = Setup::new(size, z);
        (setup.history, setup.time_limit) = (flags.history.unwrap_or(usize::MAX), flags.time_limit);
        setup
    };
    for &(size, z) in grid {
        policies
            .iter()
            .try_for_each(|&policy| check_size(trace, policy, setup(size, z)))?;
    }
    let bar = progress::bar("simulating".into(), "{msg} {wide_bar} {pos}/{len}");
    bar.set_length((grid.len() * policies.len()) as u64);
    let point = |&(size, z): &(usize, Ticks)| {
        let outcomes = policies
            .iter()
            .map(|&policy| simulate(trace, policy, setup(size, z)))
            .inspect(|_| bar.inc(1));
        Ok(Point {
            size,
            z,
            outcomes: outcomes.collect::<Result<_, _>>()?,
        })
    };
    grid.iter().map(point).collect()
}

fn with_advice(unsolved: Unsolved) -> anyhow::Error {
    match unsolved {
        Unsolved::TooLarge { fitting } => anyhow!(
            "{unsolved}; use --requests {fitting}, or --policy belady-ad, which comes close"
        ),
        Unsolved::OutOfTime(_) => {
            anyhow!("{unsolved}; raise --time-limit, or take less of the trace with --requests")
        }
        Unsolved::Solver(_) => unsolved.into(),
    }
}

fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}
