//! Keeps the jobs of the packets that wait for inspection.
//!
//! A job is large, so it is copied in once, and is run or shed where it lies.

use std::ops::{Index, IndexMut};

use safe_arch::prefetch_t0;
use weir_detect::Job;
use weir_measure::Cycles;

use crate::segments::Segments;

/// The inspection of a frame, which may stand for several segments.
#[derive(Default)]
pub(crate) struct QueuedJob {
    pub job: Job,
    pub segments: Segments,
}

impl QueuedJob {
    #[inline]
    pub fn prefetch(&self) {
        self.job.prefetch();
        prefetch_t0(&self.segments);
    }

    /// What the rest of it is expected to cost.
    #[inline]
    pub fn estimate(&self) -> Cycles {
        self.segments.estimate(&self.job)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct JobId(usize);

pub(crate) struct Jobs {
    places: Vec<QueuedJob>,
    /// The latest to be freed is the likeliest to be in the processor's cache.
    free: Vec<JobId>,
}

impl Jobs {
    /// Memory is touched only as jobs arrive.
    pub fn with_capacity(most: usize) -> Self {
        Self {
            places: Vec::with_capacity(most),
            free: Vec::with_capacity(most),
        }
    }

    #[inline]
    pub fn insert(&mut self, job: &mut Job, packets: usize) -> JobId {
        let id = self.free.pop().unwrap_or_else(|| {
            self.places.push(QueuedJob::default());
            JobId(self.places.len() - 1)
        });
        self[id].segments = Segments::new(packets, job);
        self[id].job.take_from(job);
        // While the queue grows, the next place has been free for long.
        if let Some(&next) = self.free.last() {
            self[next].prefetch();
        }
        id
    }

    #[inline]
    pub fn remove(&mut self, id: JobId) {
        self[id].job.release();
        self.free.push(id);
    }
}

impl Index<JobId> for Jobs {
    type Output = QueuedJob;

    #[inline]
    fn index(&self, id: JobId) -> &QueuedJob {
        &self.places[id.0]
    }
}

impl IndexMut<JobId> for Jobs {
    #[inline]
    fn index_mut(&mut self, id: JobId) -> &mut QueuedJob {
        &mut self.places[id.0]
    }
}
