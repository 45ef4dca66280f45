//! Loads and compiles the rules.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use anyhow::{anyhow, bail, ensure};
use tracing::{info, warn};
use weir_detect::{Checksums, Engine, Log, Mode, Options};
use weir_rules::{Datasets, LoadError, LoadOptions, LoadReport, RuleSet, Variables, Warning};
use weir_text::Printable;

use crate::progress;
use crate::suricata::SuricataConfig;

/// How many skipped rules or emptied files are shown when rules are loaded to be used.
const SHOWN: usize = 5;

/// Which rules to load.
#[derive(Clone, Debug)]
pub struct Sources {
    /// Rule files, folders and archives, and the files that configure their rules.
    pub paths: Vec<PathBuf>,
    /// Each as `NAME=VALUE`.
    pub variables: Vec<String>,
    /// Whether a skipped rule fails the load.
    pub is_strict: bool,
    /// Its rule files count if there are no `paths`, and its variables come before the others.
    pub config: Option<Arc<SuricataConfig>>,
}

impl Sources {
    /// Whether no file is named.
    pub fn is_empty(&self) -> bool {
        self.paths.is_empty() && !self.config.as_ref().is_some_and(|it| it.names_rules)
    }

    fn variables(&self) -> anyhow::Result<Variables> {
        let configured = self.config.iter().flat_map(|config| &config.variables);
        let all = Vec::from_iter(configured.chain(&self.variables));
        Ok(Variables::with(&all)?)
    }

    /// The same, with what the configuration says now.
    fn reconfigured(&self) -> anyhow::Result<Self> {
        let read = |old: &Arc<SuricataConfig>| SuricataConfig::read(&old.path).map(Arc::new);
        Ok(Self {
            config: self.config.as_ref().map(read).transpose()?,
            ..self.clone()
        })
    }

    /// Names the files that the configuration asks for in vain. Suricata goes on without them too.
    pub fn missing_files(&self) -> Vec<String> {
        let Some(config) = &self.config else {
            return Vec::new();
        };
        let rules = (config.missing_rules.iter()).filter(|_| self.paths.is_empty());
        let message = |path: &PathBuf| {
            let (path, file) = (path.to_string_lossy(), config.path.to_string_lossy());
            format!(
                "{} names {}, which does not exist",
                Printable(&file),
                Printable(&path)
            )
        };
        rules.chain(&config.missing).map(message).collect()
    }

    /// Parses the files as they are on disk now.
    pub fn read(&self) -> anyhow::Result<(RuleSet, LoadReport)> {
        self.read_with(self.configured_options())
    }

    /// What a run with this state folder would load them with.
    pub fn load_options(&self, state_dir: &Path) -> LoadOptions {
        let mut options = self.configured_options();
        options.saved_sets = Some(state_dir.join("datasets"));
        options
    }

    fn configured_options(&self) -> LoadOptions {
        let Some(config) = &self.config else {
            return LoadOptions::default();
        };
        let mut options = config.loading.clone();
        options.format = config.inspection.parsing.format;
        options.restricted = config.inspection.parsing.restrictions();
        options
    }

    /// As [`read`](Self::read), with all that the files do not say.
    pub fn read_with(&self, options: LoadOptions) -> anyhow::Result<(RuleSet, LoadReport)> {
        let variables = self.variables()?;
        let Some(config) = &self.config else {
            return Ok(RuleSet::load_with(&self.paths, &variables, &options)?);
        };
        let rules = match self.paths.is_empty() {
            true => &config.rule_files,
            false => &self.paths,
        };
        let (set, mut report) = RuleSet::load_with(rules, &variables, &options)?;
        // A configuration defines many variables in case a rule needs them.
        report.warnings.retain(|warning| match warning {
            Warning::UnusedVariable { name, .. } => {
                self.variables.iter().any(|it| it.contains(name))
            }
            _ => true,
        });
        Ok((set, report))
    }

    /// The same without the folders and archives that hold no rule file.
    fn read_what_is_left(&self, options: &LoadOptions) -> anyhow::Result<(RuleSet, LoadReport)> {
        let mut left = self.clone();
        loop {
            let outcome = left.read_with(options.clone());
            let cause = outcome
                .as_ref()
                .err()
                .and_then(|error| error.downcast_ref());
            let Some(LoadError::NoRuleFiles(name)) = cause else {
                return outcome;
            };
            let before = left.paths.len();
            left.paths
                .retain(|path| path.display().to_string() != *name);
            if left.paths.len() == before {
                return outcome;
            } else if left.paths.is_empty() {
                left.config = None;
            }
        }
    }
}

/// What to do with a reload that would leave no rules, or no flows. That is how a download that
/// failed looks, and seldom what anybody wants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IfEmpty {
    Refuse,
    Accept,
}

impl IfEmpty {
    pub const HELP: &str = "if that is meant, use `weir ctl reload --force`";
}

/// What a load came to, for the next one to be compared with.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tally {
    pub rules: usize,
    pub report: LoadReport,
    pub datasets: Datasets,
}

/// Rules that are ready to be put in force.
pub(crate) struct Loaded {
    pub engine: Arc<Engine>,
    pub tally: Tally,
    /// What the operator should know. These have been logged.
    pub warnings: Vec<String>,
}

fn offer_force(error: anyhow::Error) -> anyhow::Error {
    match error.downcast_ref() {
        Some(LoadError::NoRuleFiles(_)) => anyhow!("{error}; {}", IfEmpty::HELP),
        _ => error,
    }
}

/// The first few of `count` messages, and then what `more` says of the number left.
fn first_few(
    messages: impl Iterator<Item = String>,
    count: usize,
    more: impl FnOnce(usize) -> String,
) -> Vec<String> {
    let rest = (count > SHOWN).then(|| more(count - SHOWN));
    messages.take(SHOWN).chain(rest).collect()
}

fn skipped_lines(set: &RuleSet, report: &LoadReport) -> Vec<String> {
    let messages = (set.skipped.iter()).map(|rule| format!("rule skipped: {}", rule.diagnostic));
    first_few(messages, report.skipped, |more| {
        format!("{more} more rules were skipped; `weir check` lists them")
    })
}

/// The files that had rules at the last load, and are now gone or have none.
fn emptied_files(before: &LoadReport, now: &LoadReport) -> Vec<String> {
    let counts: HashMap<_, _> = now.files.iter().cloned().collect();
    let emptied = |(name, had): &(String, usize)| {
        let fate = match counts.get(name) {
            _ if *had == 0 => return None,
            None => "is gone",
            Some(0) => "has no rules now",
            Some(_) => return None,
        };
        Some(format!("{} {fate}; it had {had}", Printable(name)))
    };
    let messages = Vec::from_iter(before.files.iter().filter_map(emptied));
    let count = messages.len();
    first_few(messages.into_iter(), count, |more| {
        format!("{more} more files have lost all their rules")
    })
}

/// Writes each set that has a file to be saved in, and says which could not be, or have been full.
pub fn save_datasets(datasets: &Datasets) -> bool {
    let mut are_saved = true;
    for set in datasets.sets() {
        let name = Printable(&set.declaration().name);
        if set.refused() > 0 {
            warn!(
                "the dataset `{name}` was too full for {} values; raise its `memcap`",
                set.refused()
            );
        }
        if let Err(error) = set.save() {
            warn!(
                "cannot save the dataset `{name}`: {}",
                Printable(&error.to_string())
            );
            are_saved = false;
        }
    }
    are_saved
}

/// Compiles rules, or finds them compiled under `state_dir`.
pub fn compile(set: RuleSet, state_dir: &Path) -> anyhow::Result<Engine> {
    let bar = progress::bar("compiling rules".into(), "{msg} {wide_bar} {percent}%");
    let show = |done: usize, total: usize| {
        bar.set_length(total as u64);
        bar.set_position(done as u64);
    };
    Ok(Engine::compile(
        set.rules,
        Some(&state_dir.join("rules")),
        show,
    )?)
}

/// Which rules to load, and how to inspect with them.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The rules.
    pub sources: Sources,
    /// Which packets count as intact.
    pub checksums: Checksums,
    /// The events to write besides alerts.
    pub events: Vec<Log>,
    /// The most connections that a worker tracks.
    pub max_connections: usize,
    /// The bytes that a worker may use for streams, fragments and transactions.
    pub memory: usize,
    /// What is parsed, and what events carry.
    pub options: Options,
}

impl Settings {
    /// Whether there is nothing to inspect for: no rules, and no events asked for.
    pub fn is_empty(&self) -> bool {
        self.sources.is_empty() && self.events.is_empty()
    }

    /// The rule variables, with `--var` applied.
    pub fn variables(&self) -> anyhow::Result<Variables> {
        self.sources.variables()
    }

    /// Reads and compiles the rules as they are on disk now. Bad rules are logged and left out.
    pub fn load(&self, state_dir: &Path) -> anyhow::Result<Arc<Engine>> {
        Ok(self.load_after(None, state_dir)?.engine)
    }

    /// The same, at the start or in place of the rules that are in force.
    pub(crate) fn load_after(
        &self,
        in_force: Option<(&Tally, IfEmpty)>,
        state_dir: &Path,
    ) -> anyhow::Result<Loaded> {
        let started = Instant::now();
        let (set, tally, warnings) = self.select(in_force, state_dir)?;
        let (rules, skipped) = (tally.rules, tally.report.skipped);
        warnings.iter().for_each(|warning| warn!("{warning}"));
        let engine = Arc::new(compile(set, state_dir)?);
        if !self.sources.is_empty() {
            let seconds = started.elapsed().as_secs_f64();
            info!("loaded {rules} rules in {seconds:.1} s, skipped {skipped}");
        }
        Ok(Loaded {
            engine,
            tally,
            warnings,
        })
    }

    /// The rules that are to be compiled and the warnings about them, unless they are refused.
    pub(crate) fn select(
        &self,
        in_force: Option<(&Tally, IfEmpty)>,
        state_dir: &Path,
    ) -> anyhow::Result<(RuleSet, Tally, Vec<String>)> {
        let sources = match in_force {
            Some(_) => self.sources.reconfigured()?,
            None => self.sources.clone(),
        };
        let mut options = sources.load_options(state_dir);
        options.format = self.options.parsing.format;
        options.in_force = in_force.map(|it| it.0.datasets.clone()).unwrap_or_default();
        let (set, report) = match in_force {
            Some((_, IfEmpty::Accept)) => sources.read_what_is_left(&options)?,
            Some((_, IfEmpty::Refuse)) => sources.read_with(options).map_err(offer_force)?,
            None => sources.read_with(options)?,
        };
        let (rules, skipped) = (set.rules.len(), report.skipped);
        let mut warnings = skipped_lines(&set, &report);
        let missing = sources.missing_files();
        if let Some(file) = missing.first().filter(|_| sources.is_strict) {
            bail!("--strict-rules allows no file to be missing: {file}");
        }
        warnings.extend(missing);
        let causes = String::from_iter(warnings.iter().map(|warning| format!("\n{warning}")));
        ensure!(
            skipped == 0 || !self.sources.is_strict,
            "--strict-rules allows no rule to be skipped, and {skipped} would be{causes}"
        );
        match in_force {
            _ if rules > 0 || self.sources.is_empty() => {}
            Some((
                Tally {
                    rules: had @ 1.., ..
                },
                IfEmpty::Refuse,
            )) => {
                let help = IfEmpty::HELP;
                bail!("this would leave no rules in place of {had}; {help}{causes}");
            }
            None | Some((_, IfEmpty::Refuse)) if skipped > 0 => {
                bail!("none of the rules could be loaded{causes}");
            }
            _ => warnings.push("no rules are loaded: the files hold none that weir can use".into()),
        }
        if let Some((tally, _)) = in_force {
            warnings.extend(emptied_files(&tally.report, &report));
        }
        warnings.extend(report.warnings.iter().map(ToString::to_string));
        let datasets = Datasets::of(&set.rules);
        Ok((
            set,
            Tally {
                rules,
                report,
                datasets,
            },
            warnings,
        ))
    }

    /// An inspector's settings, with no host state yet. Workers that get clones of one result share theirs.
    pub fn inspector(&self, mode: Mode) -> weir_detect::Settings {
        weir_detect::Settings {
            mode,
            checksums: self.checksums,
            connections: self.max_connections,
            memory: self.memory,
            logs: self.events.clone(),
            ..Default::default()
        }
    }
}
