//! Measures how long lookups make real traffic wait, with and without MAD, and what a policy costs.

#![forbid(unsafe_code)]

mod cost;
mod link;
mod waits;

use clap::Parser;

/// Measures how long lookups make real traffic wait, and what each policy costs.
#[derive(Parser)]
enum Command {
    /// Plays captures through the cache at resolver delays of 1 to 100 ms
    Waits(waits::Flags),
    /// Times a request under each policy, in caches from small to large
    Cost,
}

fn main() -> anyhow::Result<()> {
    match Command::parse() {
        Command::Waits(flags) => waits::run(&flags)?,
        Command::Cost => cost::run(),
    }
    Ok(())
}
