//! Text on its way in and out of weir.
//!
//! Every text file is read through [`Source`], so that all of them accept the same encodings and
//! line ends. Every error in one is a [`Diagnostic`], and whatever came from a file or a packet
//! reaches a terminal through [`Printable`].

#![forbid(unsafe_code)]

mod deprecated;
mod diagnostic;
mod encoding;
mod printable;
mod source;

pub use diagnostic::Diagnostic;
pub use printable::Printable;
pub use source::{Line, MAX_FILE_BYTES, ReadError, Source};
