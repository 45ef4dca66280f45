//! `--state-dir`: where weir keeps what outlives a run.

use std::env;
use std::path::PathBuf;

#[derive(clap::Args, Clone, Debug)]
#[group(skip)]
pub struct Flags {
    /// Holds compiled rules, the control socket and saved flows [default: /var/lib/weir for root,
    /// else ~/.local/state/weir]
    #[arg(long, value_name = "DIR", help_heading = "Process")]
    state_dir: Option<PathBuf>,
}

impl Flags {
    /// The folder, which may not exist yet.
    pub fn path(&self) -> PathBuf {
        let variable = |name| {
            env::var_os(name)
                .map(PathBuf::from)
                .filter(|path| path.is_absolute())
        };
        let personal =
            || variable("XDG_STATE_HOME").or_else(|| Some(variable("HOME")?.join(".local/state")));
        self.state_dir.clone().unwrap_or_else(|| {
            let base = personal().filter(|_| !nix::unistd::geteuid().is_root());
            base.unwrap_or_else(|| "/var/lib".into()).join("weir")
        })
    }
}
