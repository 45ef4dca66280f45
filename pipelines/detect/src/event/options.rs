//! What an operator chooses about an output of EVE JSON.

use weir_protocols::{EveFormat, Log};

use super::xff::Xff;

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

    pub(super) fn is_v8(&self) -> bool {
        self.format == EveFormat::V8
    }
}

/// What one output writes of HTTP. Start from the default, so that a later release can add fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct HttpOptions {
    /// A record leaves out the method, the status and the like.
    pub is_brief: bool,
    /// By direction: a record lists all headers.
    pub dumps_headers: [bool; 2],
    /// The names of the headers that it lists otherwise.
    pub custom_headers: Vec<String>,
    /// An alert has the bodies in base64.
    pub body: bool,
    /// An alert has them as text.
    pub body_printable: bool,
    /// How alerts, `http` and `fileinfo` records name the client behind a proxy.
    pub xff: Option<Xff>,
}

impl HttpOptions {
    pub(crate) fn reads_headers(&self) -> bool {
        self.dumps_headers.contains(&true) || !self.custom_headers.is_empty() || self.xff.is_some()
    }
}
