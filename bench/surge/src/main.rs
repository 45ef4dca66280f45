//! Measures the displacement factor: the ordinary bytes lost for each costly byte sent.
//!
//! Loads are written to capture files and played into a weir that this program starts. Nothing is
//! sent on a network.

#![forbid(unsafe_code)]

mod appliance;
mod displacement;
mod loads;
mod memory;
mod ordinary;
mod peer;
mod plot;
mod simulation;

use std::path::PathBuf;

use clap::{Parser, Subcommand};

/// Measures what costly traffic displaces.
#[derive(Parser)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// The worst displacement factor of each kind of costly traffic, in the real binary
    Sweep(displacement::Sweep),
    /// Goodput against costly rate for each scheduler, in the real binary, as a plot
    Curves {
        #[command(flatten)]
        setup: displacement::Setup,
        /// Where the plot goes
        #[arg(long, default_value = "target/goodput.svg")]
        plot: PathBuf,
    },
    /// Time per byte of each kind of costly traffic, beside Suricata's
    Peer(peer::Flags),
    /// Peak memory under each kind of costly traffic, beside the limits that weir was given
    Memory(memory::Flags),
    /// Writes the ordinary traffic to a capture, and prints its frames and bytes
    Mix {
        #[command(flatten)]
        traffic: ordinary::Flags,
        output: PathBuf,
    },
    /// The four schedulers against an optimal sender, on the product's queue and a simulated clock
    Simulate,
}

fn main() -> anyhow::Result<()> {
    match Cli::parse().command {
        Command::Sweep(flags) => displacement::sweep(&flags),
        Command::Curves { setup, plot } => plot::goodput(&plot, &displacement::curves(&setup)?),
        Command::Peer(flags) => peer::compare(&flags),
        Command::Memory(flags) => memory::check(&flags),
        Command::Mix { traffic, output } => ordinary::write(&traffic, &output),
        Command::Simulate => {
            simulation::report();
            Ok(())
        }
    }
}
