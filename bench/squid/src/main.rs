//! Measures SQUID beside the structures that it replaces, and in the real binary.
//!
//! Traffic is written to capture files and played into a weir that this program starts. Only flow
//! records are sent, to a socket of this program on the loopback interface.

#![forbid(unsafe_code)]

mod accuracy;
mod appliance;
mod forwarding;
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
    /// How well the real binary finds the top 50 of a million flows
    Accuracy(appliance::Flags),
    /// What counting takes from the real binary's forwarding rate
    Forwarding(forwarding::Flags),
}

fn main() -> anyhow::Result<()> {
    match Cli::parse().command {
        Command::Qmax => qmax::compare(),
        Command::Hitters => hitters::compare(),
        Command::Lrfu { captures } => lrfu::compare(&captures),
        Command::Accuracy(flags) => accuracy::measure(&flags),
        Command::Forwarding(flags) => forwarding::measure(&flags),
    }
}
