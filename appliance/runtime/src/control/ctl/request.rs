//! What `weir ctl` can ask, and the answers.

use std::fmt::Write;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};
use weir_openflow::Datapath;
use weir_openflow::metrics::{FLOWS, SESSIONS};
use weir_switch::metrics::{MASKS, MEGAFLOWS};
use weir_switch::{FragmentMode, Station, Tables, parse_selector};

use super::conntrack::{self, ConntrackCommand};
use super::inspection;
use super::telemetry;
use crate::control::ports::Added;
use crate::control::summary::Summary;
use crate::control::{Control, bfd, bonds, switching};
use crate::flows::{argument, legend};
use crate::ports::PortSpec;
use crate::ruleset::IfEmpty;
use crate::snapshot::Measure;

/// A question for a running weir. The answer is text to show, unless it is said to be JSON.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    /// The ports, the tables and the counts so far.
    Status,
    /// Rereads the rules and flows.
    Reload,
    /// The same, even if it leaves no rules or no flows.
    ForcedReload,
    /// Opens a port, and makes it part of the switch.
    AddPort {
        /// As `--port` takes it.
        port: String,
        /// Where its relative paths start.
        folder: PathBuf,
    },
    /// Takes a port out of the switch, and closes it.
    DeletePort {
        /// Its name, or its number.
        name: String,
    },
    /// The groups and flows, with their counts.
    Flows {
        /// A match that selects flows. Empty selects all, and the groups and meters.
        within: String,
    },
    /// The megaflows in the workers' caches.
    Megaflows,
    /// The MAC addresses that `normal` has learnt.
    Macs,
    /// Each bond, with its members and their partners.
    Bonds,
    /// The BFD sessions.
    Bfd,
    /// The connections that inspection tracks.
    Connections {
        /// The most to list.
        count: u16,
    },
    /// The rules that have cost the most cycles.
    Rules {
        /// The most to list.
        count: u16,
    },
    /// The heaviest flows of the recent window.
    Talkers {
        /// The most to list, if fewer than are counted.
        count: Option<u16>,
        /// What to rank by, if not by both.
        by: Option<Measure>,
        /// Whether to answer in JSON.
        json: bool,
    },
    /// The connections that have cost the most cycles in the recent window.
    Costs {
        /// The most to list.
        count: u16,
        /// Whether to answer in JSON.
        json: bool,
    },
    /// The recent window's sample of packets, as JSON.
    Sample,
    /// A [`Snapshot`](crate::snapshot::Snapshot), as JSON.
    Snapshot {
        /// The most rows in each list.
        count: u16,
    },
    /// A packet's way through the tables in force.
    Trace {
        /// The packet, as a match.
        packet: String,
    },
    /// The connections that the action `ct` has committed.
    Conntrack {
        /// What to do with them.
        command: ConntrackCommand,
        /// Only those in this zone.
        zone: Option<u16>,
        /// Only those with this address at either end.
        address: Option<IpAddr>,
    },
}

impl Request {
    pub(super) fn answer(&self, control: &Control) -> Result<String> {
        match self {
            Self::Status => status(control),
            Self::Reload => reload(control, IfEmpty::Refuse),
            Self::ForcedReload => reload(control, IfEmpty::Accept),
            Self::AddPort { port, folder } => add_port(control, port, folder),
            Self::DeletePort { name } => {
                (control.delete_port(name)).map(|()| format!("deleted port {name}\n"))
            }
            Self::Flows { within } => flows(control, within),
            Self::Megaflows => megaflows(control),
            Self::Macs => macs(control),
            Self::Conntrack {
                command,
                zone,
                address,
            } => conntrack::answer(control, *command, *zone, *address),
            Self::Bfd => bfd::show::text(control, None),
            Self::Bonds => Ok(bonds::show(control)?),
            Self::Connections { count } => inspection::connections(control, (*count).into()),
            Self::Rules { count } => inspection::costliest_rules(control, (*count).into()),
            Self::Talkers { count, by, json } => {
                telemetry::talkers(control, count.unwrap_or(u16::MAX).into(), *by, *json)
            }
            Self::Costs { count, json } => telemetry::costs(control, (*count).into(), *json),
            Self::Sample => telemetry::sample(control),
            Self::Snapshot { count } => telemetry::snapshot(control, (*count).into()),
            Self::Trace { packet } => {
                let tables = tables(control);
                let trace = tables.trace_at(&argument(packet), control.clock.time())?;
                Ok(format!("{trace}\n{}", legend(tables.ports())))
            }
        }
    }
}

fn tables(control: &Control) -> Tables {
    control.first_bridge().agent.lock().tables().clone()
}

fn reload(control: &Control, if_empty: IfEmpty) -> Result<String> {
    let warnings = control.reloads.request(if_empty, &control.workers)?;
    Ok(warning_lines(&warnings) + "reloaded\n")
}

fn add_port(control: &Control, port: &str, folder: &Path) -> Result<String> {
    let spec = port.parse::<PortSpec>().map_err(anyhow::Error::msg)?;
    let Added { port, warnings } =
        control.add_port(control.first_bridge(), spec.relative_to(folder))?;
    let added = format!("added port {} as number {}\n", port.name, port.number);
    Ok(warning_lines(&warnings) + &added)
}

fn warning_lines(warnings: &[String]) -> String {
    String::from_iter(warnings.iter().map(|text| format!("warning: {text}\n")))
}

fn status(control: &Control) -> Result<String> {
    let report = control.report();
    let total = |metric| report.stats.sum(metric, &[]);
    let mut text = format!(
        "weir {}, process {}\n",
        env!("CARGO_PKG_VERSION"),
        std::process::id()
    );
    writeln!(text, "  workers    {}", control.workers.count())?;
    let history = control.reloads.history.lock().clone();
    if !control.config.rules.sources.is_empty() {
        let (rules, skipped) = (history.tally.rules, history.tally.report.skipped);
        writeln!(text, "  rules      {rules} (skipped {skipped})")?;
    }
    writeln!(text, "  flows      {}", total(&FLOWS))?;
    let (megaflows, masks) = (total(&MEGAFLOWS), total(&MASKS));
    writeln!(text, "  megaflows  {megaflows} (masks {masks})")?;
    writeln!(text, "  OpenFlow   {} connected", total(&SESSIONS))?;
    for port in report.ports.iter().filter(|port| !port.is_up) {
        writeln!(text, "  link down  {} {}", port.number, port.name)?;
    }
    if let Some(why) = &history.failure {
        writeln!(
            text,
            "  the last reload failed: the files on disk are not the ones in force"
        )?;
        writeln!(text, "    {}", why.lines().next().unwrap_or_default())?;
    }
    let summary = Summary {
        report: &report,
        elapsed: control.started.elapsed(),
    };
    Ok(format!("{text}{summary}"))
}

fn flows(control: &Control, within: &str) -> Result<String> {
    let selector = parse_selector(&argument(within), tables(control).ports());
    let selector = selector.map_err(|error| anyhow!(error))?;
    control.first_bridge().agent.lock().datapath().settle();
    let (tables, now, mut text) = (tables(control), control.clock.time(), String::new());
    if within.is_empty() {
        if tables.fragment_mode() != FragmentMode::Normal {
            writeln!(text, "set-frags {}", tables.fragment_mode())?;
        }
        for entry in tables.meters() {
            writeln!(text, "{}", entry.meter)?;
        }
        for group in tables.groups().map(|entry| &entry.group) {
            writeln!(
                text,
                "{}",
                group.display_with(tables.group_selection(group.id))
            )?;
        }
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
    for (worker, megaflows) in switching::megaflows(&control.workers).iter().enumerate() {
        for megaflow in megaflows {
            writeln!(
                text,
                "worker={worker}, packets={}, bytes={}, idle={:.1}s, inspect={}, {} actions={}",
                megaflow.packets,
                megaflow.bytes,
                megaflow.idle.as_secs_f64(),
                if megaflow.inspect() { "yes" } else { "no" },
                megaflow.described_pattern(),
                megaflow.actions(),
            )?;
        }
    }
    Ok(text)
}

fn macs(control: &Control) -> Result<String> {
    let tables = tables(control);
    let numbered = |station: Station| Some((tables.ports().number(station.port)?, station));
    let stations = tables.stations(control.clock.time());
    let mut stations = Vec::from_iter(stations.filter_map(numbered));
    stations.sort_unstable_by_key(|&(port, station)| (port, station.vlan, station.mac));
    let mut text = "port  VLAN  MAC                age\n".to_owned();
    for (port, station) in stations {
        let mac = station.mac.map(|byte| format!("{byte:02x}")).join(":");
        writeln!(
            text,
            "{port:4}  {:4}  {mac}  {:3}",
            station.vlan, station.age
        )?;
    }
    Ok(text)
}
