//! The flags that say which rules to load and how to inspect with them.

use std::path::PathBuf;

use weir_detect::{Checksums, Log};
use weir_packet::Decoder;
use weir_runtime::decoder_for;
use weir_runtime::ruleset::{Settings, Sources};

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
    pub fn sources(&self) -> Sources {
        Sources {
            paths: self.rules.clone(),
            variables: self.variables.clone(),
            is_strict: self.strict_rules,
        }
    }
}

#[derive(clap::Args, Clone, Debug)]
#[group(skip)]
pub struct Flags {
    #[command(flatten)]
    sources: SourceFlags,

    /// Which packets count as intact. The others are kept out of their connections
    #[arg(long, value_name = "POLICY", default_value = "auto", value_parser = one_of(CHECKSUMS), help_heading = "Inspection")]
    checksums: Checksums,

    /// Whether a VLAN tells connections apart
    #[arg(long, value_name = "on|off", default_value = "on", action = clap::ArgAction::Set, value_parser = one_of(VLAN_TRACKING), help_heading = "Inspection")]
    vlan_tracking: bool,

    /// Whether a tunnel tells connections apart
    #[arg(long, value_name = "on|off", default_value = "on", action = clap::ArgAction::Set, value_parser = one_of(TUNNEL_TRACKING), help_heading = "Inspection")]
    tunnel_tracking: bool,

    /// Events to write besides alerts, separated by commas [default: none]
    #[arg(long, value_name = "TYPES", value_delimiter = ',', value_parser = one_of(LOGS), help_heading = "Inspection")]
    events: Vec<Log>,

    /// The most connections that a worker tracks
    #[arg(long, value_name = "N", default_value_t = 1 << 20, value_parser = clap::value_parser!(u32).range(16..=1 << 28), help_heading = "Inspection")]
    max_connections: u32,

    /// The memory that a worker may use for streams, fragments and transactions, in MiB
    #[arg(long, value_name = "MIB", default_value_t = 512, value_parser = clap::value_parser!(u32).range(1..=1 << 20), help_heading = "Inspection")]
    inspection_memory: u32,
}

impl Flags {
    pub fn decoder(&self) -> anyhow::Result<Decoder> {
        let mut decoder = decoder_for(&self.settings().variables()?);
        (decoder.tracks_vlans, decoder.tracks_tunnels) = (self.vlan_tracking, self.tunnel_tracking);
        Ok(decoder)
    }

    pub fn settings(&self) -> Settings {
        Settings {
            sources: self.sources.sources(),
            checksums: self.checksums,
            events: self.events.clone(),
            max_connections: self.max_connections as usize,
            memory: (self.inspection_memory as usize) << 20,
        }
    }
}
