//! `weir run`: switches and inspects traffic until it is told to stop.

mod flags;

use std::io;
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use weir_runtime::PidFile;

pub use self::flags::Flags;

pub fn execute(flags: Flags) -> Result<ExitCode> {
    let pid_file = flags.pid_file.clone();
    let settings = flags.settings_or_exit();
    let _pid_file = pid_file.as_deref().map(PidFile::create).transpose()?;
    match settings.eve.as_deref() == Some(Path::new("-")) {
        true => weir_runtime::run(&settings, &mut io::stderr())?,
        false => weir_runtime::run(&settings, &mut io::stdout())?,
    }
    Ok(ExitCode::SUCCESS)
}
