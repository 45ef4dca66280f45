//! The sets that rules name, which they share by name and which outlive a reload.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use weir_datasets::{Dataset, Declaration, Folders, Format, Reputation, Type};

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

/// A set that the operator has declared.
#[derive(Clone, Debug)]
pub struct ConfiguredSet {
    /// By which rules name it.
    pub name: String,
    /// What it holds.
    pub kind: Type,
    /// The file that fills it.
    pub load: Option<String>,
    /// The file in which it is saved.
    pub save: Option<String>,
    /// The most bytes that it may take.
    pub memcap: Option<usize>,
    /// That of the file that declares it, where a relative `load` is looked for first.
    pub folder: PathBuf,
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

    /// The set that an earlier rule or the operator has declared.
    pub fn get(&mut self, name: &str) -> Option<Result<Arc<Dataset>, String>> {
        if let Some(set) = self.sets.get(name) {
            return Some(set.clone());
        }
        let mut configured = self.options.configured_sets.iter();
        let declaration = self.declaration_of(configured.find(|it| it.name == name)?);
        Some(self.declare(name, declaration.map_err(|error| error.to_string())))
    }

    fn declaration_of(&self, set: &ConfiguredSet) -> Result<Declaration, weir_datasets::Error> {
        let folders = Folders {
            rules: Some(&set.folder),
            ..self.folders()
        };
        let path = |name: &Option<String>| {
            let is_saved = *name == set.save;
            name.as_ref()
                .map(|it| folders.trusted(it, is_saved))
                .transpose()
        };
        Ok(Declaration {
            name: set.name.clone(),
            kind: set.kind,
            load: path(&set.load)?,
            save: path(&set.save)?,
            format: Format::Csv,
            memcap: self.memcap(set.memcap),
        })
    }

    /// That of a set which has this one of its own, or none.
    pub fn memcap(&self, own: Option<usize>) -> usize {
        (own.or(self.options.set_memcap)).unwrap_or(Declaration::DEFAULT_MEMCAP)
    }

    /// The list that has this name, which is read anew at each load.
    pub fn get_or_read(
        &mut self,
        name: &str,
        read: impl FnOnce() -> Result<Arc<Dataset>, String>,
    ) -> Result<Arc<Dataset>, String> {
        if let Some(list) = self.sets.get(name) {
            return list.clone();
        }
        let list = read().inspect(|list| self.warn_if_empty(list));
        self.sets.insert(name.to_owned(), list.clone());
        list
    }

    fn warn_if_empty(&mut self, set: &Dataset) {
        if set.count() == 0 {
            let name = set.declaration().name.clone();
            self.warnings.push(Warning::DatasetEmpty { name });
        }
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
                if let Some(set) = set.iter().find(|it| it.declaration().follows_file()) {
                    self.warn_if_empty(set);
                }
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
