//! The flags and value parsers that several commands share. Each group gives the runtime's settings.

pub mod bridging;
pub mod bypass_mark;
pub mod choice;
pub mod conntrack;
pub mod dns;
pub mod openflow;
pub mod over_limit;
pub mod ports;
pub mod ruleset;
pub mod seconds;
pub mod state_dir;
pub mod telemetry;

/// Ends the process as any other bad usage does, for flags that contradict each other.
pub fn exit_for_conflict(cause: &str) -> ! {
    clap::Error::raw(
        clap::error::ErrorKind::ArgumentConflict,
        format!("{cause}\n"),
    )
    .exit()
}
