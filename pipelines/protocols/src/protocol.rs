//! The application protocols.

use crate::bit_set::{BitSet, words_for};
use crate::descriptor::Descriptor;
use crate::{AppProto, Log, PROTOCOLS};

impl AppProto {
    #[inline]
    pub(crate) const fn descriptor(self) -> &'static Descriptor {
        &PROTOCOLS[self as usize]
    }

    /// Its name as `app_proto` in EVE, and as a metric label.
    pub const fn name(self) -> &'static str {
        self.descriptor().name
    }

    /// The protocols that a rule means by `name`. `http` stands for both versions, and `dcerpc` also for
    /// SMB, which carries it.
    pub fn named(name: &str) -> Option<&'static [Self]> {
        let mut rule_names = PROTOCOLS.iter().flat_map(|protocol| protocol.rule_names);
        match rule_names.find(|entry| entry.0 == name) {
            Some(&(_, protocols)) => Some(protocols),
            None => (Self::ALL.iter())
                .find(|protocol| protocol.name() == name)
                .map(std::slice::from_ref),
        }
    }

    pub(crate) const fn runs_over_tcp(self) -> bool {
        self.descriptor().tcp_probe.is_some() || self.descriptor().tcp_parser.is_some()
    }

    /// Whether a UDP connection can be recognised as it.
    pub const fn runs_over_udp(self) -> bool {
        self.descriptor().udp_probe.is_some() || self.descriptor().udp_parser.is_some()
    }

    /// Whether its messages have nothing to do with each other, so that no match in the raw stream
    /// should span two of them.
    #[inline]
    pub const fn has_independent_messages(self) -> bool {
        self.descriptor().independent_messages
    }

    /// Whether `anomaly` records spell its events in capitals, as Suricata's do.
    pub const fn has_uppercase_events(self) -> bool {
        self.descriptor().uppercase_events
    }

    /// Whether it takes so long to parse that a buffer which it shares with others is no reason to.
    pub const fn is_costly(self) -> bool {
        self.descriptor().surcharge.is_some()
    }

    /// The record that logs its transactions, if there is one.
    #[inline]
    pub const fn log(self) -> Option<Log> {
        self.descriptor().log
    }
}

/// A set of protocols.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ProtocolSet(BitSet<{ words_for(AppProto::ALL.len()) }>);

impl ProtocolSet {
    pub(crate) fn insert(&mut self, protocol: AppProto) {
        self.0.insert(protocol as usize);
    }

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
        let mut set = Self::default();
        for protocol in protocols {
            set.insert(protocol);
        }
        set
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
