//! The datapath without DPDK: its promises under random histories, and each kind of waiting.

mod fairness;
mod frame;
mod history;
mod identity;
mod invariants;
mod large_frames;
mod properties;
mod rig;
mod scheduling;
mod steering;
mod traffic;
