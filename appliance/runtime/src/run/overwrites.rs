//! Finds a file that one setting would write while another reads or writes it.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::settings::Settings;
use crate::disk::{self, Inode};
use crate::ports::{Kind, PortSpec};
use crate::sink;

/// The same for every path that leads to one file.
#[derive(PartialEq, Eq, Hash)]
enum Identity {
    Inode(Inode),
    /// Of a file that is not there yet.
    Path(PathBuf),
}

impl Identity {
    /// `None` for what any number of writers can share, such as a terminal or `/dev/null`.
    fn of(path: &Path) -> Option<Self> {
        if path == Path::new("-") || path.starts_with("/dev") && !path.starts_with("/dev/shm") {
            return None;
        }
        if let Ok(file) = path.metadata() {
            return Some(Self::Inode(disk::inode(&file)));
        }
        let path = std::path::absolute(path).ok()?;
        let resolved = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
        Some(Self::Path(resolved().unwrap_or(path)))
    }
}

impl Settings {
    /// Whether standard output carries EVE JSON or a capture, which no other text may join.
    pub fn writes_to_standard_output(&self) -> bool {
        let recordings = self.ports.iter().filter_map(PortSpec::recording);
        (recordings.chain(self.eve.as_deref())).any(sink::is_standard_output)
    }
}

pub fn check(settings: &Settings) -> Result<(), String> {
    let rules = settings.rules.sources.paths.iter();
    let mut inputs = Vec::from_iter(rules.map(|path| (Some(path), "--rules")));
    inputs.push((settings.flows.as_ref(), "--flows"));
    let mut outputs = vec![
        (settings.eve.as_ref(), "--eve"),
        (settings.metrics_file.as_ref(), "--metrics-file"),
    ];
    for port in &settings.ports {
        if let Kind::Pcap { input, output, .. } = &port.kind {
            inputs.push((input.as_ref(), "in="));
            outputs.push((output.as_ref(), "out="));
        }
    }
    let mut users: HashMap<_, _> = (inputs.into_iter())
        .filter_map(|(path, flag)| Some((Identity::of(path?)?, flag)))
        .collect();
    for (path, flag) in outputs {
        if let Some(path) = path
            && let Some(other) = Identity::of(path).and_then(|file| users.insert(file, flag))
        {
            return Err(format!(
                "{} would be overwritten while {other} uses it; give {flag} a file of its own",
                path.display()
            ));
        }
    }
    Ok(())
}
