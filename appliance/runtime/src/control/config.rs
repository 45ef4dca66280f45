//! What the control side keeps of the settings: above all the files that it reads again on each reload.

use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;

use anyhow::{Result, bail};

use super::links::LinkPair;
use crate::ruleset::{self, IfEmpty, Loaded, Tally};
use crate::stop;

#[derive(Clone)]
pub struct Config {
    pub flows: Option<PathBuf>,
    pub rules: ruleset::Settings,
    /// The time between `stats` events, if there are any.
    pub stats_interval: Option<std::time::Duration>,
    pub state_dir: PathBuf,
    pub link_pairs: Vec<LinkPair>,
    /// The seconds for which a worker may fail to answer; 0 is no limit.
    pub stall_limit: u32,
    /// Whether flows time out here, by the machine's clock, and not in the workers.
    pub times_out_flows: bool,
    /// Whether memory is made resident here, ahead of the workers.
    pub prefaults_heap: bool,
}

impl Config {
    /// The rules on disk, unless nothing is inspected. A reload gives the tally of those in force.
    pub fn load_rules(&self, in_force: Option<(&Tally, IfEmpty)>) -> Result<Option<Loaded>> {
        if self.rules.is_empty() {
            return Ok(None);
        }
        let config = self.clone();
        let in_force = in_force.map(|(tally, if_empty)| (tally.clone(), if_empty));
        stop::load(move || {
            let in_force = in_force
                .as_ref()
                .map(|(tally, if_empty)| (tally, *if_empty));
            let loaded = config.rules.load_after(in_force, &config.state_dir)?;
            loaded.engine.prepare_regexes();
            Ok(Some(loaded))
        })
    }

    /// A pipe has given all that it had, and to wait for more would hold up every later reload.
    pub fn check_rereadable(&self) -> Result<()> {
        let config = self.rules.sources.config.as_ref().map(|it| &it.path);
        let mut paths = (self.rules.sources.paths.iter().chain(&self.flows)).chain(config);
        match paths.find(|path| path.metadata().is_ok_and(|file| file.file_type().is_fifo())) {
            Some(pipe) => bail!("{} is a pipe, which cannot be read again", pipe.display()),
            None => Ok(()),
        }
    }
}
