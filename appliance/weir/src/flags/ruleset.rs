//! The flags that say which rules to load and how to inspect with them.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use weir_detect::{Checksums, EveFormat, EveOptions, Log};
use weir_packet::Decoder;
use weir_runtime::decoder_for;
use weir_runtime::output::{Layout, Output};
use weir_runtime::ruleset::{Settings, Sources};
use weir_runtime::suricata::SuricataConfig;

use super::choice::{Choices, one_of};

#[rustfmt::skip]
const CHECKSUMS: Choices<Checksums> = &[
    ("auto", Checksums::Auto, "Right checksums, and those left for a network card to finish"),
    ("verify", Checksums::Verify, "Right checksums only"),
    ("ignore", Checksums::Ignore, "Every packet, as for a capture that was edited"),
];
#[rustfmt::skip]
const VLAN_TRACKING: Choices<bool> = &[
    ("on", true, "VLANs may reuse each other's addresses"),
    ("off", false, "Tags do not count, as for a mirror that tags only one direction"),
];
#[rustfmt::skip]
const TUNNEL_TRACKING: Choices<bool> = &[
    ("on", true, "Each kind of tunnel, VNI and GRE key is a network of its own"),
    ("off", false, "Tunnels do not count, as where each direction has its own VNI"),
];
#[rustfmt::skip]
const EVE_FORMATS: Choices<EveFormat> = &[
    ("7", EveFormat::V7, "The fields and spellings of Suricata 7"),
    ("8", EveFormat::V8, "Those of Suricata 8"),
];
const CONNECTIONS: RangeInclusive<u64> = 16..=1 << 28;
const MEMORY_MIB: RangeInclusive<u64> = 1..=1 << 20;
const LOGS: Choices<Log> = &{
    let mut choices = [("", Log::Flow, ""); Log::ALL.len()];
    let mut at = 0;
    while at < choices.len() {
        let log = Log::ALL[at];
        choices[at] = (log.name(), log, log.description());
        at += 1;
    }
    choices
};

/// Which rules to load.
#[derive(clap::Args, Clone, Debug)]
#[group(skip)]
pub struct SourceFlags {
    /// Takes variables, rule files, outputs and limits from a suricata.yaml. Flags win over it
    #[arg(long, value_name = "FILE", help_heading = "Inspection")]
    suricata_config: Option<PathBuf>,

    #[arg(skip)]
    config: OnceLock<Arc<SuricataConfig>>,

    /// A Suricata rule file, a folder of them or a .tar.gz; also a classification.config or a
    /// threshold.config. Repeatable
    #[arg(long, value_name = "PATH", help_heading = "Inspection")]
    rules: Vec<PathBuf>,

    /// Sets a rule variable, such as 'HOME_NET=[10.0.0.0/8,fd00::/8]'. Repeatable [default:
    /// HOME_NET is the private IPv4 networks, and EXTERNAL_NET all else]
    #[arg(long = "var", value_name = "NAME=VALUE", help_heading = "Inspection")]
    variables: Vec<String>,

    /// Fails a start or a reload in which any rule would be skipped
    #[arg(long, help_heading = "Inspection")]
    strict_rules: bool,
}

impl SourceFlags {
    /// Reads the file once, and ends the process if it is refused.
    fn config(&self) -> Option<&Arc<SuricataConfig>> {
        let path = self.suricata_config.as_ref()?;
        Some(self.config.get_or_init(|| {
            let config = SuricataConfig::read(path).unwrap_or_else(|error| {
                weir_runtime::log::error(error);
                std::process::exit(1)
            });
            (config.warnings().iter()).for_each(|warning| tracing::warn!("{warning}"));
            Arc::new(config)
        }))
    }

    pub fn sources(&self) -> Sources {
        Sources {
            paths: self.rules.clone(),
            variables: self.variables.clone(),
            is_strict: self.strict_rules,
            config: self.config().cloned(),
        }
    }
}

#[derive(clap::Args, Clone, Debug)]
#[group(skip)]
pub struct Flags {
    #[command(flatten)]
    sources: SourceFlags,

    /// Which packets count as intact. The others are kept out of their connections
    /// [default: auto]
    #[arg(long, value_name = "POLICY", value_parser = one_of(CHECKSUMS), help_heading = "Inspection")]
    checksums: Option<Checksums>,

    /// Whether a VLAN tells connections apart [default: on]
    #[arg(long, value_name = "on|off", action = clap::ArgAction::Set, value_parser = one_of(VLAN_TRACKING), help_heading = "Inspection")]
    vlan_tracking: Option<bool>,

    /// Whether a tunnel tells connections apart [default: on]
    #[arg(long, value_name = "on|off", action = clap::ArgAction::Set, value_parser = one_of(TUNNEL_TRACKING), help_heading = "Inspection")]
    tunnel_tracking: Option<bool>,

    /// Events to write besides alerts, separated by commas [default: none]
    #[arg(long, value_name = "TYPES", value_delimiter = ',', value_parser = one_of(LOGS), help_heading = "Inspection")]
    events: Vec<Log>,

    /// Whose EVE JSON to write [default: 7, or the suricata-version of --suricata-config]
    #[arg(long, value_name = "7|8", value_parser = one_of(EVE_FORMATS), help_heading = "Output")]
    eve_format: Option<EveFormat>,

    /// The folder of the outputs of --suricata-config [default: its default-log-dir]
    #[arg(
        long,
        value_name = "FOLDER",
        requires = "suricata_config",
        help_heading = "Output"
    )]
    log_dir: Option<PathBuf>,

    /// The most connections that a worker tracks [default: 1048576]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(CONNECTIONS), help_heading = "Inspection")]
    max_connections: Option<u64>,

    /// The memory that a worker may use for streams, fragments and transactions, in MiB [default: 512]
    #[arg(long, value_name = "MIB", value_parser = clap::value_parser!(u64).range(MEMORY_MIB), help_heading = "Inspection")]
    inspection_memory: Option<u64>,
}

impl Flags {
    fn config(&self) -> Arc<SuricataConfig> {
        self.sources.config().cloned().unwrap_or_default()
    }

    pub fn decoder(&self) -> anyhow::Result<Decoder> {
        let mut decoder = decoder_for(&self.settings(&[], 1).variables()?);
        self.config().close_tunnels(&mut decoder);
        decoder.tracks_vlans = (self.vlan_tracking.or(self.config().tracks_vlans)).unwrap_or(true);
        decoder.tracks_tunnels =
            (self.tunnel_tracking.or(self.config().tracks_tunnels)).unwrap_or(true);
        Ok(decoder)
    }

    fn format(&self) -> EveFormat {
        (self.eve_format).unwrap_or(self.config().inspection.parsing.format)
    }

    /// The configuration's outputs, of which `eve` takes the place of the first `eve-log`.
    pub fn outputs(&self, eve: Option<&Path>) -> Vec<Output> {
        let config = self.config();
        let mut outputs = config.outputs.clone();
        for output in &mut outputs {
            output.path = (self.log_dir.as_ref().unwrap_or(&config.log_dir)).join(&output.path);
            output.is_optional = eve.is_some();
        }
        if let Some(path) = eve {
            let first = outputs
                .iter()
                .position(|it| matches!(it.layout, Layout::Eve(_)));
            let layout = first.map_or_else(
                || Layout::Eve(EveOptions::new(self.format())),
                |at| outputs.remove(at).layout,
            );
            outputs.insert(0, Output::file(path.to_owned(), layout));
        }
        for output in &mut outputs {
            if let Layout::Eve(options) = &mut output.layout {
                options.format = self.format();
                if !self.events.is_empty() && options.logs.is_some() {
                    options.logs = Some(self.events.clone());
                }
            }
        }
        outputs
    }

    pub fn stats_interval(&self) -> Duration {
        (self.config().stats_interval).unwrap_or(Duration::from_secs(8))
    }

    /// The settings of each of so many `workers`, which make the events that `outputs` take.
    pub fn settings(&self, outputs: &[Output], workers: usize) -> Settings {
        let config = self.config();
        let (mut options, mut events) = (config.inspection.clone(), self.events.clone());
        options.parsing.format = self.format();
        if let Some(folder) = &mut options.store_folder {
            folder.path = (self.log_dir.as_ref().unwrap_or(&config.log_dir)).join(&folder.path);
        }
        for output in outputs {
            if let Layout::Eve(eve) = &output.layout {
                options.provide_for(eve);
                events.extend(eve.logs.iter().flatten());
            }
        }
        events.sort_by_key(|&log| log as usize);
        events.dedup();
        let share = |total: Option<u64>, range: RangeInclusive<u64>| {
            Some((total? / workers as u64).clamp(*range.start(), *range.end()))
        };
        let connections = (self.max_connections).or(share(config.max_connections, CONNECTIONS));
        let memory =
            (self.inspection_memory).or(share(config.memory.map(|it| it >> 20), MEMORY_MIB));
        Settings {
            sources: self.sources.sources(),
            checksums: self
                .checksums
                .or(config.checksums)
                .unwrap_or(Checksums::Auto),
            events,
            max_connections: connections.unwrap_or(1 << 20) as usize,
            memory: (memory.unwrap_or(512) as usize) << 20,
            options,
        }
    }

    /// The same for one worker that reads captures.
    pub fn capture_settings(&self, outputs: &[Output]) -> Settings {
        let (mut settings, config) = (self.settings(outputs, 1), self.config());
        if self.checksums.or(config.checksums).is_none() {
            settings.checksums = config.capture_checksums.unwrap_or(settings.checksums);
        }
        settings
    }
}
