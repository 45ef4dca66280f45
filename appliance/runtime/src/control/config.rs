//! What the control side keeps of the settings: above all the files that it reads again on each reload.

use std::path::PathBuf;

use anyhow::Result;

use crate::ruleset::{self, IfEmpty, Loaded, Tally};

#[derive(Clone)]
pub struct Config {
    pub flows: Option<PathBuf>,
    pub rules: ruleset::Settings,
    pub state_dir: PathBuf,
    /// The seconds for which a worker may fail to answer; 0 is no limit.
    pub stall_limit: u32,
    /// Whether flows time out here, by the machine's clock, and not in the workers.
    pub times_out_flows: bool,
}

impl Config {
    /// The rules on disk, unless nothing is inspected. A reload gives the tally of those in force.
    pub fn load_rules(&self, in_force: Option<(&Tally, IfEmpty)>) -> Result<Option<Loaded>> {
        if self.rules.is_empty() {
            return Ok(None);
        }
        let loaded = self.rules.load_after(in_force, &self.state_dir)?;
        loaded.engine.prepare_regexes();
        Ok(Some(loaded))
    }
}
