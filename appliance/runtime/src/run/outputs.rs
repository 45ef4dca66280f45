//! Keeps a run's outputs apart from each other, and from its inputs.

use std::path::Path;

use super::settings::Settings;
use crate::overwrites;
use crate::ports::{Kind, PortSpec};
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
        let rules = self.rules.sources.paths.iter();
        let mut inputs = Vec::from_iter(rules.map(|path| (Some(path.as_path()), "--rules")));
        inputs.push((self.flows.as_deref(), "--flows"));
        let mut outputs = vec![
            (self.eve.as_deref(), "--eve"),
            (self.metrics_file.as_deref(), "--metrics-file"),
            (self.pid_file.as_deref(), "--pid-file"),
        ];
        for port in &self.ports {
            if let Kind::Pcap { input, output, .. } = &port.kind {
                inputs.push((input.as_deref(), "in="));
                outputs.push((output.as_deref(), "out="));
            }
        }
        let [inputs, outputs] = [inputs, outputs].map(|files| {
            Vec::from_iter((files.into_iter()).filter_map(|(path, flag)| Some((path?, flag))))
        });
        overwrites::check(&inputs, &outputs)
    }
}
