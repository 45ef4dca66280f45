//! Which events an output of EVE JSON takes, and which of their fields.

use weir_protocols::json::Value;
use weir_protocols::{Context, EveFormat, Log};

use super::http::HttpOptions;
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
    /// IPv6 addresses of endpoints are in their short form.
    pub shortens_ipv6: bool,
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
    /// Alerts have their rule's text, if it was loaded with that.
    pub rule_text: bool,
    /// The same for its references.
    pub references: bool,
    /// A `drop` event names its rule.
    pub drop_alert: bool,
    /// A `drop` event has `verdict`.
    pub drop_verdict: bool,
    /// An anomaly of a packet has the first bytes of that.
    pub packet_header: bool,
    /// The values of `dns.type` that it does not take.
    pub omitted_dns: Vec<&'static str>,
    /// The fields that are left out of `tls` objects.
    pub omitted_tls: Vec<&'static str>,
    /// What it writes of HTTP.
    pub http: Box<HttpOptions>,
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
            shortens_ipv6: format == EveFormat::V7,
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
            rule_text: false,
            references: false,
            drop_alert: true,
            drop_verdict: false,
            packet_header: false,
            omitted_dns: Vec::new(),
            omitted_tls: Vec::new(),
            http: Box::default(),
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
            Body::Drop {
                has_alert: true, ..
            } => is_listed(),
            Body::Drop { .. } | Body::Uninspected { .. } | Body::Limit { .. } => {
                self.alerts || is_listed()
            }
            Body::Anomaly { kind, .. } => is_listed() && !self.omitted_anomalies.contains(kind),
            Body::Detection(_) => is_listed() && !self.omitted_anomalies.contains(&"applayer"),
            Body::Transaction { context, .. } if !self.omitted_dns.is_empty() => {
                is_listed() && !dns_type(context).is_some_and(|it| self.omitted_dns.contains(&it))
            }
            _ => is_listed(),
        }
    }

    pub(super) fn is_v8(&self) -> bool {
        self.format == EveFormat::V8
    }
}

fn dns_type(record: &Context) -> Option<&str> {
    let (_, Value::Object(dns)) = record.fields().fields().find(|(name, _)| *name == "dns")? else {
        return None;
    };
    match dns.fields().find(|(name, _)| *name == "type")? {
        (_, Value::Text(kind)) => Some(kind),
        _ => None,
    }
}
