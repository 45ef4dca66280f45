//! `weir run`: switches and inspects traffic until it is told to stop.

mod flags;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use weir_runtime::{Options, log, signals, stop};

pub use self::flags::Flags;

pub fn execute(flags: Flags) -> Result<ExitCode> {
    let (decoder, conntrack) = (flags.rules.decoder(), flags.conntrack.config());
    let ovsdb = flags.ovsdb();
    let checkpoint = flags.conntrack.checkpoint(ovsdb.is_some());
    let fragments = flags.fragments;
    let bridging = flags.bridging.settings();
    let policy = flags.openflow.policy();
    let bypass_mark = flags.bypass_mark.mark(ovsdb.is_some());
    let settings = flags.settings_or_exit();
    let mut options = Options::new(decoder?);
    (options.conntrack, options.conntrack_checkpoint) = (conntrack, checkpoint);
    options.bridging = bridging;
    options.fragments = fragments;
    options.openflow = policy;
    options.ovsdb = ovsdb;
    options.bypass_mark = bypass_mark;
    signals::hold()?;
    log::detach()?;
    // It is shown last, so that a reader who has stalled holds up nothing else.
    let mut summary = Vec::new();
    let outcome = weir_runtime::run_with_options(&settings, &options, &mut summary);
    if settings.writes_to_standard_output() {
        log::Stderr.write_all(&summary).ok();
    } else if !summary.is_empty() {
        stop::write(move || io::stdout().write_all(&summary)).ok();
    }
    log::Stderr.flush().ok();
    outcome.map(|()| ExitCode::SUCCESS)
}
