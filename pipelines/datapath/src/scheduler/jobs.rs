//! Keeps the jobs of the packets that wait for inspection.
//!
//! A job is large, so it is copied in once, and is run or shed where it lies.

use std::ops::{Index, IndexMut};

use weir_detect::Job;

#[derive(Clone, Copy)]
pub(crate) struct JobId(usize);

pub(crate) struct Jobs {
    places: Vec<Job>,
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
    pub fn insert(&mut self, job: &mut Job) -> JobId {
        let id = self.free.pop().unwrap_or_else(|| {
            self.places.push(Job::default());
            JobId(self.places.len() - 1)
        });
        self[id].take_from(job);
        id
    }

    #[inline]
    pub fn remove(&mut self, id: JobId) {
        self[id].release();
        self.free.push(id);
    }
}

impl Index<JobId> for Jobs {
    type Output = Job;

    #[inline]
    fn index(&self, id: JobId) -> &Job {
        &self.places[id.0]
    }
}

impl IndexMut<JobId> for Jobs {
    #[inline]
    fn index_mut(&mut self, id: JobId) -> &mut Job {
        &mut self.places[id.0]
    }
}
