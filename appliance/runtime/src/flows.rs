//! Reads flow files, and matches given on a command line.

use std::mem::take;
use std::path::Path;

use anyhow::{Result, anyhow};
use weir_measure::Timestamp;
use weir_switch::{Ports, Tables};
use weir_text::{Diagnostic, Line, Source};

use crate::ports::{self, PortSpec};
use crate::stop;

/// Enough to fix a file by. A wrong file altogether has an error on every line.
const ERRORS_SHOWN: usize = 10;

/// The names and numbers by which a flow file knows these ports.
pub fn names_of(ports: &[PortSpec]) -> Result<Ports> {
    ports::port_table(ports).map_err(anyhow::Error::msg)
}

/// The tables of a flow file, or those that stand in for one.
pub(crate) fn load(path: Option<&Path>, ports: Ports, now: Timestamp) -> Result<Tables> {
    match path {
        Some(path) => Tables::parse(&read(path)?, ports, now).map_err(parse_errors),
        None => Ok(Tables::standard(ports, now)),
    }
}

pub(crate) fn read(path: &Path) -> Result<Source> {
    let path = path.to_owned();
    stop::load(move || Ok(Source::read(&path)?))
}

/// Tells, once each, of the actions that load and do less than they say.
pub struct Caveats {
    tells_of_queues: bool,
    tells_of_samples: bool,
}

impl Caveats {
    /// Samples need no word if they are exported.
    pub fn new(exports_samples: bool) -> Self {
        Self {
            tells_of_queues: true,
            tells_of_samples: !exports_samples,
        }
    }

    /// Those that apply to these tables, and have not been given yet.
    pub fn of(&mut self, tables: &Tables) -> impl Iterator<Item = &'static str> + use<> {
        let queues = tables.has_had_queues() && take(&mut self.tells_of_queues);
        let samples = tables.has_had_samples() && take(&mut self.tells_of_samples);
        let caveats = [
            queues.then_some("`set_queue` and `enqueue` choose no queue, since each port has only one; their packets are sent like any others"),
            samples.then_some("`sample` only counts its packets, since there is no collector; --ipfix names one"),
        ];
        caveats.into_iter().flatten()
    }
}

/// A line that says which port has which number, unless none has a name of its own.
pub fn legend(ports: &Ports) -> String {
    let named = (ports.iter()).filter(|&(_, number, name)| name != format!("p{number}"));
    let named = Vec::from_iter(named.map(|(_, number, name)| format!("{number} is {name}")));
    match named.is_empty() {
        true => String::new(),
        false => format!("Ports: {}\n", named.join(", ")),
    }
}

/// A match from the command line, as a line to read.
pub fn argument(text: &str) -> Line<'_> {
    Line {
        file: "MATCH",
        number: 1,
        text,
    }
}

/// The first few errors of a flow file, as one.
pub fn parse_errors(errors: Vec<Diagnostic>) -> anyhow::Error {
    let shown = Vec::from_iter(errors.iter().take(ERRORS_SHOWN).map(Diagnostic::to_string));
    let more = match errors.len() > ERRORS_SHOWN {
        true => "\nthere are more errors, which `weir check --flows` lists",
        false => "",
    };
    anyhow!("{}{more}", shown.join("\nerror: "))
}
