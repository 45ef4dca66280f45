//! `weir scan`: inspects capture files, without DPDK.

mod output;
mod series;
mod summary;

use std::io;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
use tracing::{info, warn};
use weir_capture::CapturedPacket;
use weir_datapath::{InspectionConfig, Io};
use weir_detect::metrics::{ALERTS, BYTES, PACKETS};
use weir_detect::{Engine, Event, Log, Mode, OverLimit};
use weir_measure::{CycleCounter, Cycles, Stats, Timestamp};
use weir_packet::Decoder;
use weir_reputation::OnFailure;
use weir_runtime::dns::Dns;
use weir_runtime::output::stats_event;
use weir_runtime::{WhenFull, overwrites, pipe, progress, signals, stop};
use weir_switch::PortId;
use weir_text::Printable;

use self::output::Outputs;
use self::series::{Capture, Series};
use super::tap::{CapturedFrame, Tap};
use crate::flags::choice::{Choices, one_of};
use crate::flags::{dns, exit_for_conflict, over_limit, ruleset, state_dir};

#[rustfmt::skip]
const MODES: Choices<Mode> = &[
    ("ids", Mode::Ids, "Detection: rules only raise alerts"),
    ("ips", Mode::Ips, "Prevention: says what `weir run --mode ips` would have blocked"),
];

#[derive(clap::Args)]
#[command(mut_arg("rules", |rules| rules.required_unless_present_any(["events", "dnsbl", "suricata_config"])))]
pub struct Flags {
    /// Files in pcap or pcapng format, compressed or not; `-` is standard input. Each is inspected by
    /// itself, but the captures in a folder are one stream, in order of time
    #[arg(required = true, value_name = "CAPTURE")]
    captures: Vec<PathBuf>,

    #[command(flatten)]
    rules: ruleset::Flags,

    /// Whether packets are judged as if rules could block them
    #[arg(long, value_parser = one_of(MODES), default_value = "ids", help_heading = "Inspection")]
    mode: Mode,

    #[command(flatten)]
    over_limit: over_limit::Flags,

    /// Appends events to FILE as Suricata's EVE JSON. It may be a named pipe or a listening Unix
    /// socket, and - is standard output. Without it, events are printed as text
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    eve: Option<PathBuf>,

    #[command(flatten)]
    dns: dns::Flags,

    #[command(flatten)]
    state_dir: state_dir::Flags,
}

/// The events that have yet to be written, each with the number of its packet.
#[derive(Default)]
struct Events(Vec<(Event, Option<u64>)>);

impl Io<CapturedFrame<'_>> for Events {
    fn send(&mut self, _: PortId, _: CapturedFrame<'_>) {}

    fn log(&mut self, event: Event, frame: Option<&CapturedFrame<'_>>) {
        self.0.push((event, frame.map(|frame| frame.number)));
    }
}

struct Scan {
    rules: weir_runtime::ruleset::Settings,
    decoder: Decoder,
    mode: Mode,
    over_limit: OverLimit,
    engine: Arc<Engine>,
    dns: Option<Dns>,
    output: Outputs,
    totals: Stats,
}

impl Scan {
    /// Inspects a capture or a folder, and tells whether it had no fault. An error is about the output.
    fn input(&mut self, path: &Path) -> io::Result<bool> {
        let (started, mut time) = (Instant::now(), Timestamp::default());
        let (mut series, name) = (Series::open(path), path.to_string_lossy());
        let bar = progress::bar(
            Printable(&name).to_string(),
            "{msg} {wide_bar} {bytes}, {bytes_per_sec}",
        );
        bar.set_length(series.progress().1);
        let inspection = InspectionConfig {
            engine: self.engine.clone(),
            settings: self.rules.inspector(self.mode),
            over_limit: self.over_limit,
            options: self.rules.options.clone(),
            profiles_rules: false,
        };
        let inspection = Some((inspection, self.decoder.clone()));
        let mut tap = Tap::new(inspection, self.dns.as_ref(), CycleCounter::Stopped);
        let (mut events, mut snapped, mut latest) = (Events::default(), 0, name.to_string());
        let may_pause = pipe::is_pipe(path);
        while let Some(Capture { name, reader, .. }) = series.next_burst() {
            let burst = Vec::from_iter(reader.burst());
            let is_snapped = |it: &&CapturedPacket<'_>| it.wire_len as usize > it.frame.len();
            snapped += burst.iter().filter(is_snapped).count() as u64;
            time = burst.last().map_or(time, |packet| packet.time);
            tap.receive(&burst, reader.burst_start(), &mut events);
            self.output.write(&mut events, name, &bar)?;
            if may_pause {
                self.output.flush(&bar)?;
            }
            latest.clone_from(name);
            bar.set_position(series.progress().0);
        }
        while tap.datapath.finish_some(Cycles::UNLIMITED, &mut events) {
            self.output.write(&mut events, &latest, &bar)?;
        }
        let mut stats = Stats::default();
        tap.datapath.report(&mut stats);
        if self.rules.events.contains(&Log::Stats) {
            let event = stats_event(time, started.elapsed(), &stats, None);
            events.0.push((event, None));
        }
        self.output.write(&mut events, &latest, &bar)?;
        self.output.flush(&bar)?;
        drop(bar);

        summary::warn_of_blind_spots(Printable(&name), &stats, snapped);
        self.totals.merge(&stats);
        Ok(!series.has_failed())
    }
}

pub fn execute(flags: Flags) -> anyhow::Result<ExitCode> {
    // A signal to stop ends the input, so that open connections are still finished and written.
    signals::listen()?;
    let over_limit = flags.over_limit.action_or_exit(flags.mode);
    let outputs = flags.rules.outputs(flags.eve.as_deref());
    let mut rules = flags.rules.capture_settings(&outputs);
    if !outputs.is_empty() {
        let captures = flags.captures.iter().map(|it| (it.as_path(), "the scan"));
        let rules = rules
            .sources
            .paths
            .iter()
            .map(|it| (it.as_path(), "--rules"));
        let files = Vec::from_iter(
            outputs
                .iter()
                .filter_map(|it| Some((it.own_file()?, it.origin))),
        );
        overwrites::check(&Vec::from_iter(captures.chain(rules)), &files)
            .unwrap_or_else(|error| exit_for_conflict(&error));
    }
    let inline = (flags.mode == Mode::Ips).then_some(OnFailure::Pass);
    let dns = Dns::start(
        flags.dns.settings().as_ref(),
        &rules.variables()?,
        1,
        inline,
    )?;
    let output = Outputs::open(
        &flags,
        outputs,
        dns.as_ref().and_then(|dns| dns.naming(WhenFull::Wait)),
    )?;
    let (settings, state_dir) = (rules.clone(), flags.state_dir.path());
    let engine = stop::load(move || settings.load(&state_dir))?;
    rules.options = rules.options.open_store(false)?;
    let mut scan = Scan {
        rules,
        decoder: flags.rules.decoder()?,
        mode: flags.mode,
        over_limit,
        engine,
        dns,
        output,
        totals: Stats::default(),
    };
    let (started, mut status) = (Instant::now(), ExitCode::SUCCESS);
    for path in &flags.captures {
        let name = path.to_string_lossy();
        match scan.input(path) {
            // That is the usual end of a pipe, and leaves a file unfinished.
            Ok(_) if stop::is_requested() => {
                warn!("{}: interrupted before its end", Printable(&name));
                if !pipe::is_pipe(path) {
                    status = ExitCode::FAILURE;
                }
                break;
            }
            Ok(true) => {}
            Ok(false) => status = ExitCode::FAILURE,
            // The reader has all it wants, as with `| head`.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe && scan.output.is_pipe() => {
                return Ok(status);
            }
            Err(error) => return Err(error).context("cannot write events"),
        }
    }
    if !weir_runtime::ruleset::save_datasets(&scan.engine.datasets()) {
        status = ExitCode::FAILURE;
    }
    let total = |metric| scan.totals.sum(metric, &[]);
    info!(
        "inspected {} packets, {:.1} MB, in {:.2} s: {} alerts",
        total(&PACKETS),
        total(&BYTES) as f64 / 1e6,
        started.elapsed().as_secs_f64(),
        total(&ALERTS),
    );
    if flags.mode == Mode::Ips {
        info!("{}", summary::blocked(&scan.totals));
    }
    Ok(status)
}
