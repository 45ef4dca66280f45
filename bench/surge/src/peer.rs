//! The time that weir and Suricata each take over costly traffic, when neither may shed any.

use std::collections::HashSet;
use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use weir_packet::build::Builder;
use weir_packet::header::ip_proto;
use weir_packet::{FlowKey, Link};

use crate::appliance::{self, Appliance, write_capture};
use crate::loads::{KINDS, handshake};
use crate::ordinary;

/// A byte of one kind costs a million times more than one of another, so each capture is the first
/// of these sizes that takes weir [`LONG_ENOUGH`], or the last.
const KILOBYTES: [usize; 6] = [8, 100, 400, 1600, 6400, 25_600];
const LONG_ENOUGH: Duration = Duration::from_millis(150);

#[derive(clap::Args)]
pub struct Flags {
    #[command(flatten)]
    appliance: appliance::Flags,
    /// Suricata's configuration. Debian's also logs DNS and flows, which weir is not asked to
    #[arg(long, default_value = "/etc/suricata/suricata.yaml")]
    suricata_config: PathBuf,
}

/// Each kind at its largest parameter. Mask explosion is aimed at a switch, which Suricata lacks.
pub fn compare(flags: &Flags) -> Result<()> {
    let appliance = Appliance::new(&flags.appliance)?;
    let rule_files = ordinary::files(&appliance.rules, |extension| extension == "rules")?;
    fs::write(
        appliance.path("all.rules"),
        rule_files
            .iter()
            .map(fs::read)
            .collect::<Result<Vec<_>, _>>()?
            .join(&b'\n'),
    )?;
    let capture = appliance.path("costly.pcap");
    write_capture(&capture, KINDS[0].frames(1).take(1).enumerate())?;
    let stopping = suricata(flags, &appliance, &capture)?;
    println!("Suricata takes {stopping:.0?} over one frame, which is left out");

    println!(
        "{:40} {:>10} {:>10}",
        "nanoseconds a byte", "weir", "Suricata"
    );
    for kind in KINDS.iter().filter(|kind| kind.name != "mask-explosion") {
        let parameter = kind.parameters.iter().copied().max().unwrap_or_default();
        let (mut bytes, mut ours) = (0, Duration::ZERO);
        for kilobytes in KILOBYTES {
            bytes = kilobytes * 1000;
            write_capture(&capture, with_handshakes(kind.alone(parameter, bytes)))?;
            ours = time_between(appliance.command("scan").arg(&capture), "loaded", None)?;
            if ours >= LONG_ENOUGH {
                break;
            }
        }
        let theirs = suricata(flags, &appliance, &capture)?.saturating_sub(stopping);
        let [ours, theirs] = [ours, theirs].map(|time| time.as_nanos() as f64 / bytes as f64);
        println!(
            "{:40} {ours:10.1} {theirs:10.1}",
            format!("{} with {parameter} {}", kind.name, kind.unit)
        );
    }
    Ok(())
}

/// It puts off some inspection until it stops, after the end of the file, so that is part of the time.
fn suricata(flags: &Flags, appliance: &Appliance, capture: &Path) -> Result<Duration> {
    let mut suricata = Command::new("suricata");
    suricata
        .args(["-v", "--runmode", "single", "-k", "none", "-c"])
        .arg(&flags.suricata_config)
        .arg("-l")
        .arg(appliance.path(""))
        .arg("-S")
        .arg(appliance.path("all.rules"))
        .arg("-r")
        .arg(capture);
    time_between(&mut suricata, "Starting file run", Some("time elapsed"))
}

/// Starts each TCP connection with a handshake, whose bytes do not count. Suricata inspects little or
/// nothing of a connection without one, and would seem the faster for it.
fn with_handshakes(
    frames: impl Iterator<Item = (usize, Vec<u8>)>,
) -> impl Iterator<Item = (usize, Vec<u8>)> {
    let mut seen = HashSet::new();
    frames.flat_map(move |(carried, frame)| {
        let opening = FlowKey::of(&frame, Link::Ethernet)
            .filter(|flow| flow.proto() == ip_proto::TCP && seen.insert(flow.both_ways()))
            .map(|flow| handshake(&Builder::new(flow.src(), flow.dst())));
        (opening.into_iter().flatten().chain([frame])).map(move |frame| (carried, frame))
    })
}

/// The time from one line of a program's log to another, or to its last, which leaves start-up out.
fn time_between(command: &mut Command, start: &str, end: Option<&str>) -> Result<Duration> {
    let (log, writer) = std::io::pipe()?;
    let name = command.get_program().to_string_lossy().into_owned();
    let mut child = command
        .stdout(writer.try_clone()?)
        .stderr(writer)
        .spawn()
        .with_context(|| format!("cannot run {name}"))?;
    // The command holds its ends of the pipe open until they are replaced.
    command
        .stdout(std::process::Stdio::null())
        .stderr(std::process::Stdio::null());
    let lines: Vec<_> = BufReader::new(log)
        .lines()
        .map_while(Result::ok)
        .map(|line| (Instant::now(), line))
        .collect();
    ensure!(
        child.wait()?.success(),
        "{name} failed: {}",
        lines.last().map_or("", |(_, line)| line)
    );
    let time_of = |mark: &str| {
        lines
            .iter()
            .rfind(|(_, line)| line.contains(mark))
            .map(|&(time, _)| time)
            .with_context(|| format!("{name} did not log `{mark}`"))
    };
    Ok(time_of(end.unwrap_or(""))? - time_of(start)?)
}
