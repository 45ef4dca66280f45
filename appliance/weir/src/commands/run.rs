//! `weir run`: switches and inspects traffic until it is told to stop.

mod flags;

use std::io;
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;

pub use self::flags::Flags;

pub fn execute(flags: Flags) -> Result<ExitCode> {
    let settings = flags.settings_or_exit();
    match settings.eve.as_deref() == Some(Path::new("-")) {
        true => weir_runtime::run(&settings, &mut io::stderr())?,
        false => weir_runtime::run(&settings, &mut io::stdout())?,
    }
    Ok(ExitCode::SUCCESS)
}
