//! `weir scan`: inspects capture files, without DPDK.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
use indicatif::ProgressBar;
use tracing::{info, warn};
use weir_capture::{CaptureError, CapturedPacket, Reader};
use weir_detect::{Engine, Event, Inspector, Mode, Provenance};
use weir_measure::{Cycles, Stats};
use weir_runtime::dns::{Dns, Named, Naming};
use weir_runtime::progress;
use weir_text::Printable;

use crate::flags::{dns, ruleset, state_dir};

#[derive(clap::Args)]
#[command(mut_arg("rules", |rules| rules.required_unless_present_any(["events", "dnsbl"])))]
pub struct Flags {
    /// Files in pcap or pcapng format, gzipped or not; `-` is standard input
    #[arg(required = true, value_name = "CAPTURE")]
    captures: Vec<PathBuf>,

    #[command(flatten)]
    rules: ruleset::Flags,

    /// Appends events to FILE as Suricata's EVE JSON; - is standard output. Without it, events are
    /// printed as text
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    eve: Option<PathBuf>,

    #[command(flatten)]
    dns: dns::Flags,

    #[command(flatten)]
    state_dir: state_dir::Flags,
}

/// Where events go, and in what form.
struct Output {
    writer: BufWriter<Box<dyn Write>>,
    json: bool,
    /// Readable lines start with their capture's name.
    named: bool,
    naming: Option<Naming>,
}

impl Output {
    fn open(flags: &Flags, naming: Option<Naming>) -> anyhow::Result<Self> {
        let writer: Box<dyn Write> =
            match flags.eve.as_deref().filter(|path| *path != Path::new("-")) {
                Some(path) => {
                    let file = File::options().create(true).append(true).open(path);
                    Box::new(file.with_context(|| format!("cannot open {}", path.display()))?)
                }
                None => Box::new(io::stdout().lock()),
            };
        Ok(Self {
            writer: BufWriter::new(writer),
            json: flags.eve.is_some(),
            named: flags.captures.len() > 1,
            naming,
        })
    }

    fn write(
        &mut self,
        events: &mut Vec<Event>,
        capture: &str,
        packet: Option<u64>,
        bar: &ProgressBar,
    ) -> io::Result<()> {
        let events: Vec<_> = events
            .drain(..)
            .filter_map(|event| Named::by(&mut self.naming, event))
            .collect();
        if self.json || events.is_empty() {
            let provenance = Provenance {
                pcap_filename: Some(capture),
                pcap_cnt: packet,
                ..Provenance::default()
            };
            return events
                .iter()
                .try_for_each(|event| event.write_eve(&mut self.writer, provenance));
        }
        bar.suspend(|| {
            for event in events {
                if self.named {
                    write!(self.writer, "{}: ", Printable(capture))?;
                }
                writeln!(self.writer, "{event}")?;
            }
            self.writer.flush()
        })
    }
}

struct Scan {
    rules: weir_runtime::ruleset::Settings,
    engine: Arc<Engine>,
    dns: Option<Dns>,
    output: Output,
    totals: Stats,
}

impl Scan {
    /// The outer error is about the output, and the inner one about the capture, which has then been
    /// inspected up to the fault.
    fn capture(&mut self, path: &Path) -> io::Result<Result<(), CaptureError>> {
        let mut reader = match Reader::open(path) {
            Ok(reader) => reader,
            Err(error) => return Ok(Err(error)),
        };
        let name = path.to_string_lossy();
        let bar = progress::bar(
            Printable(&name).to_string(),
            "{msg} {wide_bar} {bytes}, {bytes_per_sec}",
        );
        bar.set_length(fs::metadata(path).map_or(0, |file| file.len()));
        let mut inspector = Inspector::new(self.engine.clone(), self.rules.inspector(Mode::Ids));
        let mut lists = self.dns.as_ref().and_then(Dns::watch);
        let (mut jobs, mut events, mut packets, mut snapped) = (Vec::new(), Vec::new(), 0, 0);
        let outcome = loop {
            let burst = match reader.next_burst(Inspector::BURST) {
                Ok(burst) if burst.len() > 0 => burst,
                other => break other.map(drop),
            };
            let decode = |packet: CapturedPacket<'_>| {
                inspector.decode(packet.frame, packet.link, packet.time)
            };
            jobs.clear();
            jobs.extend(burst.clone().map(decode));
            inspector.prefetch(&jobs);
            for (packet, job) in burst.zip(&mut jobs) {
                packets += 1;
                snapped += u64::from(packet.wire_len as usize > packet.frame.len());
                if let Some(lists) = &mut lists {
                    lists.check(&packet, &mut events);
                }
                inspector.inspect_decoded(job, packet.frame, &mut events);
                if !events.is_empty() {
                    self.output.write(&mut events, &name, Some(packets), &bar)?;
                }
            }
            bar.set_position(reader.position());
            self.output.writer.flush()?;
        };
        while inspector.finish_some(Cycles::UNLIMITED, &mut events) {
            self.output.write(&mut events, &name, None, &bar)?;
        }
        self.output.write(&mut events, &name, None, &bar)?;
        drop(bar);

        let mut stats = Stats::default();
        inspector.report(&mut stats);
        if let Some(lists) = &lists {
            lists.report(&mut stats);
        }
        warn_of_blind_spots(Printable(&name), &stats, snapped);
        self.totals.merge(&stats);
        self.output.writer.flush().map(|()| outcome)
    }
}

fn warn_of_blind_spots(name: Printable<'_>, stats: &Stats, snapped: u64) {
    let bad_checksums = stats.total("weir_bad_checksums_total", &[]);
    if bad_checksums > 0 {
        warn!(
            "{name}: {bad_checksums} packets with wrong checksums were not reassembled; if the capture was edited, use --checksums ignore"
        );
    }
    let unchecked = stats.total("weir_dnsbl_unchecked_packets_total", &[]);
    if unchecked > 0 {
        warn!("{name}: {unchecked} packets could not be checked in the block lists");
    }
    if snapped > 0 && stats.total("weir_malformed_packets_total", &[]) > 0 {
        warn!(
            "{name}: {snapped} packets were captured only in part and could not be inspected; capture with a snap length of 0"
        );
    }
}

pub fn execute(flags: Flags) -> anyhow::Result<ExitCode> {
    let rules = flags.rules.settings();
    let dns = Dns::start(flags.dns.settings().as_ref(), &rules.variables()?, 1, None)?;
    let output = Output::open(&flags, dns.as_ref().and_then(|dns| dns.naming(true)))?;
    let engine = rules.load(&flags.state_dir.path())?;
    let mut scan = Scan {
        rules,
        engine,
        dns,
        output,
        totals: Stats::default(),
    };
    let (started, mut status) = (Instant::now(), ExitCode::SUCCESS);
    for path in &flags.captures {
        let name = path.to_string_lossy();
        match scan.capture(path) {
            Ok(Ok(())) => {}
            Ok(Err(cut @ CaptureError::CutShort { .. })) => warn!("{}: {cut}", Printable(&name)),
            Ok(Err(error)) => {
                eprintln!("error: {}: {error}", Printable(&name));
                status = ExitCode::FAILURE;
            }
            // The reader has all it wants, as with `| head`.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(status),
            Err(error) => return Err(error).context("cannot write events"),
        }
    }
    let total = |name| scan.totals.total(name, &[]);
    info!(
        "inspected {} packets, {:.1} MB, in {:.2} s: {} alerts",
        total("weir_inspected_packets_total"),
        total("weir_inspected_bytes_total") as f64 / 1e6,
        started.elapsed().as_secs_f64(),
        total("weir_alerts_total"),
    );
    Ok(status)
}
