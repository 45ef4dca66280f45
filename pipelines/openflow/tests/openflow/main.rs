//! The agent, driven by raw messages. The end-to-end tests drive it with real peers.

mod damage;
mod learning;
mod monitors;
mod peer;
mod ports;
mod probes;
mod requests;
mod restarts;
mod round_trips;
mod sessions;
