//! Rules and frames go in through the public interface, and alerts and verdicts come out.

mod actions;
mod anomalies;
mod app_frames;
mod blocks;
mod cache;
mod costs;
mod discarded;
mod events;
mod files;
mod format8;
mod harmless;
mod invariance;
mod keywords;
mod limits;
mod lookups;
mod policies;
mod reloads;
mod restarts;
mod rig;
mod scheduling;
mod segment;
mod state;
mod streams;
mod tls;
mod transactions;
