//! A virtual switch and intrusion detector in one DPDK process.

#![forbid(unsafe_code)]

mod commands;
mod flags;
mod logging;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// It puts the heap, and Hyperscan's tables with it, on transparent hugepages. Inspection is bound by
/// misses in the caches and the TLB.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A virtual switch and intrusion detector in one DPDK process.
#[derive(Parser)]
#[command(version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,

    #[command(flatten)]
    logging: logging::Flags,
}

#[derive(Subcommand)]
enum Command {
    /// Switches and inspects traffic between ports
    Run(Box<commands::run::Flags>),
    /// Says whether rules and flows would load, and why not
    Check(commands::check::Flags),
    /// Inspects capture files
    Scan(commands::scan::Flags),
    /// Shows a packet's way through a flow file
    Trace(commands::trace::Flags),
    /// Asks a running weir
    Ctl(commands::ctl::Flags),
    /// Shows who is using the link and who is costing the CPU, live or in a capture
    Top(commands::top::Flags),
    /// Simulates the lookup cache, with delayed hits, on a trace or a capture
    CacheSim(commands::cache_sim::Flags),
    /// Checks this machine for a run with the same flags, and says how to mend each fault
    Doctor(Box<commands::doctor::Flags>),
    /// Makes shell completions or man pages
    #[command(subcommand)]
    Generate(commands::generate::Product),
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    logging::start(&cli.logging);
    let outcome = match cli.command {
        Command::Run(flags) => commands::run::execute(*flags),
        Command::Check(flags) => commands::check::execute(flags),
        Command::Scan(flags) => commands::scan::execute(flags),
        Command::Trace(flags) => commands::trace::execute(flags),
        Command::Top(flags) => commands::top::execute(flags),
        Command::Ctl(flags) => commands::ctl::execute(flags),
        Command::CacheSim(flags) => commands::cache_sim::execute(flags),
        Command::Doctor(flags) => commands::doctor::execute(*flags),
        Command::Generate(product) => commands::generate::execute(product, Cli::command()),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
