//! Our own weir, with its files in a folder that is removed afterwards.

use std::fs::{self, File};
use std::io::BufWriter;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use weir_capture::Writer;
use weir_measure::Timestamp;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// The binary
    #[arg(long, default_value = "target/release/weir")]
    weir: PathBuf,
}

pub struct Appliance {
    weir: PathBuf,
    pub folder: TempDir,
}

impl Appliance {
    /// Its folder has the frames in `traffic.pcap`.
    pub fn new(flags: &Flags, frames: impl Iterator<Item = Vec<u8>>) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let file = File::create(folder.path().join("traffic.pcap"))?;
        let mut writer = Writer::new(BufWriter::with_capacity(1 << 20, file))?;
        for (frame, micros) in frames.zip(0..) {
            writer.write(Timestamp::from_nanos(1000 * micros), &frame)?;
        }
        writer.flush()?;
        Ok(Self {
            weir: std::path::absolute(&flags.weir)?,
            folder,
        })
    }

    /// Runs weir in the folder, with `words` split at spaces.
    pub fn output(&self, words: &str) -> Result<Vec<u8>> {
        let mut command = Command::new(&self.weir);
        command.current_dir(&self.folder);
        command.args(words.split_whitespace());
        let output = (command.output()).with_context(|| format!("cannot run {command:?}"))?;
        let log = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "weir failed: {log}");
        Ok(output.stdout)
    }

    /// The labels and the value of each series of `metric`, at the end of a `weir run`.
    pub fn run(&self, words: &str, metric: &str) -> Result<Vec<(String, f64)>> {
        let files = "--state-dir state --metrics off --metrics-file metrics";
        self.output(&format!("run {files} {words}"))?;
        let page = fs::read_to_string(self.folder.path().join("metrics"))?;
        let series = page.lines().filter_map(|line| {
            let (labels, value) = line.strip_prefix(metric)?.split_once("} ")?;
            Some((labels.to_owned(), value.parse().ok()?))
        });
        Ok(series.collect())
    }
}
