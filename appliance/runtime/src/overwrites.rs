//! Finds a file that one setting would write while another reads or writes it.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use crate::disk::{self, Inode};
use crate::ports::{Kind, PortSpec};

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

/// A file, and the flag that names it.
pub type Named<'a> = (&'a Path, &'a str);

/// Fails if one of `outputs` is also an input, or another output.
pub fn check(inputs: &[Named<'_>], outputs: &[Named<'_>]) -> Result<(), String> {
    let mut users: HashMap<_, _> = (inputs.iter())
        .filter_map(|&(path, flag)| Some((Identity::of(path)?, flag)))
        .collect();
    for &(path, flag) in outputs {
        if let Some(other) = Identity::of(path).and_then(|file| users.insert(file, flag)) {
            return Err(format!(
                "{} would be overwritten while {other} uses it; give {flag} a file of its own",
                path.display()
            ));
        }
    }
    Ok(())
}

/// What a run reads and writes besides its ports, each with its flag.
pub(crate) struct Files {
    pub inputs: Vec<(PathBuf, &'static str)>,
    pub outputs: Vec<(PathBuf, &'static str)>,
}

impl Files {
    /// [Checks](check) them, together with the files of these ports.
    pub fn check(&self, ports: &[PortSpec]) -> Result<(), String> {
        let [mut inputs, mut outputs] = [&self.inputs, &self.outputs]
            .map(|files| Vec::from_iter(files.iter().map(|(path, flag)| (path.as_path(), *flag))));
        for port in ports {
            if let Kind::Pcap { input, output, .. } = &port.kind {
                inputs.extend(input.as_deref().map(|path| (path, "in=")));
                outputs.extend(output.as_deref().map(|path| (path, "out=")));
            }
        }
        check(&inputs, &outputs)
    }
}
