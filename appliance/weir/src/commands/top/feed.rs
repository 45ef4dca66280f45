//! What the sources of `weir top` give to its displays.

use anyhow::Result;
use weir_runtime::snapshot::Snapshot;

/// Snapshots, each later than the last.
pub(super) type Feed = Box<dyn Iterator<Item = Result<Snapshot>>>;
