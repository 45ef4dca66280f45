//! Names from earlier releases, kept so that programs written against them still build.

// Variants cannot be imported through a type alias.
#[deprecated(note = "renamed to `Discipline`")]
#[doc(hidden)]
pub use crate::Discipline as Scheduler;
