//! Reloads of the rules and flows, which take turns on one thread.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use crossbeam::channel::{self, Receiver, Sender};
use parking_lot::Mutex;
use weir_measure::{Metric, Stats};
use weir_switch::{Origin, parse_change};
use weir_text::Line;

use super::{Control, supervisor};
use crate::flows;
use crate::ruleset::{self, IfEmpty, Tally};
use crate::workers::{Command, Workers};

/// How often a caller that waits looks whether weir is stopping.
const STOP_POLL: Duration = Duration::from_millis(100);

static RELOADS: Metric = Metric::counter(
    "weir_reloads_total",
    "Reloads of rules and flows, by their result.",
);
static RELOAD_OK: Metric = Metric::gauge(
    "weir_last_reload_successful",
    "Whether the files on disk are the ones in force.",
);
static RULES_SKIPPED: Metric = Metric::gauge(
    "weir_rules_skipped",
    "Rules of the files in force that could not be loaded.",
);

static DATASET_ENTRIES: Metric = Metric::gauge("weir_dataset_entries", "Values in all datasets.");
static DATASET_REFUSED: Metric = Metric::counter(
    "weir_dataset_refused_total",
    "Values for which a dataset had no room.",
);

/// The warnings of a reload that has succeeded.
type Outcome = Result<Vec<String>>;

/// One reload that another thread waits for.
pub struct Request {
    if_empty: IfEmpty,
    reply: Sender<Outcome>,
}

impl Request {
    pub fn serve(self, control: &Control) {
        self.reply.send(control.reload(self.if_empty)).ok();
    }
}

/// How the loads so far have gone.
#[derive(Clone, Default)]
pub struct History {
    /// Of the rules in force.
    pub tally: Tally,
    /// Why the last reload failed, if it did.
    pub failure: Option<String>,
    successes: u64,
    failures: u64,
}

pub struct Reloads {
    sender: Sender<Request>,
    pub requests: Receiver<Request>,
    pub history: Mutex<History>,
}

impl Reloads {
    pub fn new() -> Self {
        let (sender, requests) = channel::unbounded();
        Self {
            sender,
            requests,
            history: Mutex::default(),
        }
    }

    /// Waits for a reload that begins after this call.
    pub fn request(&self, if_empty: IfEmpty, workers: &Workers) -> Outcome {
        let (reply, outcome) = channel::bounded(1);
        self.sender.send(Request { if_empty, reply })?;
        loop {
            let is_too_late = workers.is_stopping();
            match outcome.recv_timeout(STOP_POLL) {
                Ok(outcome) => return outcome,
                Err(_) if is_too_late => bail!("weir is stopping"),
                Err(_) => {}
            }
        }
    }

    pub fn report(&self, stats: &mut Stats) {
        let history = self.history.lock();
        stats.add(&RELOADS, &[("result", "success")], history.successes);
        stats.add(&RELOADS, &[("result", "failure")], history.failures);
        stats.add(&RELOAD_OK, &[], history.failure.is_none().into());
        stats.add(&RULES_SKIPPED, &[], history.tally.report.skipped as u64);
        for set in history.tally.datasets.sets() {
            stats.add(&DATASET_ENTRIES, &[], set.count() as u64);
            stats.add(&DATASET_REFUSED, &[], set.refused());
        }
    }

    pub fn save_datasets(&self) {
        let datasets = self.history.lock().tally.datasets.clone();
        ruleset::save_datasets(&datasets);
    }
}

impl Control {
    /// Puts the rules and flows on disk in force: both, or neither.
    ///
    /// Only the main thread calls this. Others [request](Reloads::request) a reload.
    pub fn reload(&self, if_empty: IfEmpty) -> Outcome {
        supervisor::reloading();
        let outcome = self.replace_configuration(if_empty);
        supervisor::ready();
        let failure = outcome.as_ref().err().map(|error| format!("{error:#}"));
        match &failure {
            None => tracing::info!("reloaded"),
            Some(why) => tracing::error!("the reload failed, and nothing has changed: {why}"),
        }
        let mut history = self.reloads.history.lock();
        history.successes += u64::from(failure.is_none());
        history.failures += u64::from(failure.is_some());
        history.failure = failure;
        outcome
    }

    fn replace_configuration(&self, if_empty: IfEmpty) -> Outcome {
        self.config.check_rereadable()?;
        // The new rules may no longer name a set, or may read its file anew.
        self.reloads.save_datasets();
        let in_force = self.reloads.history.lock().tally.clone();
        let rules = self.config.load_rules(Some((&in_force, if_empty)))?;
        if let Some(path) = &self.config.flows {
            self.replace_flows(path, if_empty)?;
        }
        let Some(rules) = rules else {
            return Ok(Vec::new());
        };
        (self.workers).ask(None, |reply| {
            Command::InstallRules(rules.engine.clone(), reply)
        });
        self.reloads.history.lock().tally = rules.tally;
        Ok(rules.warnings)
    }

    fn replace_flows(&self, path: &Path, if_empty: IfEmpty) -> Result<()> {
        let source = flows::read(path)?;
        let mut agent = self.first_bridge.agent.lock();
        let tables = agent.tables();
        let is_blank = |line: Line| matches!(parse_change(&line, tables.ports()), Ok(None));
        if if_empty == IfEmpty::Refuse && source.lines().all(is_blank) {
            let had = tables
                .flows()
                .filter(|it| it.origin == Origin::File)
                .count();
            let (path, help) = (path.display(), IfEmpty::HELP);
            ensure!(
                had == 0,
                "{path} would leave no flows in place of {had}; {help}"
            );
        }
        (agent.reload(&source, self.clock.time())).map_err(flows::parse_errors)
    }
}
