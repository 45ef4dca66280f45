//! Reads a `suricata.yaml`.
//!
//! Each section has a reader, which honours a setting or refuses it with its file and line. Whatever no
//! reader has looked at is [named](SuricataConfig::warnings). Flags are laid over the result elsewhere.

mod app_layer;
mod datasets;
mod engine;
mod eve_log;
mod files;
mod loggers;
mod node;
mod outputs;
mod rules;
mod smb;
#[cfg(test)]
mod tests;
mod yaml;

use std::path::{Path, PathBuf};
use std::time::Duration;

use weir_detect::{Checksums, EveFormat, Options};
use weir_packet::Decoder;
use weir_rules::LoadOptions;
use weir_text::{Printable, Source};

use self::node::{Node, Read};
use crate::output::Output;

/// What weir takes from a `suricata.yaml`. `None` leaves weir's default.
#[derive(Clone, Debug, Default)]
pub struct SuricataConfig {
    pub(crate) path: PathBuf,
    /// Each as `NAME=VALUE`.
    pub(crate) variables: Vec<String>,
    /// Whether `rule-files` has any item, even one that matches no file yet.
    pub(crate) names_rules: bool,
    pub(crate) rule_files: Vec<PathBuf>,
    /// All else that their loading depends on.
    pub(crate) loading: LoadOptions,
    /// The items of `rule-files` that match no file.
    pub(crate) missing_rules: Vec<PathBuf>,
    /// The other files that it names, and that do not exist.
    pub(crate) missing: Vec<PathBuf>,
    /// Which packets count as intact.
    pub checksums: Option<Checksums>,
    /// The same for captures, unless `checksums` ignores them all.
    pub capture_checksums: Option<Checksums>,
    /// Whether a VLAN tells connections apart.
    pub tracks_vlans: Option<bool>,
    /// Whether a tunnel does.
    pub tracks_tunnels: Option<bool>,
    closed_tunnels: Vec<&'static str>,
    /// The bytes that all workers together may use for inspection.
    pub memory: Option<u64>,
    /// The connections that all workers together may track.
    pub max_connections: Option<u64>,
    /// What is parsed, and the format of events.
    pub inspection: Options,
    /// The folder of the outputs whose names are relative.
    pub log_dir: PathBuf,
    /// Those that are enabled, in order.
    pub outputs: Vec<Output>,
    /// The time between `stats` events.
    pub stats_interval: Option<Duration>,
    /// The paths of the settings that have no effect.
    ignored: Vec<String>,
}

impl SuricataConfig {
    /// Reads the file at `path`, with those that it includes.
    pub fn read(path: &Path) -> anyhow::Result<Self> {
        let folder = path
            .parent()
            .filter(|it| *it != Path::new(""))
            .unwrap_or(Path::new("."));
        let root = yaml::read(Source::read(path)?, folder)?;
        let mut config = Self {
            path: path.to_owned(),
            ..Self::default()
        };
        config.inspection.parsing.format = format(&root)?;
        outputs::read(&root, &mut config)?;
        rules::read(&root, &mut config)?;
        datasets::read(&root, folder, &mut config.loading)?;
        engine::read(&root, &mut config)?;
        app_layer::read(&root, &config.variables, &mut config.inspection.parsing)?;
        smb::read(&root, &mut config.inspection.parsing)?;
        files::read(&root, &mut config.inspection)?;
        root.list_ignored("", &mut config.ignored);
        Ok(config)
    }

    /// Names each setting that weir ignores, if there is any.
    pub fn warnings(&self) -> Option<String> {
        let (file, paths) = (self.path.to_string_lossy(), self.ignored.join(", "));
        let (file, listed) = (Printable(&file), Printable(&paths));
        (!paths.is_empty()).then(|| format!("{file}: weir ignores these settings: {listed}"))
    }

    /// Keeps `decoder` out of the tunnels that the file turns off.
    pub fn close_tunnels(&self, decoder: &mut Decoder) {
        let ports = &mut decoder.ports;
        for (name, ranges) in [
            ("vxlan", &mut ports.vxlan),
            ("geneve", &mut ports.geneve),
            ("teredo", &mut ports.teredo),
        ] {
            if self.closed_tunnels.contains(&name) {
                *ranges = Default::default();
            }
        }
    }
}

/// A file that names no version is older than Suricata 7.
fn format(root: &Node) -> Read<EveFormat> {
    let Some(node) = root.get("suricata-version") else {
        return Ok(EveFormat::V7);
    };
    let version = node.text()?;
    match version.split('.').next().map(str::parse::<u32>) {
        Some(Ok(..8)) => Ok(EveFormat::V7),
        Some(Ok(_)) => Ok(EveFormat::V8),
        _ => Err(node.error(format!("`{version}` is not a version, such as 8.0"))),
    }
}
