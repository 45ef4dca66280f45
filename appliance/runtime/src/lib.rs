//! The running appliance: ports, workers, the control side and flow telemetry.
//!
//! [`run`] takes plain [`Settings`], and nothing here knows how they were parsed. The public modules
//! are the parts that the commands without DPDK share with it.

#![forbid(unsafe_code)]

mod backpressure;
mod bbq_port;
mod bridging;
mod clock;
mod control;
mod decoder;
mod disk;
pub mod dns;
pub mod flows;
pub mod log;
mod netlink;
pub mod output;
pub mod overwrites;
mod pid_file;
pub mod pipe;
mod ports;
pub mod preflight;
pub mod progress;
pub mod ruleset;
mod run;
pub mod sink;
pub mod snapshot;
mod socket_file;
mod spool;
mod state_dir;
pub mod stop;
pub mod suricata;
pub mod telemetry;
pub mod units;
mod uplinks;
mod worker;
mod workers;

pub use self::backpressure::WhenFull;
pub use self::bbq_port::Queue;
pub use self::control::links::LinkPair;
pub use self::control::{ctl, openflow, ovsdb, signals};
pub use self::decoder::decoder_for;
pub use self::ports::PortSpec;
pub use self::run::{
    CoreList, EalOverrides, MetricsAddress, Options, Settings, dry_run, run, run_with,
    run_with_options,
};
pub use bridging::Bridging;
