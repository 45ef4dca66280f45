//! Our own weir, with its files in a folder that is removed afterwards.

use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use weir_capture::Writer;
use weir_measure::Timestamp;

use crate::loads;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// The binary
    #[arg(long, default_value = "target/release/weir")]
    weir: PathBuf,
    /// Rule files or folders, besides the rules that the costly traffic aims at
    #[arg(long, default_value = "tests/sample/sample.rules")]
    rules: Vec<PathBuf>,
    /// The worker's CPU
    #[arg(long, default_value_t = 1)]
    cpu: usize,
}

pub struct Appliance {
    weir: PathBuf,
    cpu: usize,
    pub rules: Vec<PathBuf>,
    folder: TempDir,
}

/// What one run carried and held.
#[derive(Clone, Copy)]
pub struct Outcome {
    pub ordinary_bytes: f64,
    pub shed_packets: f64,
    pub missed_packets: f64,
    pub peak_bytes: f64,
}

impl Appliance {
    pub fn new(flags: &Flags) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let costly = folder.path().join("costly.rules");
        fs::write(&costly, loads::rules())?;
        fs::write(folder.path().join("flows"), loads::FLOWS)?;
        Ok(Self {
            weir: flags.weir.clone(),
            cpu: flags.cpu,
            rules: [&flags.rules[..], &[costly]].concat(),
            folder,
        })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// A weir command with the rules, the state folder and no checksum checks.
    pub fn command(&self, name: &str) -> Command {
        let mut command = Command::new(&self.weir);
        command
            .args([
                name,
                "--checksums",
                "ignore",
                "--eve",
                "/dev/null",
                "--state-dir",
            ])
            .arg(self.path("state"));
        self.rules
            .iter()
            .for_each(|rules| _ = command.arg("--rules").arg(rules));
        command
    }

    /// Plays a capture through one worker in IPS mode, `speed` times as fast as it was written.
    pub fn play(&self, capture: &Path, speed: Option<f64>, flags: &[&str]) -> Result<Outcome> {
        let pace = speed.map_or_else(String::new, |speed| format!(",speed={speed}"));
        let input = format!("pcap:in={}{pace}", capture.display());
        let mut weir = self
            .command("run")
            .args(["--mode", "ips", "--metrics", "off"])
            .args(["--port", &input, "--port", "null", "--port", "null"])
            .args(["--cores", &self.cpu.to_string()])
            .args(flags)
            .arg("--flows")
            .arg(self.path("flows"))
            .arg("--metrics-file")
            .arg(self.path("metrics"))
            .stdout(Stdio::null())
            .stderr(File::create(self.path("log"))?)
            .spawn()
            .with_context(|| format!("cannot run {}", self.weir.display()))?;
        let (status, peak_bytes) = watch(&mut weir)?;
        let log = fs::read_to_string(self.path("log"))?;
        ensure!(status.success(), "weir failed: {log}");
        let page = fs::read_to_string(self.path("metrics"))?;
        let metric = |name: &str, label: &str| {
            let line = page
                .lines()
                .find(|line| line.starts_with(name) && line.contains(label));
            line.and_then(|line| line.rsplit(' ').next()?.parse().ok())
                .with_context(|| format!("weir reports no {name}"))
        };
        Ok(Outcome {
            ordinary_bytes: metric("weir_port_tx_bytes_total", r#"port="2""#)?,
            shed_packets: metric("weir_surge_shed_packets_total", "")?,
            missed_packets: metric("weir_port_rx_missed_total", r#"port="1""#)?,
            peak_bytes,
        })
    }
}

/// Waits for a process to end, and tells the most memory that it was seen to have had resident.
fn watch(child: &mut Child) -> Result<(ExitStatus, f64)> {
    let mut peak_bytes = 0.0;
    loop {
        let page = fs::read_to_string(format!("/proc/{}/status", child.id()))?;
        let field = page.lines().find_map(|line| line.strip_prefix("VmHWM:"));
        if let Some(kilobytes) = field.and_then(|field| field.split_whitespace().next()) {
            peak_bytes = kilobytes.parse::<f64>()? * 1024.0;
        }
        match child.try_wait()? {
            Some(status) => return Ok((status, peak_bytes)),
            None => thread::sleep(Duration::from_millis(20)),
        }
    }
}

/// Writes a capture. Each frame comes with the bytes that a link of 1 Gbit/s has carried before it.
pub fn write_capture(
    path: &Path,
    frames: impl Iterator<Item = (usize, impl AsRef<[u8]>)>,
) -> Result<()> {
    const START_NANOS: u64 = 1_700_000_000_000_000_000;
    let mut writer = Writer::new(BufWriter::with_capacity(1 << 20, File::create(path)?))?;
    for (carried, frame) in frames {
        writer.write(
            Timestamp::from_nanos(START_NANOS + carried as u64 * 8),
            frame.as_ref(),
        )?;
    }
    Ok(writer.flush()?)
}
