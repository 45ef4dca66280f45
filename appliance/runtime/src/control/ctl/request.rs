//! What `weir ctl` can ask, and the answers.

use std::fmt::Write;
use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use weir_openflow::metrics::{FLOWS, SESSIONS};
use weir_switch::metrics::{MASKS, MEGAFLOWS};
use weir_text::Printable;

use super::conntrack::{self, ConntrackCommand};
use super::datasets::{self, DatasetCommand, IprepCommand};
use super::inspection;
use super::switch::Scope;
use super::telemetry;
use super::warnings::warning_lines;
use crate::control::summary::Summary;
use crate::control::{Control, bfd, bonds};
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
    /// The sets that rules name.
    Datasets,
    /// One of them.
    Dataset {
        /// Its name.
        name: String,
        /// What to do with it.
        command: DatasetCommand,
    },
    /// A score of `iprep`.
    Iprep {
        /// The name of its category.
        category: String,
        /// What to do about it.
        command: IprepCommand,
    },
    /// Another request, about one bridge only.
    OnBridge {
        /// Its name.
        bridge: String,
        /// What is asked.
        request: Box<Request>,
    },
}

impl Request {
    /// Whether it can be put [to one bridge](Self::OnBridge).
    pub fn is_about_bridges(&self) -> bool {
        use Request::*;
        matches!(
            self,
            Status
                | AddPort { .. }
                | DeletePort { .. }
                | Flows { .. }
                | Megaflows
                | Macs
                | Snapshot { .. }
                | Trace { .. }
        )
    }

    /// The same for one bridge, if one is given.
    #[must_use]
    pub fn on_bridge(self, bridge: Option<String>) -> Self {
        match bridge {
            Some(bridge) => Self::OnBridge {
                bridge,
                request: self.into(),
            },
            None => self,
        }
    }

    pub(super) fn answer(&self, control: &Control) -> Result<String> {
        let bridge = None;
        self.answer_in(&Scope { control, bridge })
    }

    fn answer_in(&self, scope: &Scope) -> Result<String> {
        let control = scope.control;
        match self {
            Self::Status => status(scope),
            Self::Reload => reload(control, IfEmpty::Refuse),
            Self::ForcedReload => reload(control, IfEmpty::Accept),
            Self::AddPort { port, folder } => scope.add_port(port, folder),
            Self::DeletePort { name } => scope.delete_port(name),
            Self::Flows { within } => scope.flows(within),
            Self::Megaflows => scope.megaflows(),
            Self::Macs => scope.macs(),
            Self::Conntrack {
                command,
                zone,
                address,
            } => conntrack::answer(control, *command, *zone, *address),
            Self::Datasets => datasets::list(control),
            Self::Dataset { name, command } => datasets::answer(control, name, command),
            Self::Iprep { category, command } => datasets::iprep(control, category, command),
            Self::Bfd => bfd::show::text(control, None),
            Self::Bonds => Ok(bonds::show(control)?),
            Self::Connections { count } => inspection::connections(control, (*count).into()),
            Self::Rules { count } => inspection::costliest_rules(control, (*count).into()),
            Self::Talkers { count, by, json } => {
                telemetry::talkers(control, count.unwrap_or(u16::MAX).into(), *by, *json)
            }
            Self::Costs { count, json } => telemetry::costs(control, (*count).into(), *json),
            Self::Sample => telemetry::sample(control),
            Self::Snapshot { count } => telemetry::snapshot(scope, (*count).into()),
            Self::Trace { packet } => scope.trace(packet),
            Self::OnBridge { bridge, request } => {
                ensure!(
                    request.is_about_bridges(),
                    "--bridge means nothing for this command"
                );
                let bridge = Some(control.bridge_named(bridge)?);
                request.answer_in(&Scope { control, bridge })
            }
        }
    }
}

fn reload(control: &Control, if_empty: IfEmpty) -> Result<String> {
    let warnings = control.reloads.request(if_empty, &control.workers)?;
    Ok(warning_lines(&warnings) + "reloaded\n")
}

fn status(scope: &Scope) -> Result<String> {
    let (control, report) = (scope.control, scope.report());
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
    let tables = control.snapshot();
    for bridge in scope.bridges().iter().filter(|_| !tables.is_single()) {
        let ports = tables.get(bridge.id).map_or(0, |it| it.ports().count());
        let (name, flows, peers) = (
            Printable(&bridge.name),
            bridge.latest(&FLOWS),
            bridge.latest(&SESSIONS),
        );
        writeln!(
            text,
            "  bridge     {name} (ports {ports}, flows {flows}, OpenFlow peers {peers})"
        )?;
    }
    for port in report.ports.iter().filter(|port| !port.is_up) {
        writeln!(text, "  link down  {}", port.label)?;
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
