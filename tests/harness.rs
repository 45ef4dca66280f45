//! Starts weir, its peers and network namespaces, and takes them all down when a test ends.

mod appliance;
mod daemons;
mod disk;
mod dnsmasq;
mod metrics;
mod network;
mod ovsdb;
mod process;
mod scratch;

pub use appliance::{Appliance, Finished, run_to_end, weir};
pub use daemons::{Host, print_end};
pub use disk::SmallDisk;
pub use dnsmasq::Dnsmasq;
pub use metrics::Metrics;
pub use network::{Namespace, Wire, is_root};
pub use ovsdb::Ovsdb;
pub use process::{Process, eventually, stdout_of};
pub use scratch::{Scratch, frames_of, sample};
