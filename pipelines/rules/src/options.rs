//! What a load depends on beside its files and variables.

use std::path::PathBuf;

use weir_protocols::{AppProto, Enabled, EveFormat};

use crate::{ConfiguredSet, Datasets, Rate};

/// Start from the default, so that a later release can add fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LoadOptions {
    /// A file of classifications, which may have any name.
    pub classifications: Option<PathBuf>,
    /// The same for thresholds.
    pub thresholds: Option<PathBuf>,
    /// The categories of `iprep`.
    pub categories: Option<PathBuf>,
    /// Its scores.
    pub scores: Vec<PathBuf>,
    /// Each rule keeps its text, for its alerts.
    pub keeps_text: bool,
    /// The same for its references.
    pub keeps_references: bool,
    /// The file that says what their systems stand for.
    pub reference_systems: Option<PathBuf>,
    /// The datasets that rules may name without declaring them.
    pub configured_sets: Vec<ConfiguredSet>,
    /// The `memcap` of a dataset that is given none.
    pub set_memcap: Option<usize>,
    /// No rule may have a dataset saved.
    pub forbids_saving: bool,
    /// The folder in which datasets are saved. Without one, no rule can ask for that.
    pub saved_sets: Option<PathBuf>,
    /// Those of the rules that are being replaced.
    pub in_force: Datasets,
    /// The Suricata that weir stands in for, which `requires` asks about.
    pub format: EveFormat,
    /// What makes a connection an elephant. Without it, no rule can ask about that.
    pub elephant_rate: Option<Rate>,
    /// The protocols that are never recognised, or with [`Enabled::DetectionOnly`] never parsed.
    pub restricted: Vec<(AppProto, Enabled)>,
}
