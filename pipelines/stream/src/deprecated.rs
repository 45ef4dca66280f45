//! Names from earlier releases, kept so that programs written against them still build.

use weir_measure::Timestamp;

use crate::{Attached, Evicted, Table};

#[deprecated(note = "renamed to `Evicted`")]
#[doc(hidden)]
pub type Retired<'t, T> = Evicted<'t, T>;

impl<T: Attached> Table<T> {
    #[deprecated(note = "renamed to `evict`")]
    #[doc(hidden)]
    pub fn retire(&mut self, now: Timestamp) -> Option<Evicted<'_, T>> {
        self.evict(now)
    }
}
