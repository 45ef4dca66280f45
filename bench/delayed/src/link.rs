//! One link that carries many captures at once, each at its own pace.

use std::hash::Hash;
use std::path::{Path, PathBuf};

use anyhow::Result;
use walkdir::WalkDir;
use weir_capture::Reader;
use weir_delayed::simulator::{Trace, TraceBuilder};
use weir_packet::FlowKey;

/// Each capture starts within this many microseconds.
const SPREAD: u64 = 30_000_000;
/// A longer silence is cut to this, since some captures were joined from several days.
const LONGEST_GAP: u64 = 5_000_000;

/// The IP packets of one capture, by microseconds from its start.
pub type Capture = Vec<(u64, FlowKey)>;

/// Every capture among the files, and under the folders.
pub fn read(paths: &[PathBuf]) -> Result<Vec<Capture>> {
    let mut captures = Vec::new();
    for entry in paths
        .iter()
        .flat_map(|path| WalkDir::new(path).sort_by_file_name())
    {
        captures.extend(packets_of(entry?.path()));
    }
    Ok(captures)
}

/// As much as can be read, if the file is a capture.
fn packets_of(path: &Path) -> Option<Capture> {
    let (mut reader, mut packets) = (Reader::open(path).ok()?, Vec::new());
    let (mut elapsed, mut latest) = (0, None);
    while let Ok(Some(packet)) = reader.next_packet() {
        let micros = packet.time.as_nanos() / 1000;
        elapsed += micros
            .saturating_sub(latest.replace(micros).unwrap_or(micros))
            .min(LONGEST_GAP);
        packets.extend(FlowKey::of(packet.frame, packet.link).map(|flow| (elapsed, flow)));
    }
    Some(packets)
}

/// The requests on the link, in steps of a microsecond. `seed` chooses when each capture starts.
pub fn trace<K: Eq + Hash>(
    captures: &[Capture],
    seed: u64,
    keys: impl Fn(&FlowKey) -> [Option<K>; 2],
) -> Trace {
    let (mut random, mut packets) = (fastrand::Rng::with_seed(seed), Vec::new());
    for capture in captures {
        let start = random.u64(..SPREAD);
        packets.extend(
            capture
                .iter()
                .map(|(elapsed, flow)| (start + elapsed, flow)),
        );
    }
    packets.sort_by_key(|&(time, _)| time);
    let mut trace = TraceBuilder::default();
    for (time, flow) in packets {
        keys(flow)
            .into_iter()
            .flatten()
            .for_each(|key| trace.push(time, key));
    }
    trace.finish()
}
