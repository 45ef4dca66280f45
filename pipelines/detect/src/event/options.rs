//! Which events an output of EVE JSON takes, and which of their fields.

use weir_protocols::{EveFormat, Log};

use super::record::{Body, Event};

/// The options of one output. Start from [`EveOptions::new`], so that a later release can add fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EveOptions {
    /// Whose fields and spellings it has.
    pub format: EveFormat,
    /// It takes alerts, and weir's own events about what was dropped or not inspected.
    pub alerts: bool,
    /// It takes the packets that a `tag` covers.
    pub tagged_packets: bool,
    /// The records that it takes, unless it takes all that are made.
    pub logs: Option<Vec<Log>>,
    /// The values of `anomaly.type` that it does not take.
    pub omitted_anomalies: Vec<&'static str>,
    /// The seed of `community_id`, if that is written.
    pub community_id: Option<u16>,
    /// `pcap_filename` is written.
    pub pcap_file: bool,
    /// The sensor's name, for `host`.
    pub host: Option<String>,
    /// `ether` is written.
    pub ethernet: bool,
    /// Flowbits and flowints are written, as `metadata`.
    pub variables: bool,
    /// Alerts have `payload`.
    pub payload: bool,
    /// Alerts have `payload_printable`.
    pub payload_printable: bool,
    /// Alerts have `payload_length`.
    pub payload_length: bool,
    /// The most bytes of a stream in those three.
    pub payload_limit: usize,
    /// Alerts have `packet` and `packet_info`.
    pub packet: bool,
    /// Alerts have `verdict`.
    pub verdict: bool,
    /// Alerts describe their transaction.
    pub app_layer: bool,
    /// Alerts have `flow`.
    pub flow: bool,
    /// Alerts have their rule's `metadata`.
    pub rule_metadata: bool,
}

impl Default for EveOptions {
    fn default() -> Self {
        Self::new(EveFormat::default())
    }
}

impl EveOptions {
    /// Those of `--eve`.
    pub fn new(format: EveFormat) -> Self {
        Self {
            format,
            alerts: true,
            tagged_packets: true,
            logs: None,
            omitted_anomalies: Vec::new(),
            community_id: Some(0),
            pcap_file: true,
            host: None,
            ethernet: false,
            variables: format == EveFormat::V8,
            payload: false,
            payload_printable: false,
            payload_length: false,
            payload_limit: 4 << 10,
            packet: false,
            verdict: false,
            app_layer: true,
            flow: true,
            rule_metadata: true,
        }
    }

    /// Whether `event` is one for this output.
    pub fn takes(&self, event: &Event) -> bool {
        let is_listed = || {
            let is_its_log = |log: &Log| log.name() == event.kind();
            (self.logs.as_ref()).is_none_or(|logs| logs.iter().any(is_its_log))
        };
        match &event.body {
            Body::Alert { .. } | Body::Listed(_) | Body::Shed { .. } => self.alerts,
            Body::Packet { .. } => self.tagged_packets,
            Body::Drop { .. } | Body::Uninspected { .. } | Body::Limit { .. } => {
                self.alerts || is_listed()
            }
            Body::Anomaly { kind, .. } => is_listed() && !self.omitted_anomalies.contains(kind),
            _ => is_listed(),
        }
    }

    pub(super) fn is_v8(&self) -> bool {
        self.format == EveFormat::V8
    }
}
