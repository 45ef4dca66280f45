//! Loads and compiles the rules.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use anyhow::bail;
use tracing::{info, warn};
use weir_detect::{Checksums, Engine, Log, Mode};
use weir_rules::{RuleSet, Variables};

use crate::progress;

/// How many skipped rules are shown when rules are loaded to be used. `weir check` shows all.
const SKIPPED_SHOWN: usize = 5;

/// Which rules to load.
#[derive(Clone, Debug)]
pub struct Sources {
    /// Rule files, folders and archives, and the files that configure their rules.
    pub paths: Vec<PathBuf>,
    /// Each as `NAME=VALUE`.
    pub variables: Vec<String>,
}

impl Sources {
    /// Whether no file is named.
    pub fn is_empty(&self) -> bool {
        self.paths.is_empty()
    }

    /// Parses the files as they are on disk now.
    pub fn read(&self) -> anyhow::Result<RuleSet> {
        Ok(RuleSet::load(
            &self.paths,
            &Variables::with(&self.variables)?,
        )?)
    }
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
}

impl Settings {
    /// Whether there is nothing to inspect for: no rules, and no events asked for.
    pub fn is_empty(&self) -> bool {
        self.sources.is_empty() && self.events.is_empty()
    }

    /// The rule variables, with `--var` applied.
    pub fn variables(&self) -> anyhow::Result<Variables> {
        Ok(Variables::with(&self.sources.variables)?)
    }

    /// Reads and compiles the rules as they are on disk now. Bad rules are logged and left out.
    pub fn load(&self, state_dir: &Path) -> anyhow::Result<Arc<Engine>> {
        let started = Instant::now();
        let set = self.sources.read()?;
        let (loaded, skipped) = (set.rules.len(), set.skipped.len());
        for rule in set.skipped.iter().take(SKIPPED_SHOWN) {
            warn!("rule skipped: {}", rule.diagnostic);
        }
        if skipped > SKIPPED_SHOWN {
            warn!(
                "{} more rules were skipped; `weir check` lists them",
                skipped - SKIPPED_SHOWN
            );
        }
        if loaded == 0 && skipped > 0 {
            bail!("none of the rules could be loaded");
        } else if loaded == 0 && !self.sources.is_empty() {
            warn!("the rule files hold no rule that is not commented out");
        }
        let engine = compile(set, state_dir)?;
        if !self.sources.is_empty() {
            let seconds = started.elapsed().as_secs_f64();
            info!("loaded {loaded} rules in {seconds:.1} s, skipped {skipped}");
        }
        Ok(Arc::new(engine))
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
