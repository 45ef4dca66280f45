//! `weir ctl`: asks a running weir.

mod datasets;

use std::net::IpAddr;
use std::process::ExitCode;

use anyhow::Result;
use weir_runtime::PortSpec;
use weir_runtime::ctl::{self, ConntrackCommand, MAX_ENTRIES, Request};
use weir_runtime::snapshot::Measure;

use crate::flags::choice::{Choices, one_of};
use crate::flags::telemetry::MEASURES;
use crate::flags::{exit_for_conflict, state_dir};

#[rustfmt::skip]
const CONNTRACK_COMMANDS: Choices<ConntrackCommand> = &[
    ("dump", ConntrackCommand::Dump, "Lists them"),
    ("flush", ConntrackCommand::Flush, "Removes them, so that their next packets are new or invalid"),
    ("zones", ConntrackCommand::Zones, "Counts them by zone, beside each zone's limit"),
];

#[derive(clap::Args)]
#[command(mut_arg("state_dir", |flag| flag.global(true)))]
pub struct Flags {
    #[command(subcommand)]
    command: Command,

    /// Under --ovsdb, the bridge that is meant [default: every bridge]
    #[arg(long, global = true, value_name = "NAME")]
    bridge: Option<String>,

    #[command(flatten)]
    state_dir: state_dir::Flags,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Shows the ports, the tables and the counts so far
    Status,
    /// Rereads the rules and flows, as SIGHUP does, and tells how that went
    Reload {
        /// Goes ahead even if no rules or no flows would be left
        #[arg(long)]
        force: bool,
    },
    /// Adds a port while traffic flows. It lasts until it is deleted or weir stops
    AddPort {
        /// The port, as `weir run --port` takes it
        #[arg(value_name = "[NAME=]SPEC[,ofport=N]", value_parser = port)]
        port: String,
    },
    /// Deletes a port while traffic flows. Flows that name it stay, and apply again if it returns
    DelPort {
        /// The port's name, or its number
        name: String,
    },
    /// Lists the meters, groups and flows with their counts, in the syntax of a flow file
    #[command(alias = "dump-flows")]
    Flows {
        /// Only the flows within this match, such as table=1,tcp
        #[arg(value_name = "MATCH", default_value = "", hide_default_value = true)]
        within: String,
    },
    /// Lists the megaflows: the decisions of the tables that the workers have cached
    #[command(alias = "dump-megaflows")]
    Megaflows,
    /// Lists the MAC addresses that the action `normal` has learnt
    Macs,
    /// Lists or removes the connections that the action `ct` has committed
    Conntrack {
        /// What to do with them
        #[arg(default_value = "dump", value_parser = one_of(CONNTRACK_COMMANDS))]
        command: ConntrackCommand,
        /// Only those in this zone
        #[arg(long, value_name = "N")]
        zone: Option<u16>,
        /// Only those with this address at either end, before or after NAT
        #[arg(long, value_name = "ADDR")]
        address: Option<IpAddr>,
    },
    /// Shows each bond: which members are in use, and what LACP knows of their partners
    Bonds,
    /// Shows each port's BFD session
    Bfd,
    /// Lists the connections that inspection tracks
    #[command(alias = "dump-connections")]
    Connections {
        /// The most to list
        #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u16).range(1..=MAX_ENTRIES))]
        count: u16,
    },
    /// Lists the rules that have cost the most cycles since they were loaded
    Rules {
        /// How many to list
        #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u16).range(1..=MAX_ENTRIES))]
        count: u16,
    },
    /// Shows or changes the sets that `dataset` and `datarep` look values up in
    #[command(subcommand)]
    Dataset(datasets::Dataset),
    /// Shows or changes the scores that `iprep` asks about
    #[command(subcommand)]
    Iprep(datasets::Iprep),
    /// Lists the heaviest flows of the recent window; weir must run with --talkers
    Talkers {
        /// The most to list [default: as many as --talkers says]
        #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
        count: Option<u16>,
        /// What to rank by [default: both, or bytes in JSON]
        #[arg(long, value_name = "MEASURE", value_parser = one_of(MEASURES))]
        by: Option<Measure>,
        /// Prints JSON
        #[arg(long)]
        json: bool,
    },
    /// Lists the connections that have cost the most inspection cycles in the recent window
    Costs {
        /// How many to list
        #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u16).range(1..=MAX_ENTRIES))]
        count: u16,
        /// Prints JSON
        #[arg(long)]
        json: bool,
    },
    /// Prints the recent window's sample of packets, for `weir top --merge`; weir must run with
    /// --packet-sample
    Sample,
    /// Shows a packet's way through the tables in force
    Trace {
        /// The packet, such as in_port=1,tcp,nw_dst=192.0.2.1,tp_dst=80
        #[arg(value_name = "MATCH")]
        packet: String,
    },
}

/// A mistake in it is bad usage, whether or not a weir runs.
fn port(text: &str) -> Result<String, String> {
    text.parse::<PortSpec>().map(|_| text.to_owned())
}

impl From<Command> for Request {
    fn from(command: Command) -> Self {
        match command {
            Command::Status => Self::Status,
            Command::Reload { force: false } => Self::Reload,
            Command::Reload { force: true } => Self::ForcedReload,
            Command::AddPort { port } => Self::AddPort {
                port,
                folder: std::env::current_dir().unwrap_or_default(),
            },
            Command::DelPort { name } => Self::DeletePort { name },
            Command::Flows { within } => Self::Flows { within },
            Command::Megaflows => Self::Megaflows,
            Command::Macs => Self::Macs,
            Command::Conntrack {
                command,
                zone,
                address,
            } => Self::Conntrack {
                command,
                zone,
                address,
            },
            Command::Dataset(command) => command.into(),
            Command::Iprep(command) => command.into(),
            Command::Bfd => Self::Bfd,
            Command::Bonds => Self::Bonds,
            Command::Connections { count } => Self::Connections { count },
            Command::Rules { count } => Self::Rules { count },
            Command::Talkers { count, by, json } => Self::Talkers { count, by, json },
            Command::Costs { count, json } => Self::Costs { count, json },
            Command::Sample => Self::Sample,
            Command::Trace { packet } => Self::Trace { packet },
        }
    }
}

pub fn execute(flags: Flags) -> Result<ExitCode> {
    let request = Request::from(flags.command);
    if flags.bridge.is_some() && !request.is_about_bridges() {
        exit_for_conflict(
            "--bridge is for status, flows, megaflows, macs, trace, add-port and del-port",
        );
    }
    super::print(&ctl::ask(
        &flags.state_dir.path(),
        &request.on_bridge(flags.bridge),
    )?)?;
    Ok(ExitCode::SUCCESS)
}
