//! The sets and reputation lists that rules look values up in: `dataset`, `datarep` and `iprep`.
//!
//! Unlike rules, they change while traffic flows, so all workers and the control side share them.
//! Rules may come from strangers. A path in one reaches only the [`Folders`] that the operator has
//! named, and no error quotes what a file holds.

#![forbid(unsafe_code)]

mod csv;
mod dataset;
mod error;
mod folders;
mod format;
mod reputation;
mod table;
mod value;

pub use csv::entries;
pub use dataset::{Dataset, Declaration};
pub use error::Error;
pub use folders::Folders;
pub use format::{Format, read_text};
pub use reputation::{Category, MAX_SCORE, Reputation};
pub use table::Full;
pub use value::Type;
