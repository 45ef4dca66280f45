//! `--port` for the commands that read a flow file and open no port.

use weir_runtime::PortSpec;
use weir_runtime::flows::names_of;
use weir_switch::Ports;

use super::{bypass_mark, exit_for_conflict};

/// The ports of a switch that is not running.
#[derive(Clone, clap::Args)]
pub struct PortNames {
    /// A port as `weir run` takes it, or only its name; repeat it for more. None is opened.
    /// Without any, the switch has the ports that the flows mention
    #[arg(long = "port", value_name = "NAME|[NAME=]SPEC", value_parser = name_or_spec, help_heading = "Switching")]
    ports: Vec<PortSpec>,

    #[command(flatten)]
    bypass_mark: bypass_mark::Flags,
}

fn name_or_spec(text: &str) -> Result<PortSpec, String> {
    let (first, options) = text.split_at(text.find(',').unwrap_or(text.len()));
    match first.contains([':', '=']) || first == "null" {
        true => text.parse(),
        false => format!("{first}=null{options}").parse(),
    }
}

impl PortNames {
    pub fn are_given(&self) -> bool {
        !self.ports.is_empty()
    }

    /// `texts` are the flow file and any match that will be read with these ports.
    pub fn resolve(&self, texts: &[&str]) -> Ports {
        let ports = match &self.ports[..] {
            [] => Ports::mentioned_in(texts),
            ports => names_of(ports).unwrap_or_else(|error| exit_for_conflict(&error.to_string())),
        };
        ports.with_bypass_mark(self.bypass_mark.mark(false))
    }
}
