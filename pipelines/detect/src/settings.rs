//! What an operator chooses about inspection.

use weir_protocols::Log;

use crate::{Checksums, Hosts};

/// Whether verdicts are obeyed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// Traffic is only watched, and every verdict is to forward.
    #[default]
    Ids,
    /// Each packet waits for its verdict.
    Ips,
}

/// The settings of one [`Inspector`](crate::Inspector).
#[derive(Clone, Debug)]
pub struct Settings {
    /// Whether verdicts are obeyed.
    pub mode: Mode,
    /// Which checksums are accepted.
    pub checksums: Checksums,
    /// The most connections.
    pub connections: usize,
    /// The bytes that connections and fragments may hold, besides a fixed slot for each connection.
    pub memory: usize,
    /// The events that are wanted besides alerts.
    pub logs: Vec<Log>,
    /// Thresholds, xbits and tags. Inspectors made from clones of these settings share them.
    pub hosts: Hosts,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            mode: Mode::default(),
            checksums: Checksums::default(),
            connections: 1 << 20,
            memory: 512 << 20,
            logs: Vec::new(),
            hosts: Hosts::default(),
        }
    }
}
