//! Measures SQUID beside the structures that it replaces.

#![forbid(unsafe_code)]

mod hitters;
mod lrfu;
mod qmax;
mod space_saving;
mod streams;
mod timing;

use std::path::PathBuf;

use clap::{Parser, Subcommand};

/// Measures SQUID.
#[derive(Parser)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// q-MAX beside a binary heap and beside q-MAX by exact selection
    Qmax,
    /// SQUID-HH beside Space-Saving, at equal memory
    Hitters,
    /// The hit rate of SQUID-LRFU beside those of exact LRFU and of LRU
    Lrfu {
        /// Captures whose flows are one more workload, played in turn
        captures: Vec<PathBuf>,
    },
}

fn main() -> anyhow::Result<()> {
    match Cli::parse().command {
        Command::Qmax => qmax::compare(),
        Command::Hitters => hitters::compare(),
        Command::Lrfu { captures } => lrfu::compare(&captures),
    }
}
