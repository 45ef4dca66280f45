//! The sets that rules name, which they share by name and which outlive a reload.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use weir_datasets::{Dataset, Declaration, Folders, Reputation};

use crate::{Check, LoadOptions, Rule, Step, Warning};

/// What some rules look values up in. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Datasets {
    sets: BTreeMap<String, Arc<Dataset>>,
    reputation: Option<Arc<Reputation>>,
}

impl Datasets {
    /// Those of `rules`.
    pub fn of<'r>(rules: impl IntoIterator<Item = &'r Rule>) -> Self {
        let mut all = Self::default();
        for rule in rules {
            for step in rule.searches.iter().flat_map(|search| &search.steps) {
                if let Step::Lookup(lookup) = step {
                    let name = lookup.set.declaration().name.clone();
                    all.sets.insert(name, lookup.set.clone());
                }
            }
            for check in &rule.checks {
                if let Check::Reputation(test) = check {
                    all.reputation = Some(test.scores.clone());
                }
            }
        }
        all
    }

    /// The sets, in the order of their names.
    pub fn sets(&self) -> impl Iterator<Item = &Dataset> {
        self.sets.values().map(Arc::as_ref)
    }

    /// The set that has this name.
    pub fn set(&self, name: &str) -> Option<&Dataset> {
        self.sets.get(name).map(Arc::as_ref)
    }

    /// The scores of `iprep`, if a rule asks for any.
    pub fn reputation(&self) -> Option<&Reputation> {
        self.reputation.as_deref()
    }
}

/// The sets that the rules read so far have declared.
pub(crate) struct Catalog<'a> {
    pub options: &'a LoadOptions,
    pub reputation: Arc<Reputation>,
    pub warnings: Vec<Warning>,
    /// That of the file being read.
    pub folder: Option<PathBuf>,
    /// A failure is kept too, so that a bad file is read once however many rules name it.
    sets: HashMap<String, Result<Arc<Dataset>, String>>,
}

impl<'a> Catalog<'a> {
    pub fn new(options: &'a LoadOptions) -> Self {
        Self {
            options,
            reputation: Arc::default(),
            warnings: Vec::new(),
            folder: None,
            sets: HashMap::new(),
        }
    }

    /// The rules that follow are from this file. A pipe, or a member of an archive, has no folder.
    pub fn enter(&mut self, file: &Path) {
        let path = std::path::absolute(file).ok();
        let is_stored = |path: &PathBuf| path.is_file() && !path.starts_with("/dev");
        self.folder = path.filter(is_stored).map(|it| it.with_file_name(""));
    }

    pub fn folders(&self) -> Folders<'_> {
        Folders {
            rules: self.folder.as_deref(),
            saved: self.options.saved_sets.as_deref(),
        }
    }

    pub fn get(&self, name: &str) -> Option<Result<Arc<Dataset>, String>> {
        self.sets.get(name).cloned()
    }

    /// The list that has this name, which is read anew at each load.
    pub fn get_or_read(
        &mut self,
        name: &str,
        read: impl FnOnce() -> Result<Arc<Dataset>, String>,
    ) -> Result<Arc<Dataset>, String> {
        let list = self.sets.entry(name.to_owned());
        list.or_insert_with(read).clone()
    }

    /// Makes the set that has this name. One in force goes on, unless its file is all there is to it
    /// and can be read again.
    pub fn declare(
        &mut self,
        name: &str,
        declaration: Result<Declaration, String>,
    ) -> Result<Arc<Dataset>, String> {
        let in_force = self.options.in_force.sets.get(name);
        let set = match (declaration, in_force) {
            (Ok(new), Some(old)) if new == *old.declaration() && !new.follows_file() => {
                Ok(old.clone())
            }
            (Ok(new), old) => {
                let old = old.filter(|old| old.declaration().kind == new.kind);
                let set = Dataset::open(new).map_err(|error| error.to_string());
                set.map(Arc::new).or_else(|it| self.keep(old, it))
            }
            (Err(cause), old) => self.keep(old, cause),
        };
        self.sets.insert(name.to_owned(), set.clone());
        set
    }

    fn keep(&mut self, old: Option<&Arc<Dataset>>, cause: String) -> Result<Arc<Dataset>, String> {
        let Some(old) = old else {
            return Err(cause);
        };
        let name = old.declaration().name.clone();
        self.warnings.push(Warning::DatasetKept { name, cause });
        Ok(old.clone())
    }
}
