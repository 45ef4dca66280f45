//! One named set.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use tempfile::NamedTempFile;

use crate::folders::resolved;
use crate::table::{Note, Table};
use crate::{Error, Format, Full, Type};

/// What a rule says of a set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Declaration {
    /// By which rules share it.
    pub name: String,
    /// What it holds.
    pub kind: Type,
    /// The file that fills it. If that is also the one in which it is saved, it need not exist.
    pub load: Option<PathBuf>,
    /// The file in which it is saved.
    pub save: Option<PathBuf>,
    /// That of the file that fills it.
    pub format: Format,
    /// The most bytes that it may take.
    pub memcap: usize,
}

impl Declaration {
    /// The `memcap` of a set whose rule gives none.
    pub const DEFAULT_MEMCAP: usize = 512 << 20;

    /// Whether its file is all that there is to it, so that a reload reads that again.
    pub fn follows_file(&self) -> bool {
        self.load.is_some() && self.save.is_none()
    }
}

/// A set of values. Bytes that are not of its type are in no set, and cannot be added.
pub struct Dataset {
    declaration: Declaration,
    table: Table,
    refused: AtomicU64,
}

impl Dataset {
    /// Makes the set, and reads its file if it has one.
    pub fn open(declaration: Declaration) -> Result<Self, Error> {
        let Declaration { load, save, .. } = &declaration;
        let table = Table::new(declaration.memcap);
        if let Some(path) = load.as_ref().filter(|it| load != save || it.exists()) {
            declaration.format.read(path, declaration.kind, &table)?;
        }
        Ok(Self {
            declaration,
            table,
            refused: AtomicU64::new(0),
        })
    }

    /// What it was made from.
    pub fn declaration(&self) -> &Declaration {
        &self.declaration
    }

    /// Whether `value` is of its type.
    pub fn admits(&self, value: &[u8]) -> bool {
        self.declaration.kind.key(value).is_some()
    }

    /// The reputation of `value`, if that is in the set. It is zero where none was given.
    pub fn score(&self, value: &[u8]) -> Option<u16> {
        let key = self.declaration.kind.key(value)?;
        self.table.get(key, |note| match note {
            Note::Score(score) => *score,
            Note::Context(_) => 0,
        })
    }

    /// The JSON object in which `value` came.
    pub fn context(&self, value: &[u8]) -> Option<Box<str>> {
        let key = self.declaration.kind.key(value)?;
        self.table.get(key, |note| match note {
            Note::Score(_) => None,
            Note::Context(text) => Some(text.clone()),
        })?
    }

    /// Returns whether `value` is new. If it is not, it keeps its reputation.
    pub fn insert(&self, value: &[u8], score: u16) -> Result<bool, Full> {
        let Some(key) = self.declaration.kind.key(value) else {
            return Ok(false);
        };
        let inserted = self.table.insert(key, Note::Score(score));
        inserted.inspect_err(|_| _ = self.refused.fetch_add(1, Relaxed))
    }

    /// The same, but a value that is there takes this reputation, unless it came in a JSON object.
    pub fn assign(&self, value: &[u8], score: u16) -> Result<bool, Full> {
        let is_new = self.insert(value, score)?;
        if let Some(key) = self.declaration.kind.key(value) {
            self.table.set_score(key, score);
        }
        Ok(is_new)
    }

    /// Returns whether `value` was there.
    pub fn remove(&self, value: &[u8]) -> bool {
        (self.declaration.kind.key(value)).is_some_and(|key| self.table.remove(key))
    }

    /// Removes every value.
    pub fn clear(&self) {
        self.table.clear();
    }

    /// How many values it has.
    pub fn count(&self) -> usize {
        self.table.count()
    }

    /// About how much memory they take.
    pub fn bytes(&self) -> usize {
        self.table.bytes()
    }

    /// How many values found it full.
    pub fn refused(&self) -> u64 {
        self.refused.load(Relaxed)
    }

    /// Writes its values, one on each line, in no order.
    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        for (key, note) in self.table.shards().flatten() {
            let value = self.declaration.kind.encode(&key);
            match note {
                Note::Score(score @ 1..) => writeln!(out, "{value},{score}")?,
                _ => writeln!(out, "{value}")?,
            }
        }
        Ok(())
    }

    /// Replaces the file in which it is saved, if it has one, in one step.
    pub fn save(&self) -> Result<(), Error> {
        let Some(path) = &self.declaration.save else {
            return Ok(());
        };
        let folder = path.parent().unwrap_or(Path::new("/"));
        // A link may have taken a folder's place since the rule was read.
        if resolved(folder).map_err(Error::at(folder))? != folder {
            return Err(Error::Outside(path.clone()));
        }
        let replace = || {
            std::fs::create_dir_all(folder)?;
            let mut file = BufWriter::new(NamedTempFile::new_in(folder)?);
            self.write(&mut file)?;
            let file = file.into_inner()?;
            file.as_file().sync_data()?;
            file.persist(path)?;
            Ok(())
        };
        replace().map_err(Error::at(path))
    }
}

/// By name, so that a rule is the same rule after its set has changed or been read again.
impl PartialEq for Dataset {
    fn eq(&self, other: &Self) -> bool {
        self.declaration.name == other.declaration.name
    }
}

impl Hash for Dataset {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.declaration.name.hash(state);
    }
}

impl fmt::Debug for Dataset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.declaration.fmt(f)
    }
}
