//! Whether a run could follow its database, and give its bridges their sockets.

use std::time::Duration;

use super::{Finding, Level};
use crate::control::openflow::Tls;
use crate::control::ovsdb::Settings;
use crate::disk::can_make_and_fill;

const PATIENCE: Duration = Duration::from_secs(2);

/// It hangs up at once, so it takes no lock from a switch that runs.
pub fn examine(settings: &Settings) -> Vec<Finding> {
    let (address, folder) = (&settings.address, settings.run_dir.display());
    let reached = (address.socket()).and_then(|(socket, to)| socket.connect_timeout(&to, PATIENCE));
    let mut findings = vec![match reached {
        Ok(()) => Level::Ok.about("--ovsdb", format!("{address} listens")),
        Err(cause) => (Level::Warning
            .about("--ovsdb", format!("weir would wait for {address}: {cause}")))
        .remedy("start ovsdb-server, and run weir as a user who may connect to it"),
    }];
    if let Some(Err(error)) = settings.tls.as_ref().map(Tls::load) {
        findings.push(Level::Failure.about("--ovsdb", format!("{error:#}")));
    }
    if let Err(cause) = can_make_and_fill(&settings.run_dir) {
        let text = format!("bridges would have no sockets in {folder}: {cause}");
        let remedy = "run weir as a user who may write there, or set OVS_RUNDIR";
        findings.push(Level::Warning.about("--ovsdb", text).remedy(remedy));
    }
    findings
}
