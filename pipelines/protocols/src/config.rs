//! What an operator chooses about parsing and about records.

use std::ops::RangeInclusive;

use crate::AppProto;

/// Whose fields and spellings events have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum EveFormat {
    /// Those of Suricata 7.
    #[default]
    V7,
    /// Those of Suricata 8.
    V8,
}

/// How much is done with a protocol, from the most to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Enabled {
    /// It is recognised, and parsed if anybody asks about it.
    Yes,
    /// It is recognised, and never parsed.
    DetectionOnly,
    /// It is not even recognised.
    No,
}

/// Ports on which a protocol is looked for as it is on its `usual` one.
#[derive(Clone, Debug)]
pub(crate) struct OtherPorts {
    pub(crate) protocol: AppProto,
    pub(crate) ports: RangeInclusive<u16>,
    pub(crate) usual: u16,
}

/// The settings that parsers read. Start from the default, so that a later release can add fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Config {
    /// The format of records.
    pub format: EveFormat,
    /// An `mqtt` record leaves out the client's password.
    pub without_mqtt_passwords: bool,
    /// A `pgsql` record has the client's password.
    pub pgsql_passwords: bool,
    /// How far bodies are inspected, and what is done with files.
    pub files: crate::FileSettings,
    /// How much of SMB is remembered, inspected and logged.
    pub smb: crate::SmbSettings,
    /// How many bytes of DCE/RPC's stub data are inspected over TCP and UDP, if not as many as of a file.
    pub stub_depth: Option<u64>,
    /// The fields of a `tls` record.
    pub tls_fields: crate::TlsFields,
    /// A handshake that resumes a session has no record.
    pub without_resumed_tls: bool,
    /// What an `email` object has besides its usual fields.
    pub email_fields: crate::EmailFields,
    /// An alert's `websocket` object has `payload_base64`.
    pub websocket_payload: bool,
    /// It has `payload_printable`.
    pub websocket_payload_printable: bool,
    /// A `tls` record has no JA4 fingerprint.
    pub without_ja4: bool,
    /// An `ssh` record has HASSH fingerprints only if a rule reads them.
    pub without_hassh: bool,
    /// A `dhcp` record is made only when an address is granted, and leaves out most options.
    pub brief_dhcp: bool,
    /// Each with whether it is about TCP.
    restricted: Vec<(AppProto, bool, Enabled)>,
    pub(crate) other_ports: Vec<OtherPorts>,
}

impl Config {
    /// Limits what is done with a protocol over TCP, or else over UDP.
    pub fn restrict(&mut self, protocol: AppProto, is_tcp: bool, enabled: Enabled) {
        self.restricted.push((protocol, is_tcp, enabled));
    }

    /// Has a protocol looked for on `ports` as it is on its `usual` port.
    pub fn add_ports(&mut self, protocol: AppProto, ports: RangeInclusive<u16>, usual: u16) {
        if ports != (usual..=usual) {
            self.other_ports.push(OtherPorts {
                protocol,
                ports,
                usual,
            });
        }
    }

    /// The protocols that are restricted over every transport that they have, each with the most that is done.
    pub fn restrictions(&self) -> Vec<(AppProto, Enabled)> {
        let of = |&protocol: &AppProto| {
            let over_tcp = protocol
                .runs_over_tcp()
                .then(|| self.enabled(protocol, true));
            let over_udp = protocol
                .runs_over_udp()
                .then(|| self.enabled(protocol, false));
            let most = over_tcp.into_iter().chain(over_udp).min()?;
            (most != Enabled::Yes).then_some((protocol, most))
        };
        AppProto::ALL.iter().filter_map(of).collect()
    }

    pub(crate) fn enabled(&self, protocol: AppProto, is_tcp: bool) -> Enabled {
        let own = (self.restricted.iter()).find(|it| (it.0, it.1) == (protocol, is_tcp));
        own.map_or(Enabled::Yes, |it| it.2)
    }
}
