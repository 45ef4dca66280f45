//! Network-wide heavy hitters: the talkers in the samples of several instances.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use weir_runtime::snapshot::{Measure, Snapshot, Talkers};
use weir_runtime::telemetry::SampleFile;
use weir_runtime::units::{bytes, grouped};
use weir_squid::Sample;
use weir_text::{Printable, Source};

pub fn read(paths: &[PathBuf], count: usize) -> Result<Snapshot> {
    let name = |path: &Path| Printable(&path.to_string_lossy()).to_string();
    let (mut merged, mut seconds, mut key_check) = (Sample::default(), 0f64, None);
    for path in paths {
        let source = Source::read(path)?;
        let file = SampleFile::parse(source.text()).with_context(|| name(path))?;
        ensure!(
            *key_check.get_or_insert_with(|| file.key_check.clone()) == file.key_check,
            "{} and {} cannot be merged; give both instances the same --packet-sample-key",
            name(&paths[0]),
            name(path)
        );
        merged.merge(&file.sample().with_context(|| name(path))?);
        seconds = seconds.max(file.seconds);
    }
    let talkers = Talkers::sampled(&merged, count, seconds);
    Ok(Snapshot {
        title: format!(
            "The network: about {} of IP, from {} sampled packets",
            bytes(talkers.total(Measure::Bytes)),
            grouped(merged.items.len() as u64)
        ),
        talkers: Some(talkers),
        ..Snapshot::default()
    })
}
