//! Keeps the paths that rules name inside the folders that the operator has named.

use std::fs;
use std::io;
use std::path::{Component, Path, PathBuf};

use crate::Error;

/// Where the files of one rule's datasets may be.
#[derive(Clone, Copy, Debug, Default)]
pub struct Folders<'a> {
    /// That of the rule's file. It is only read.
    pub rules: Option<&'a Path>,
    /// The one in which sets are saved. It need not exist yet.
    pub saved: Option<&'a Path>,
}

impl Folders<'_> {
    /// The file that `load` names.
    pub fn existing(&self, name: &str) -> Result<PathBuf, Error> {
        let mut error = Error::Missing(name.into());
        for folder in self.rules.into_iter().chain(self.saved) {
            match inside(folder, Path::new(name)) {
                Ok(path) if path.exists() => return Ok(path),
                Ok(_) => error = Error::Missing(name.into()),
                Err(outside) if Path::new(name).is_absolute() => error = outside,
                Err(outside) => return Err(outside),
            }
        }
        Err(error)
    }

    /// The file that `save` or `state` names.
    pub fn writable(&self, name: &str) -> Result<PathBuf, Error> {
        let folder = self.saved.ok_or_else(|| Error::Outside(name.into()))?;
        inside(folder, Path::new(name))
    }

    /// A file that the operator has named, and which may be anywhere if its name is absolute.
    pub fn trusted(&self, name: &str, is_saved: bool) -> Result<PathBuf, Error> {
        match Path::new(name) {
            path if path.is_absolute() => resolved(path).map_err(Error::at(path)),
            _ if is_saved => self.writable(name),
            _ => self.existing(name),
        }
    }
}

/// `name` in `folder`, with every link followed.
fn inside(folder: &Path, name: &Path) -> Result<PathBuf, Error> {
    let outside = || Error::Outside(name.to_owned());
    if name.components().any(|part| part == Component::ParentDir) {
        return Err(outside());
    }
    let folder = resolved(folder).map_err(Error::at(folder))?;
    let path = resolved(&folder.join(name)).map_err(Error::at(name))?;
    match path.starts_with(&folder) && path != folder {
        true => Ok(path),
        false => Err(outside()),
    }
}

/// As [`fs::canonicalize`], for a path whose last parts may not exist.
pub(crate) fn resolved(path: &Path) -> io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    let present = path.ancestors().find(|it| it.symlink_metadata().is_ok());
    let present = present.unwrap_or(&path);
    let mut resolved = fs::canonicalize(present)?;
    resolved.extend(path.components().skip(present.components().count()));
    Ok(resolved)
}
