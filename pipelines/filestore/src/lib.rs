//! Keeps the files that inspection finds, in a folder of bounded size.
//!
//! Workers hand bytes to one thread, which does all the writing. A file is named after its SHA-256, as
//! `ab/ab12…`, so nothing from the wire becomes a path and a file that is seen twice is kept once. Until
//! it has ended it lies in `tmp`. The limits are checked before bytes are handed over, so a worker
//! knows at once whether they are taken.

#![forbid(unsafe_code)]

mod counts;
mod store;
mod writer;

pub use store::{FileStore, Upload, WhenBusy};
