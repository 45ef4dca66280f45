//! Logs, on standard error.

use std::io::{self, IsTerminal};

use tracing::level_filters::LevelFilter;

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
    let terminal = io::stderr().is_terminal();
    let logs = tracing_subscriber::fmt()
        .with_writer(|| weir_runtime::log::Stderr)
        .log_internal_errors(false)
        .with_max_level(flags.log_level)
        .with_target(false)
        .with_ansi(terminal && std::env::var_os("NO_COLOR").is_none());
    if terminal {
        logs.without_time().init()
    } else {
        logs.init()
    }
}
