//! A virtual switch and intrusion detector in one DPDK process.

#![forbid(unsafe_code)]

mod commands;
mod examples;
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
#[command(version, max_term_width = 100, after_help = examples::WEIR)]
struct Cli {
    #[command(subcommand)]
    command: Command,

    #[command(flatten)]
    logging: logging::Flags,
}

#[derive(Subcommand)]
enum Command {
    /// Switches and inspects traffic between ports
    #[command(after_help = examples::RUN)]
    Run(Box<commands::run::Flags>),
    /// Says whether rules and flows would load, and why not
    ///
    /// Exits with 1 if a rule would be skipped or the flow file refused. The rules are compiled
    /// into --state-dir, so that the next start or reload is quick.
    #[command(after_help = examples::CHECK)]
    Check(commands::check::Flags),
    /// Inspects capture files with Suricata rules
    #[command(after_help = examples::SCAN)]
    Scan(commands::scan::Flags),
    /// Shows a packet's way through a flow file
    #[command(after_help = examples::TRACE)]
    Trace(commands::trace::Flags),
    /// Queries a running weir, or reloads it
    ///
    /// Run it as the same user, and with the same --state-dir.
    Ctl(commands::ctl::Flags),
    /// Shows who is using the link and who is costing the CPU, live or in a capture
    ///
    /// For a running weir, run it as the same user, and with the same --state-dir. In a terminal,
    /// b and p rank by bytes or packets, Tab enlarges each table in turn, and q quits.
    #[command(after_help = examples::TOP)]
    Top(commands::top::Flags),
    /// Compares eviction policies for the DNS lookup cache, on a trace or a capture
    ///
    /// It reports how long requests wait. That includes delayed hits: requests for a key whose
    /// lookup is still under way.
    #[command(after_help = examples::CACHE_SIM)]
    CacheSim(commands::cache_sim::Flags),
    /// Checks this machine for a run with the same flags, and says how to fix each fault
    ///
    /// It changes nothing, and exits with 1 if `weir run` would not start.
    #[command(after_help = examples::DOCTOR)]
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
        weir_runtime::log::error(error);
        ExitCode::FAILURE
    })
}
