//! Stops the weir that runs in a state folder, once its successor has done all that it can beforehand.
//!
//! A signal does it, so that the predecessor can be of any release.

use std::io::ErrorKind;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use nix::unistd::Pid;

use crate::control::ctl;
use crate::control::signals::STOP_LIMIT;

const POLL: Duration = Duration::from_millis(2);

/// Returns when it has ended, or at once if there is none.
pub fn stop_predecessor(state_dir: &Path) -> Result<()> {
    let folder = state_dir.display();
    let socket = match ctl::connect(state_dir) {
        Err(error)
            if matches!(
                error.kind(),
                ErrorKind::NotFound | ErrorKind::ConnectionRefused
            ) =>
        {
            tracing::info!("no weir runs in {folder}, so there is none to take over from");
            return Ok(());
        }
        socket => socket.with_context(|| format!("cannot reach the weir in {folder}"))?,
    };
    let process = Pid::from_raw(getsockopt(&socket, PeerCredentials)?.pid());
    drop(socket);
    ensure!(
        process.as_raw() > 0,
        "the weir in {folder} is in another PID namespace"
    );
    tracing::info!("taking over from process {process}");
    kill(process, Signal::SIGTERM).with_context(|| format!("cannot stop process {process}"))?;
    let deadline = Instant::now() + 2 * STOP_LIMIT;
    while is_running(process) {
        if Instant::now() > deadline {
            bail!("process {process} does not end");
        }
        thread::sleep(POLL);
    }
    Ok(())
}

/// One that has ended stays listed until its parent asks, with its first thread alone.
fn is_running(process: Pid) -> bool {
    let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap_or_default();
    let has = |line| status.lines().any(|it| it.starts_with(line));
    has("State:") && !(has("State:\tZ") && status.contains("\nThreads:\t1\n"))
}
