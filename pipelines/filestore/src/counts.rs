//! What the workers and the writer both keep count of.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use weir_measure::{Metric, Stats};

static FILES: Metric = Metric::counter(
    "weir_filestore_files_total",
    "Files that were to be stored, by what became of them.",
);
static BYTES: Metric = Metric::gauge(
    "weir_filestore_bytes",
    "What the stored files take of the store's limit.",
);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Outcome {
    Stored,
    /// It was there already.
    Duplicate,
    /// The folder is at its limit.
    Full,
    /// The writer is too far behind.
    Busy,
    /// It was asked for when its start had gone by.
    Late,
    /// The file system has refused it.
    Failed,
}

const OUTCOMES: [&str; 6] = ["stored", "duplicate", "full", "busy", "late", "failed"];

#[derive(Debug, Default)]
pub(crate) struct Counts {
    /// What the folder holds, and what is on its way there.
    pub(crate) used: AtomicU64,
    /// The bytes that wait for the writer.
    pub(crate) queued: AtomicU64,
    /// A file has not fitted since the folder was last measured.
    pub(crate) was_full: AtomicBool,
    pub(crate) has_reporter: AtomicBool,
    pub(crate) next_id: AtomicU64,
    outcomes: [AtomicU64; OUTCOMES.len()],
}

impl Counts {
    /// The first of each kind of loss is also said in the log.
    pub(crate) fn count(&self, outcome: Outcome) {
        let is_first = self.outcomes[outcome as usize].fetch_add(1, Relaxed) == 0;
        let cause = match outcome {
            Outcome::Stored | Outcome::Duplicate => return,
            Outcome::Full => "the store is at its `disk-limit`",
            Outcome::Busy => "the disk cannot keep up",
            Outcome::Late => "a rule asked for it when its start was no longer held",
            Outcome::Failed => "the file system has refused it",
        };
        if is_first {
            tracing::warn!("a file was not stored: {cause}. Later ones are only counted");
        }
    }

    pub(crate) fn report(&self, stats: &mut Stats) {
        for (name, count) in OUTCOMES.into_iter().zip(&self.outcomes) {
            stats.add(&FILES, &[("outcome", name)], count.load(Relaxed));
        }
        stats.add(&BYTES, &[], self.used.load(Relaxed));
    }
}
