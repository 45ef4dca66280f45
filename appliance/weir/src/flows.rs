//! Reads flow files for the commands.

use std::path::Path;

use anyhow::{Result, anyhow};
use weir_measure::Timestamp;
use weir_switch::{Ports, Tables};
use weir_text::{Diagnostic, Line, Source};

use crate::ports::PortSpec;

/// Enough to fix a file by. A wrong file altogether has an error on every line.
const ERRORS_SHOWN: usize = 10;

/// The ports of a switch that is not running.
#[derive(Clone, clap::Args)]
pub struct PortNames {
    /// A port as `weir run` takes it, or only its name; repeat it for more. None is opened.
    /// Without any, the switch has the ports that the flows mention
    #[arg(long = "port", value_name = "NAME|[NAME=]SPEC", value_parser = name_or_spec)]
    ports: Vec<PortSpec>,
}

fn name_or_spec(text: &str) -> Result<PortSpec, String> {
    match text.contains([':', '=']) || text == "null" {
        true => text.parse(),
        false => format!("{text}=null").parse(),
    }
}

impl PortNames {
    /// `texts` are the flow file and any match that will be read with these ports.
    pub fn resolve(&self, texts: &[&str]) -> Ports {
        match &self.ports[..] {
            [] => Ports::mentioned_in(texts),
            ports => names_of(ports),
        }
    }
}

pub fn names_of(ports: &[PortSpec]) -> Ports {
    Ports::new(
        ports
            .iter()
            .enumerate()
            .map(|(index, port)| port.name(index)),
    )
}

/// The tables of a flow file, or those that stand in for one.
pub fn load(path: Option<&Path>, ports: Ports, now: Timestamp) -> Result<Tables> {
    match path {
        Some(path) => Tables::parse(&Source::read(path)?, ports, now).map_err(parse_errors),
        None => Ok(Tables::standard(ports, now)),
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

pub fn parse_errors(errors: Vec<Diagnostic>) -> anyhow::Error {
    let shown = Vec::from_iter(errors.iter().take(ERRORS_SHOWN).map(Diagnostic::to_string));
    let more = match errors.len() > ERRORS_SHOWN {
        true => "\nthere are more mistakes, which `weir check --flows` lists",
        false => "",
    };
    anyhow!("{}{more}", shown.join("\nerror: "))
}
