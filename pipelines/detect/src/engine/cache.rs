//! Keeps Hyperscan's databases on disk, since compiling them is most of a start.
//!
//! A file is named after a hash of everything that went into it, so a stale one is never asked for and
//! a rule update recompiles only the groups that it touched. A file holds [`MAGIC`], a SHA-256 of its
//! name and the database, and the database. One that fails any check is built again.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use hyperscan::{BlockDatabase, Patterns, SerializedDatabase};
use sha2::{Digest, Sha256};

/// The last digit is the format's version.
const MAGIC: &[u8] = b"weir prefilter 1\n";
const EXTENSION: &str = "prefilter";
/// Smaller databases are compiled about as fast as they are read.
const MIN_PATTERNS: usize = 8;
/// Files that the present rules do not use are kept up to this size, for other rule sets.
const SPARE_BYTES: u64 = 32 << 20;

pub(super) struct Cache {
    folder: Option<PathBuf>,
    used: Vec<PathBuf>,
    /// The first reason why a file could not be written.
    trouble: Option<io::Error>,
    pub built: usize,
}

impl Cache {
    pub fn new(folder: Option<&Path>) -> Self {
        Self {
            folder: folder.map(Path::to_owned),
            used: Vec::new(),
            trouble: None,
            built: 0,
        }
    }

    pub fn get_or_build(
        &mut self,
        patterns: &Patterns,
        build: impl FnOnce() -> hyperscan::Result<BlockDatabase>,
    ) -> hyperscan::Result<BlockDatabase> {
        let Some(folder) = self
            .folder
            .as_deref()
            .filter(|_| patterns.len() >= MIN_PATTERNS)
        else {
            return build();
        };
        let name = name_of(patterns);
        let path = folder.join(&name).with_extension(EXTENSION);
        self.used.push(path.clone());
        if let Some(database) = read(&path, &name) {
            return Ok(database);
        }
        let database = build()?;
        self.built += 1;
        if let Err(error) = write(folder, &path, &name, &database.serialize()?) {
            self.trouble.get_or_insert(error);
        }
        Ok(database)
    }

    /// Removes what has gone unused for longest, and says if the cache could not be written.
    pub fn close(self) {
        let Some(folder) = self.folder.as_deref().filter(|_| self.built > 0) else {
            return;
        };
        if let Some(error) = &self.trouble {
            let folder = folder.display();
            tracing::warn!(
                "cannot keep compiled rules in {folder}: {error}; choose another --state-dir for a faster start"
            );
        }
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let mut spare: Vec<_> = (entries.map(|entry| entry.path()))
            .filter(|path| {
                path.extension().is_some_and(|e| e == EXTENSION) && !self.used.contains(path)
            })
            .filter_map(|path| {
                fs::metadata(&path)
                    .ok()
                    .map(|about| (about.modified().ok(), about.len(), path))
            })
            .collect();
        spare.sort_unstable();
        let mut kept = 0;
        for (_, size, path) in spare.into_iter().rev() {
            kept += size;
            if kept > SPARE_BYTES {
                let _ = fs::remove_file(path);
            }
        }
    }
}

fn name_of(patterns: &Patterns) -> String {
    let mut hash = Sha256::new_with_prefix(MAGIC).chain_update(hyperscan::version_str().to_bytes());
    for pattern in patterns.iter() {
        hash.update(&pattern.expression);
        hash.update(pattern.flags.bits().to_le_bytes());
    }
    hex::encode(&hash.finalize()[..16])
}

fn seal(name: &str, database: &[u8]) -> impl AsRef<[u8]> {
    Sha256::new_with_prefix(name)
        .chain_update(database)
        .finalize()
}

/// Hyperscan itself refuses a database that was made for a processor with other features.
fn read(path: &Path, name: &str) -> Option<BlockDatabase> {
    let file = fs::read(path).ok()?;
    let (stored, bytes) = file
        .strip_prefix(MAGIC)?
        .split_at_checked(Sha256::output_size())?;
    let database = (stored == seal(name, bytes).as_ref()).then(|| bytes.deserialize().ok())??;
    let _ = File::open(path).and_then(|file| file.set_modified(SystemTime::now()));
    Some(database)
}

/// Another process sees the whole file or none of it.
fn write(folder: &Path, path: &Path, name: &str, database: &[u8]) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    for part in [MAGIC, seal(name, database).as_ref(), database] {
        file.write_all(part)?;
    }
    file.persist(path)?;
    Ok(())
}
