//! What a load depends on beside its files and variables.

use std::path::PathBuf;

use weir_protocols::EveFormat;

use crate::Datasets;

/// Start from the default, so that a later release can add fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LoadOptions {
    /// A file of classifications, which may have any name.
    pub classifications: Option<PathBuf>,
    /// The same for thresholds.
    pub thresholds: Option<PathBuf>,
    /// The folder in which datasets are saved. Without one, no rule can ask for that.
    pub saved_sets: Option<PathBuf>,
    /// Those of the rules that are being replaced.
    pub in_force: Datasets,
    /// The Suricata that weir stands in for, which `requires` asks about.
    pub format: EveFormat,
}
