//! The datapath without DPDK: its promises under random histories, and each kind of waiting.

mod escapes;
mod established;
mod fairness;
mod frame;
mod guests;
mod history;
mod identity;
mod invariants;
mod large_frames;
mod nat;
mod outputs;
mod properties;
mod rig;
mod scheduling;
mod steering;
mod traffic;
mod tunnels;
