//! `weir top`: shows a running weir, a capture, or the samples of several instances.

mod capture;
mod dashboard;
mod feed;
mod merge;
mod terminal;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;
use std::{iter, thread};

use anyhow::{Context, Result};
use weir_capture::CaptureError;
use weir_runtime::ctl::{self, Request};
use weir_runtime::snapshot::{Measure, Snapshot, tables};
use weir_text::Printable;

use self::capture::Capture;
use self::feed::Feed;
use crate::flags::choice::one_of;
use crate::flags::seconds::period;
use crate::flags::telemetry::MEASURES;
use crate::flags::{exit_for_conflict, ruleset, state_dir};

const MAX_COUNT: i64 = 100_000;
/// Without `--count`: for a pipe, and for a terminal, which shows as many as fit.
const PRINTED_ROWS: usize = 10;
const DASHBOARD_ROWS: usize = 100;

#[derive(clap::Args)]
pub struct Flags {
    /// Shows a pcap or pcapng file in place of a running weir; `-` is standard input. With --rules,
    /// it is inspected too
    #[arg(long, value_name = "FILE", help_heading = "Input")]
    capture: Option<PathBuf>,

    /// Shows the talkers of a whole network, from what `weir ctl sample` gave on each instance.
    /// A packet that crossed several counts once
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with = "capture", help_heading = "Input")]
    merge: Vec<PathBuf>,

    /// Lists only the ports of this bridge
    #[arg(long, value_name = "NAME", conflicts_with_all = ["capture", "merge"], help_heading = "Output")]
    bridge: Option<String>,

    /// The rows of each list [default: 10, or as many as fit the terminal]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=MAX_COUNT), help_heading = "Output")]
    count: Option<u32>,

    /// What talkers are ranked by [default: bytes; plain text has both]
    #[arg(long, value_name = "MEASURE", value_parser = one_of(MEASURES), help_heading = "Output")]
    by: Option<Measure>,

    /// Prints the top talkers alone, as JSON
    #[arg(long, help_heading = "Output")]
    json: bool,

    /// The time between updates, over which rates are measured
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = period, help_heading = "Output")]
    interval: Duration,

    #[command(flatten)]
    rules: ruleset::Flags,

    #[command(flatten)]
    state_dir: state_dir::Flags,
}

pub fn execute(flags: Flags) -> Result<ExitCode> {
    if flags.capture.is_none() && !flags.rules.capture_settings(&[]).is_empty() {
        exit_for_conflict("--rules is for --capture; a running weir has its own");
    }
    let is_dumb = std::env::var_os("TERM").is_some_and(|term| term == "dumb");
    if flags.json || is_dumb || !io::stdout().is_terminal() {
        print(&flags)?;
    } else {
        terminal::show(flags.by.unwrap_or(Measure::Bytes), move || flags.feed(true))?;
    }
    Ok(ExitCode::SUCCESS)
}

impl Flags {
    /// Unless it `is_watched`, the feed ends with the snapshot to print.
    fn feed(&self, is_watched: bool) -> Result<Feed> {
        let rows = if is_watched {
            DASHBOARD_ROWS
        } else {
            PRINTED_ROWS
        };
        let count = self.count.map_or(rows, |count| count as usize);
        Ok(match &self.capture {
            Some(path) => {
                let interval = is_watched.then_some(self.interval);
                Box::new(Capture::open(
                    path,
                    &self.rules,
                    &self.state_dir,
                    count,
                    interval,
                )?)
            }
            None if !self.merge.is_empty() => Box::new(iter::once(merge::read(&self.merge, count))),
            None if is_watched => Box::new(self.poll(count)),
            // Rates take two snapshots, and talkers only one.
            None => Box::new(self.poll(count).take(if self.json { 1 } else { 2 })),
        })
    }

    /// Asks the running weir, again and again. Counts are since the previous answer.
    fn poll(&self, count: usize) -> impl Iterator<Item = Result<Snapshot>> + use<> {
        let (state_dir, interval) = (self.state_dir.path(), self.interval);
        let request = Request::Snapshot {
            count: count.try_into().unwrap_or(u16::MAX),
        }
        .on_bridge(self.bridge.clone());
        let mut earlier = Snapshot::default();
        let pauses = iter::once(Duration::ZERO).chain(iter::repeat(interval));
        pauses.map(move |pause| {
            thread::sleep(pause);
            let latest: Snapshot = serde_json::from_str(&ctl::ask(&state_dir, &request)?)
                .context("the running weir is of another version")?;
            let recent = latest.since(&earlier);
            earlier = latest;
            Ok(recent)
        })
    }
}

/// What a capture held before a fault is printed all the same.
fn print(flags: &Flags) -> Result<()> {
    let mut last = None;
    let outcome = (flags.feed(false)?).try_for_each(|next| next.map(|next| last = Some(next)));
    match &last {
        Some(Snapshot { talkers, .. }) if flags.json => {
            super::print(
                &talkers
                    .as_ref()
                    .context(tables::NO_TALKERS)?
                    .json(flags.by)?,
            )?;
        }
        Some(snapshot) => super::print(&text(snapshot, flags.by))?,
        None => {}
    }
    match outcome {
        Err(cut) if matches!(cut.downcast_ref(), Some(CaptureError::CutShort { .. })) => {
            tracing::warn!("{cut:#}");
            Ok(())
        }
        outcome => outcome,
    }
}

fn text(snapshot: &Snapshot, measure: Option<Measure>) -> String {
    let mut parts = vec![format!("{}\n", Printable(&snapshot.title))];
    if !snapshot.ports.is_empty() {
        parts.push(tables::ports(snapshot).to_string());
    }
    if let Some(switch) = &snapshot.switch {
        let lookups = tables::lookups(switch).join(", ");
        let queue = tables::queue(switch, snapshot.seconds).join(", ");
        parts.push(format!("Lookups: {lookups}\nQueue: {queue}\n"));
    }
    parts.push(match &snapshot.talkers {
        Some(talkers) => tables::talkers_text(talkers, measure),
        None => format!("Top talkers: {}\n", tables::NO_TALKERS),
    });
    let inspection = snapshot.inspection.iter().flat_map(tables::inspection);
    parts.extend(inspection.map(|table| table.to_string()));
    parts.join("\n")
}
