//! Joins the ranges in which a client fetches a file, over any of a worker's connections.
//!
//! Bytes that are in order are measured and hashed as those of any file, and only early ones are held.
//! Where ranges overlap, bytes that are in order win. A file is given up when a limit is reached.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use weir_measure::{Metric, Stats, Timestamp};
use weir_packet::Tenant;

use super::{File, FileState, Files, Half};
use crate::BufferSet;

const MAX_FILES: usize = 256;
/// The most early bytes of one file. One packet can have them all hashed, as it can free as many from reassembly.
const MAX_EARLY: usize = 2 << 20;
/// The memory of all files together.
const MAX_HELD: usize = 16 << 20;
/// What a run of early bytes takes besides them.
const RUN_OVERHEAD: usize = 64;
/// How long a file waits for its next bytes.
const PATIENCE_SECONDS: u64 = 60;

static FILES: Metric = Metric::counter(
    "weir_range_files_total",
    "Files that were fetched in ranges, by whether they were joined or given up.",
);

/// What the ranges of one file have in common, besides its size.
#[derive(Clone, Copy, Debug, Hash)]
pub(crate) struct Download<'a> {
    pub(crate) tenant: Tenant,
    pub(crate) client: IpAddr,
    pub(crate) host: &'a [u8],
    pub(crate) target: &'a [u8],
}

#[derive(Debug)]
struct Partial {
    key: u64,
    last_seen: Timestamp,
    /// Its one open file has the bytes before `next`.
    files: Files,
    next: u64,
    /// By offset.
    early: BTreeMap<u64, Vec<u8>>,
    early_bytes: usize,
}

impl Partial {
    fn heap_bytes(&self) -> usize {
        self.files.heap_bytes() + self.early_bytes
    }

    fn add(&mut self, offset: u64, bytes: &[u8]) {
        if offset > self.next {
            return self.hold(offset, bytes);
        }
        self.append(offset, bytes);
        while let Some(first) = self.early.first_entry().filter(|it| *it.key() <= self.next) {
            let (offset, bytes) = first.remove_entry();
            self.early_bytes -= bytes.len() + RUN_OVERHEAD;
            self.append(offset, &bytes);
        }
        self.files.release(false);
    }

    fn append(&mut self, offset: u64, bytes: &[u8]) {
        let new = &bytes[(self.next - offset).min(bytes.len() as u64) as usize..];
        self.files.append(new);
        self.next += new.len() as u64;
    }

    fn hold(&mut self, offset: u64, bytes: &[u8]) {
        match self.early.range_mut(..=offset).next_back() {
            Some((&start, run)) if start + run.len() as u64 >= offset => {
                let known = (start + run.len() as u64 - offset).min(bytes.len() as u64);
                let new = &bytes[known as usize..];
                run.extend_from_slice(new);
                self.early_bytes += new.len();
            }
            _ => {
                self.early.insert(offset, bytes.to_vec());
                self.early_bytes += bytes.len() + RUN_OVERHEAD;
            }
        }
    }
}

/// A worker's files that have yet to be whole.
#[derive(Debug, Default)]
pub(crate) struct RangeFiles {
    /// The one that has waited longest comes first.
    partials: VecDeque<Partial>,
    held: usize,
    hasher: ahash::RandomState,
    joined: u64,
    given_up: u64,
}

impl RangeFiles {
    /// What a file of `size` bytes is known by. A sender cannot make two keys alike.
    pub(crate) fn key(&self, download: Download<'_>, size: u64) -> u64 {
        self.hasher.hash_one((download, size))
    }

    /// Takes the bytes that `half`'s open file is about to get. If they complete the whole, `half` gets that too.
    pub(crate) fn add(
        &mut self,
        key: u64,
        half: &mut Half,
        bytes: &[u8],
        wanted: BufferSet,
        now: Timestamp,
    ) {
        let Some(files) = half.files.as_deref_mut() else {
            return;
        };
        let Some(&mut File {
            ref name,
            size: seen,
            range: Some((first, last)),
            ref mut whole_size,
            ..
        }) = files.current()
        else {
            return;
        };
        let offset = first.saturating_add(seen);
        let room = (last + 1).saturating_sub(offset);
        let mut partial = self.take(key, now).unwrap_or_else(|| {
            let mut files = Files::default();
            files.open(name, wanted);
            Partial {
                key,
                last_seen: now,
                files,
                next: 0,
                early: BTreeMap::new(),
                early_bytes: 0,
            }
        });
        if room > 0 {
            partial.add(offset, &bytes[..room.min(bytes.len() as u64) as usize]);
        }
        if Some(partial.next) == *whole_size {
            *whole_size = None;
            partial.files.close(FileState::Closed);
            files.joined = partial.files.list.pop();
            self.joined += 1;
        } else if partial.early_bytes > MAX_EARLY {
            *whole_size = None;
            self.given_up += 1;
        } else {
            partial.last_seen = now;
            self.held += partial.heap_bytes();
            self.partials.push_back(partial);
        }
    }

    /// Takes a file out, after giving up those for which there is no more time or room.
    fn take(&mut self, key: u64, now: Timestamp) -> Option<Partial> {
        while let Some(oldest) = self.partials.front()
            && (now.since(oldest.last_seen).as_secs() > PATIENCE_SECONDS
                || self.partials.len() > MAX_FILES
                || self.held > MAX_HELD)
        {
            self.remove(0);
            self.given_up += 1;
        }
        self.remove(self.partials.iter().rposition(|it| it.key == key)?)
    }

    fn remove(&mut self, index: usize) -> Option<Partial> {
        let partial = self.partials.remove(index)?;
        self.held -= partial.heap_bytes();
        Some(partial)
    }

    pub(crate) fn report(&self, stats: &mut Stats) {
        stats.add(&FILES, &[("outcome", "joined")], self.joined);
        stats.add(&FILES, &[("outcome", "given_up")], self.given_up);
    }
}
