//! `weir trace`: takes one packet through a flow file, by a worker's own code.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use weir_measure::Timestamp;
use weir_runtime::flows;
use weir_switch::Tables;
use weir_text::Source;

use crate::flags::ports::PortNames;

#[derive(clap::Args)]
pub struct Flags {
    /// Flow table in the syntax of `ovs-ofctl add-flows`
    #[arg(long, value_name = "FILE", help_heading = "Switching")]
    flows: PathBuf,

    #[command(flatten)]
    ports: PortNames,

    /// The packet, such as in_port=1,tcp,nw_dst=192.0.2.1,tp_dst=80. Fields that are left out are
    /// zero, but for in_port, which is the first port, and nw_ttl=64. A packet that meets `ct` opens a
    /// connection, unless ct_state or other ct_ fields say what the tracker is to find
    #[arg(value_name = "MATCH")]
    packet: String,
}

pub fn execute(flags: Flags) -> Result<ExitCode> {
    let source = Source::read(&flags.flows)?;
    let ports = flags.ports.resolve(&[source.text(), &flags.packet]);
    let tables =
        Tables::parse(&source, ports, Timestamp::default()).map_err(flows::parse_errors)?;
    let trace = tables.trace(&flows::argument(&flags.packet))?;
    super::print(&match flags.ports.are_given() {
        true => format!("{trace}\n{}", flows::legend(tables.ports())),
        false => format!("{}\n", trace.with_port_names()),
    })?;
    Ok(ExitCode::SUCCESS)
}
