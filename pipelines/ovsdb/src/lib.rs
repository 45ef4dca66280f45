//! A client of the OVSDB protocol (RFC 7047), and the JSON-RPC under it.
//!
//! It knows no socket and no clock: a [`Client`] is handed the bytes that have arrived and gives
//! those to send. It knows no schema either, beyond the names that it is told to follow.

#![forbid(unsafe_code)]

mod client;
mod datum;
mod error;
pub mod jsonrpc;
mod replica;
mod row;
mod schema;

pub use client::{Client, Event, Update};
pub use datum::{Atom, Datum};
pub use error::Error;
pub use replica::{Change, Replica};
pub use row::Row;
pub use schema::Table;
pub use uuid::Uuid;
