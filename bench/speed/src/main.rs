//! The parts of the speed benchmarks that have to be fast themselves. The scripts beside this
//! folder do the rest.

#![forbid(unsafe_code)]

mod caches;
mod designs;
mod latency;

use clap::Parser;

/// Measures weir's speed.
#[derive(Parser)]
enum Command {
    /// Hit rate and lookup rate of four designs for a microflow cache, and of weir's
    Caches(caches::Flags),
    /// Sends a capture into one memif port of a running weir, and times its way out of another
    Latency(latency::Flags),
}

fn main() -> anyhow::Result<()> {
    match Command::parse() {
        Command::Caches(flags) => caches::compare(&flags),
        Command::Latency(flags) => latency::measure(&flags)?,
    }
    Ok(())
}
