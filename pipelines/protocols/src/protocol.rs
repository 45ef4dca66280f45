//! The application protocols.

use weir_stream::Direction;

use crate::bit_set::{BitSet, words_for};

/// A protocol that weir recognises and parses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[allow(missing_docs, reason = "each is named after its protocol")]
pub enum AppProto {
    Http1,
    Http2,
    Dns,
    Tls,
    Ssh,
    Smtp,
    Ftp,
    FtpData,
    Smb,
    Dcerpc,
    Kerberos,
    Sip,
    Snmp,
    Tftp,
    Postgres,
}

impl AppProto {
    /// Every protocol, in the order of `as usize`.
    pub const ALL: &[Self] = &[
        Self::Http1,
        Self::Http2,
        Self::Dns,
        Self::Tls,
        Self::Ssh,
        Self::Smtp,
        Self::Ftp,
        Self::FtpData,
        Self::Smb,
        Self::Dcerpc,
        Self::Kerberos,
        Self::Sip,
        Self::Snmp,
        Self::Tftp,
        Self::Postgres,
    ];

    /// Its name as `app_proto` in EVE, and as a metric label.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Http1 => "http",
            Self::Http2 => "http2",
            Self::Dns => "dns",
            Self::Tls => "tls",
            Self::Ssh => "ssh",
            Self::Smtp => "smtp",
            Self::Ftp => "ftp",
            Self::FtpData => "ftp-data",
            Self::Smb => "smb",
            Self::Dcerpc => "dcerpc",
            Self::Kerberos => "krb5",
            Self::Sip => "sip",
            Self::Snmp => "snmp",
            Self::Tftp => "tftp",
            Self::Postgres => "pgsql",
        }
    }

    /// The protocols that a rule means by `name`. `http` stands for both versions, and `dcerpc` also for
    /// SMB, which carries it.
    pub fn named(name: &str) -> Option<&'static [Self]> {
        match name {
            "http" => Some(&[Self::Http1, Self::Http2]),
            "dcerpc" => Some(&[Self::Dcerpc, Self::Smb]),
            "http1" => Some(&[Self::Http1]),
            _ => Self::ALL
                .iter()
                .find(|p| p.name() == name)
                .map(std::slice::from_ref),
        }
    }
}

/// A set of protocols.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ProtocolSet(BitSet<{ words_for(AppProto::ALL.len()) }>);

impl ProtocolSet {
    /// Whether `protocol` is in the set.
    #[inline]
    pub fn contains(self, protocol: AppProto) -> bool {
        self.0.contains(protocol as usize)
    }

    /// Whether there is no protocol in the set.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.0.is_empty()
    }
}

impl FromIterator<AppProto> for ProtocolSet {
    fn from_iter<I: IntoIterator<Item = AppProto>>(protocols: I) -> Self {
        let mut set = BitSet::EMPTY;
        for protocol in protocols {
            set.insert(protocol as usize);
        }
        Self(set)
    }
}

/// What is known of a connection's protocol.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Recognition {
    /// Too few bytes have been seen.
    #[default]
    Pending,
    /// It is none that weir knows.
    Failed,
    /// It is this one. That stays so even if the parser loses its place.
    Known(AppProto),
}

/// What some first bytes say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ProbeResult {
    /// They are this protocol's, and are sent in this direction if that can be told.
    Is(AppProto, Option<Direction>),
    /// More are needed.
    Short,
    /// They are no known protocol's.
    None,
}
