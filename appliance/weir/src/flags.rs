//! The flags and value parsers that several commands share. Each group gives the runtime's settings.

pub mod choice;
pub mod dns;
pub mod openflow;
pub mod over_limit;
pub mod ports;
pub mod ruleset;
pub mod seconds;
pub mod state_dir;
pub mod telemetry;
