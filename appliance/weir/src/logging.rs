//! Logs, on standard error.

use std::io::{self, IsTerminal};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;
use weir_runtime::log;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// How much to log on standard error: off, error, warn, info, debug or trace
    #[arg(
        long,
        global = true,
        value_name = "LEVEL",
        default_value = "info",
        help_heading = "Logging"
    )]
    log_level: LevelFilter,
}

pub fn start(flags: &Flags) {
    log::set_level(flags.log_level);
    let terminal = io::stderr().is_terminal();
    let logs = tracing_subscriber::fmt()
        .with_writer(|| log::Stderr)
        .log_internal_errors(false)
        .with_max_level(LevelFilter::TRACE)
        .with_target(false)
        .with_ansi(terminal && std::env::var_os("NO_COLOR").is_none());
    // Each place that logs asks once, and again when the level changes.
    let chosen = filter_fn(|event| *event.level() <= log::level());
    if terminal {
        logs.without_time().finish().with(chosen).init()
    } else {
        logs.finish().with(chosen).init()
    }
}
