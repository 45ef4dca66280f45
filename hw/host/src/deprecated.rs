//! Names from earlier releases, kept so that programs written against them still build.

use crate::BbqConfig;
#[deprecated(note = "renamed to `BbqTransport`")]
#[doc(hidden)]
pub use crate::BbqTransport as Cable;

#[deprecated(note = "renamed to `BbqConfig`")]
#[doc(hidden)]
pub type Seat = BbqConfig;
