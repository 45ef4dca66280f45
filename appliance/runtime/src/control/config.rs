//! What the control side keeps of the settings: above all the files that it reads again on each reload.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use weir_detect::Engine;

use crate::ruleset;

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
    pub fn engine(&self) -> Result<Option<Arc<Engine>>> {
        if self.rules.is_empty() {
            return Ok(None);
        }
        let engine = self.rules.load(&self.state_dir)?;
        engine.prepare_regexes();
        Ok(Some(engine))
    }
}
