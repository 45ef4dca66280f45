//! Ordinary traffic: real captures, played many times over between other hosts, all interleaved.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use weir_capture::Reader;
use weir_packet::Link;
use weir_packet::header::{Ethernet, Ipv4, Ipv6, ether_type};

use crate::appliance::write_capture;

/// The length of the mix. A playing takes a step for each frame, or is squeezed to fit. So the mix is
/// much the same throughout, and does not end in a stretch of its longest captures alone.
const SPREAD: usize = 5000;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Captures of ordinary traffic, or folders of them
    #[arg(long, default_value = "tests/sample/sample.pcap")]
    pub captures: Vec<PathBuf>,
    /// The least ordinary traffic of one run
    #[arg(long, default_value_t = 300)]
    pub megabytes: usize,
}

/// Writes the mix at 1 Gbit/s.
pub fn write(flags: &Flags, path: &Path) -> Result<()> {
    let (frames, mut carried) = (mix(flags)?, 0);
    let timed = frames.iter().map(|frame| {
        carried += frame.len();
        (carried, frame)
    });
    write_capture(path, timed)?;
    println!("{} {carried}", frames.len());
    Ok(())
}

/// The frames' checksums no longer fit their addresses.
pub fn mix(flags: &Flags) -> Result<Vec<Vec<u8>>> {
    let (paths, bytes) = (&flags.captures, flags.megabytes * 1_000_000);
    let captures: Vec<_> = files(paths, |name| name.contains("cap"))?
        .iter()
        .map(|file| frames_of(file))
        .collect();
    let once: usize = captures.iter().flatten().map(Vec::len).sum();
    ensure!(once > 0, "the captures hold no IP over Ethernet");
    let (mut rng, mut schedule) = (Rng::with_seed(1), Vec::new());
    for frames in captures
        .iter()
        .cycle()
        .take(captures.len() * bytes.div_ceil(once))
    {
        let span = frames.len().min(SPREAD);
        let (start, salt) = (rng.usize(..=SPREAD - span), rng.u16(..));
        let step = |number| start + number * span / frames.len();
        schedule.extend((0..).zip(frames).map(|(n, frame)| (step(n), salt, frame)));
    }
    schedule.sort_by_key(|&(step, ..)| step);
    Ok(schedule
        .into_iter()
        .map(|(_, salt, frame)| between_other_hosts(frame, salt))
        .collect())
}

/// The named files, and the files under the named folders whose extension is `wanted`.
pub fn files(paths: &[PathBuf], wanted: fn(&str) -> bool) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for path in paths {
        if fs::metadata(path)
            .with_context(|| format!("cannot read {}", path.display()))?
            .is_dir()
        {
            let mut entries: Vec<_> = fs::read_dir(path)?
                .map(|entry| Ok(entry?.path()))
                .collect::<Result<_>>()?;
            entries.retain(|entry| {
                entry.is_dir() || wanted(&entry.extension().unwrap_or_default().to_string_lossy())
            });
            entries.sort();
            found.extend(files(&entries, wanted)?);
        } else {
            found.push(path.clone());
        }
    }
    Ok(found)
}

/// What can be read of a capture, as far as it would fit a plain Ethernet.
fn frames_of(path: &Path) -> Vec<Vec<u8>> {
    let (mut reader, mut frames) = (Reader::open(path), Vec::new());
    while let Ok(reader) = &mut reader
        && let Ok(Some(packet)) = reader.next_packet()
    {
        if packet.link == Link::Ethernet
            && (54..=1518).contains(&packet.frame.len())
            && address_ends(packet.frame).is_some()
        {
            frames.push(packet.frame.to_vec());
        }
    }
    frames
}

fn address_ends(frame: &[u8]) -> Option<[usize; 2]> {
    match Ethernet::new(frame).ok()?.ether_type() {
        ether_type::IPV4 => Some([Ipv4::DST, Ipv4::LEN].map(|end| Ethernet::LEN + end)),
        ether_type::IPV6 => Some([Ipv6::DST, Ipv6::LEN].map(|end| Ethernet::LEN + end)),
        _ => None,
    }
}

fn between_other_hosts(frame: &[u8], salt: u16) -> Vec<u8> {
    let mut copy = frame.to_vec();
    for end in address_ends(frame).into_iter().flatten() {
        copy[end - 2..end]
            .iter_mut()
            .zip(salt.to_be_bytes())
            .for_each(|(byte, salt)| *byte ^= salt);
    }
    copy
}
