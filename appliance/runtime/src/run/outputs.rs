//! Keeps a run's outputs apart from each other, and from its inputs.

use std::path::{Path, PathBuf};

use super::settings::Settings;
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
        let streams = recordings.chain(self.eve.as_deref());
        streams.filter(|path| is_standard_output(path)).count()
    }

    /// Where events go, as EVE JSON or as text.
    pub(super) fn event_log(&self) -> &Path {
        match &self.eve {
            Some(path) => path,
            None if self.writes_to_standard_output() => Path::new("/dev/stderr"),
            None => Path::new("-"),
        }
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
            (&self.eve, "--eve"),
            (&self.metrics_file, "--metrics-file"),
            (&self.pid_file, "--pid-file"),
        ];
        Files {
            inputs: rules.chain(given((&self.flows, "--flows"))).collect(),
            outputs: outputs.into_iter().filter_map(given).collect(),
        }
    }
}
