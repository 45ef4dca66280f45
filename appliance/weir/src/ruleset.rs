//! The flags that say which rules to load and how to inspect with them.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use anyhow::bail;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::error::ErrorKind;
use tracing::{info, warn};
use weir_detect::{Checksums, Engine, Log, Mode, Settings};
use weir_rules::{RuleSet, Variables};

use crate::progress;

/// How many skipped rules are shown when rules are loaded to be used. `weir check` shows all.
const SKIPPED_SHOWN: usize = 5;

const CHECKSUMS: &[(&str, Checksums)] = &[
    ("auto", Checksums::Auto),
    ("verify", Checksums::Verify),
    ("ignore", Checksums::Ignore),
];
const LOGS: &[(&str, Log)] = &[
    ("flow", Log::Flow),
    ("http", Log::Http),
    ("dns", Log::Dns),
    ("tls", Log::Tls),
    ("ssh", Log::Ssh),
];

fn one_of<T: Copy + Send + Sync>(
    choices: &'static [(&'static str, T)],
) -> impl TypedValueParser<Value = T> {
    let names =
        PossibleValuesParser::new(choices.iter().map(|choice| PossibleValue::new(choice.0)));
    names.try_map(move |name| {
        let choice = choices.iter().find(|choice| choice.0 == name);
        choice
            .map(|choice| choice.1)
            .ok_or_else(|| clap::Error::new(ErrorKind::InvalidValue))
    })
}

/// Which rules to load.
#[derive(clap::Args, Clone, Debug)]
#[group(skip)]
pub struct Sources {
    /// A Suricata rule file, a folder of them or a .tar.gz; also a classification.config or a
    /// threshold.config. Repeatable
    #[arg(long, value_name = "PATH", help_heading = "Inspection")]
    rules: Vec<PathBuf>,

    /// Sets a rule variable, such as HOME_NET=[10.0.0.0/8,fd00::/8]. Repeatable
    #[arg(long = "var", value_name = "NAME=VALUE", help_heading = "Inspection")]
    variables: Vec<String>,
}

impl Sources {
    /// Whether `--rules` was not given.
    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    pub fn read(&self) -> anyhow::Result<RuleSet> {
        Ok(RuleSet::load(
            &self.rules,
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

#[derive(clap::Args, Clone, Debug)]
#[group(skip)]
pub struct Flags {
    #[command(flatten)]
    sources: Sources,

    /// Which packets count as intact; `auto` also takes checksums left for a network card to finish
    #[arg(long, default_value = "auto", value_parser = one_of(CHECKSUMS), help_heading = "Inspection")]
    checksums: Checksums,

    /// Events to write besides alerts, separated by commas
    #[arg(long, value_name = "TYPES", value_delimiter = ',', value_parser = one_of(LOGS), help_heading = "Inspection")]
    events: Vec<Log>,

    /// The most connections that a worker tracks
    #[arg(long, value_name = "N", default_value_t = 1 << 20, value_parser = clap::value_parser!(u32).range(16..=1 << 28), help_heading = "Inspection")]
    max_connections: u32,

    /// The memory that a worker may use for streams, fragments and transactions, in MiB
    #[arg(long, value_name = "MIB", default_value_t = 512, value_parser = clap::value_parser!(u32).range(1..=1 << 20), help_heading = "Inspection")]
    inspection_memory: u32,
}

impl Flags {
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
        if !self.is_empty() {
            let seconds = started.elapsed().as_secs_f64();
            info!("loaded {loaded} rules in {seconds:.1} s, skipped {skipped}");
        }
        Ok(Arc::new(engine))
    }

    /// Settings with no host state yet. Workers that get clones of one result share theirs.
    pub fn settings(&self, mode: Mode) -> Settings {
        Settings {
            mode,
            checksums: self.checksums,
            connections: self.max_connections as usize,
            memory: (self.inspection_memory as usize) << 20,
            logs: self.events.clone(),
            ..Settings::default()
        }
    }
}
