//! Keeps a run's outputs apart from each other, and from its inputs.

use std::path::PathBuf;

use super::settings::Settings;
use crate::output::{Layout, Output};
use crate::overwrites::Files;
use crate::ports::PortSpec;
use crate::sink::is_standard_output;

impl Settings {
    /// Whether standard output carries EVE JSON or a capture, which no other text may join.
    pub fn writes_to_standard_output(&self) -> bool {
        self.streams_on_standard_output() > 0
    }

    fn streams_on_standard_output(&self) -> usize {
        let recordings = self.ports.iter().filter_map(PortSpec::recording);
        let streams = recordings.chain(self.outputs.iter().filter_map(Output::own_file));
        streams.filter(|path| is_standard_output(path)).count()
    }

    /// Where events go: to the outputs, or else to the terminal as text.
    pub(super) fn event_outputs(&self) -> Vec<Output> {
        let terminal = match self.writes_to_standard_output() {
            _ if !self.outputs.is_empty() => return self.outputs.clone(),
            true => "/dev/stderr",
            false => "-",
        };
        vec![Output::file(terminal.into(), Layout::Text)]
    }

    pub(super) fn check_outputs(&self) -> Result<(), String> {
        if self.streams_on_standard_output() > 1 {
            return Err("only one of --eve and out= can have standard output".to_owned());
        }
        self.files().check(&self.ports)
    }

    pub(super) fn files(&self) -> Files {
        let given = |(path, flag): (&Option<PathBuf>, _)| Some((path.clone()?, flag));
        let rules = (self.rules.sources.paths.iter()).map(|path| (path.clone(), "--rules"));
        let outputs = [
            (&self.metrics_file, "--metrics-file"),
            (&self.pid_file, "--pid-file"),
        ];
        let events =
            (self.outputs.iter()).filter_map(|it| Some((it.own_file()?.to_owned(), it.origin)));
        Files {
            inputs: rules.chain(given((&self.flows, "--flows"))).collect(),
            outputs: events
                .chain(outputs.into_iter().filter_map(given))
                .collect(),
        }
    }
}
