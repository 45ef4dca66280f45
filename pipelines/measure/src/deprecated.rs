//! Names from earlier releases, kept so that programs written against them still build.

use crate::{Stat, Stats};

#[deprecated(note = "renamed to `Stat`")]
#[doc(hidden)]
pub type Reading = Stat;

#[deprecated(note = "renamed to `Stats`")]
#[doc(hidden)]
pub type Readings = Stats;
