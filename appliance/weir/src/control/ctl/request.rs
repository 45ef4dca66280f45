//! What `weir ctl` can ask, and the answers. A new request is a variant and an arm, both here.

use std::fmt::Write;

use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};
use weir_openflow::Datapath;
use weir_switch::{Tables, parse_selector};

use super::inspection::{self, MAX_ENTRIES};
use super::telemetry;
use crate::control::summary::Summary;
use crate::control::{Control, switching};
use crate::flows::argument;
use crate::snapshot::Measure;

#[derive(Clone, clap::Subcommand, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    /// Shows the ports, the tables and the counts so far
    Status,
    /// Rereads the rules and flows and reopens the logs, as SIGHUP does, and tells how that went
    Reload,
    /// Lists the groups and flows with their counts, in the syntax of a flow file
    #[command(alias = "dump-flows")]
    Flows {
        /// Only the flows within this match, such as table=1,tcp
        #[arg(value_name = "MATCH", default_value = "", hide_default_value = true)]
        within: String,
    },
    /// Lists the megaflows in the workers' caches
    #[command(alias = "dump-megaflows")]
    Megaflows,
    /// Lists the MAC addresses that `normal` has learnt
    Macs,
    /// Lists the connections that inspection tracks
    #[command(alias = "dump-connections")]
    Connections {
        /// The most to list
        #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u16).range(1..=MAX_ENTRIES))]
        count: u16,
    },
    /// Lists the rules that have cost the most cycles since they were loaded
    Rules {
        /// How many to list
        #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u16).range(1..=MAX_ENTRIES))]
        count: u16,
    },
    /// Lists the heaviest flows of the recent window; weir must run with --talkers
    Talkers {
        /// The most to list [default: as many as --talkers says]
        #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
        count: Option<u16>,
        /// What to rank by [default: both, or bytes in JSON]
        #[arg(long, value_enum)]
        by: Option<Measure>,
        /// Prints JSON
        #[arg(long)]
        json: bool,
    },
    /// Lists the connections that have cost the most inspection cycles in the recent window
    Costs {
        /// How many to list
        #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u16).range(1..=MAX_ENTRIES))]
        count: u16,
        /// Prints JSON
        #[arg(long)]
        json: bool,
    },
    /// Prints the recent window's sample of packets, for `weir top --merge`
    Sample,
    /// All that `weir top` shows
    #[command(skip)]
    Snapshot { count: u16 },
    /// Shows a packet's way through the tables in force
    Trace {
        /// The packet, such as in_port=1,tcp,nw_dst=192.0.2.1,tp_dst=80
        #[arg(value_name = "MATCH")]
        packet: String,
    },
}

impl Request {
    pub fn answer(&self, control: &Control) -> Result<String> {
        match self {
            Self::Status => status(control),
            Self::Reload => control
                .reloads
                .order(&control.crew)
                .map(|()| "reloaded\n".to_owned()),
            Self::Flows { within } => flows(control, within),
            Self::Megaflows => megaflows(control),
            Self::Macs => macs(control),
            Self::Connections { count } => inspection::connections(control, (*count).into()),
            Self::Rules { count } => inspection::costliest_rules(control, (*count).into()),
            Self::Talkers { count, by, json } => {
                telemetry::talkers(control, count.unwrap_or(u16::MAX).into(), *by, *json)
            }
            Self::Costs { count, json } => telemetry::costs(control, (*count).into(), *json),
            Self::Sample => telemetry::sample(control),
            Self::Snapshot { count } => telemetry::snapshot(control, (*count).into()),
            Self::Trace { packet } => {
                Ok(format!("{}\n", tables(control).trace(&argument(packet))?))
            }
        }
    }
}

fn tables(control: &Control) -> Tables {
    control.switching.lock().tables().clone()
}

fn status(control: &Control) -> Result<String> {
    let report = control.report();
    let total = |name| report.readings.total(name, &[]);
    let mut text = format!(
        "weir {}, process {}\n",
        env!("CARGO_PKG_VERSION"),
        std::process::id()
    );
    writeln!(text, "  workers    {}", control.crew.posts.len())?;
    writeln!(text, "  flows      {}", total("weir_flows"))?;
    let (megaflows, masks) = (total("weir_megaflows"), total("weir_megaflow_masks"));
    writeln!(text, "  megaflows  {megaflows} (masks {masks})")?;
    writeln!(
        text,
        "  OpenFlow   {} connected",
        total("weir_openflow_sessions")
    )?;
    for port in control.ports.iter().filter(|port| !port.is_up()) {
        writeln!(text, "  link down  {} {}", port.id, port.name)?;
    }
    if total("weir_last_reload_successful") == 0 {
        writeln!(
            text,
            "  the last reload failed: the files on disk are not the ones in force"
        )?;
    }
    let summary = Summary {
        report: &report,
        ports: &control.ports,
        elapsed: control.started.elapsed(),
    };
    Ok(format!("{text}{summary}"))
}

fn flows(control: &Control, within: &str) -> Result<String> {
    let selector = parse_selector(&argument(within), tables(control).ports());
    let selector = selector.map_err(|error| anyhow!(error))?;
    control.switching.lock().datapath().settle();
    let (tables, now, mut text) = (tables(control), control.clock.read().now, String::new());
    for entry in tables.groups().filter(|_| within.is_empty()) {
        writeln!(text, "{}", entry.group)?;
    }
    for entry in tables.list(&selector) {
        let (packets, bytes) = (entry.counters.packets(), entry.counters.bytes());
        let (seconds, flow) = (now.since(entry.created).as_secs_f64(), &entry.flow);
        writeln!(
            text,
            "duration={seconds:.3}s, n_packets={packets}, n_bytes={bytes}, {flow}"
        )?;
    }
    Ok(text)
}

fn megaflows(control: &Control) -> Result<String> {
    let mut text = String::new();
    for (worker, megaflows) in switching::megaflows(&control.crew).iter().enumerate() {
        for megaflow in megaflows {
            writeln!(
                text,
                "worker={worker}, packets={}, bytes={}, idle={:.1}s, inspect={}, {} actions={}",
                megaflow.packets,
                megaflow.bytes,
                megaflow.idle.as_secs_f64(),
                if megaflow.inspect() { "yes" } else { "no" },
                megaflow.pattern(),
                megaflow.actions(),
            )?;
        }
    }
    Ok(text)
}

fn macs(control: &Control) -> Result<String> {
    let mut stations = Vec::from_iter(tables(control).stations(control.clock.read().now));
    stations.sort_unstable_by_key(|station| (station.port, station.vlan, station.mac));
    let mut text = "port  VLAN  MAC                age\n".to_owned();
    for station in stations {
        let mac = station.mac.map(|byte| format!("{byte:02x}")).join(":");
        writeln!(
            text,
            "{:4}  {:4}  {mac}  {:3}",
            station.port, station.vlan, station.age
        )?;
    }
    Ok(text)
}
