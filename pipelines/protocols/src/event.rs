//! The anomalies that parsers report, for the `app-layer-event` keyword.

use crate::bit_set::{BitSet, words_for};
use crate::{AppProto, Buffer};

macro_rules! events {
    ($($protocol:ident { $($event:ident $name:literal,)* })*) => {
        /// Something odd in a transaction. The names are Suricata's.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Event {
            $($(#[doc = concat!("`", $name, "`")] $event,)*)*
        }

        impl Event {
            /// Every event that a parser can raise, in the order of `as usize`.
            pub const ALL: &[Self] = &[$($(Self::$event,)*)*];

            /// Its name in rules, with its protocol's before the dot.
            pub const fn name(self) -> &'static str {
                match self { $($(Self::$event => $name,)*)* }
            }

            /// The protocol that raises it.
            pub const fn protocol(self) -> AppProto {
                match self { $($(Self::$event => AppProto::$protocol,)*)* }
            }
        }
    };
}

events! {
    Http1 {
        InvalidRequestTransferEncoding "http.invalid_transfer_encoding_value_in_request",
        InvalidRequestContentLength "http.invalid_content_length_field_in_request",
        InvalidResponseContentLength "http.invalid_content_length_field_in_response",
        DuplicateRequestContentLength "http.duplicate_content_length_field_in_request",
        DuplicateResponseContentLength "http.duplicate_content_length_field_in_response",
        InvalidRequestChunkLength "http.invalid_request_chunk_len",
        InvalidResponseChunkLength "http.invalid_response_chunk_len",
        RequestChunkExtension "http.request_chunk_extension",
        RequestFieldTooLong "http.request_field_too_long",
        ResponseFieldTooLong "http.response_field_too_long",
        RequestFieldMissingColon "http.request_field_missing_colon",
        ResponseFieldMissingColon "http.response_field_missing_colon",
        RequestAuthUnrecognized "http.request_auth_unrecognized",
        MissingHostHeader "http.missing_host_header",
        ResponseWithoutRequest "http.unable_to_match_response_to_request",
        DecompressionFailed "http.gzip_decompression_failed",
        TooManyEncodingLayers "http.too_many_encoding_layers",
    }
    Dns {
        DnsMalformed "dns.malformed_data",
        DnsNotRequest "dns.not_request",
        DnsNotResponse "dns.not_response",
        DnsZFlagSet "dns.z_flag_set",
        DnsInvalidOpcode "dns.invalid_opcode",
    }
    Tls {
        InvalidRecordType "tls.invalid_record_type",
        InvalidRecordVersion "tls.invalid_record_version",
        InvalidRecord "tls.invalid_ssl_record",
        InvalidHandshakeLength "tls.handshake_invalid_length",
        InvalidHandshakeMessage "tls.invalid_handshake_message",
        InvalidCertificate "tls.invalid_certificate",
        InvalidCertificateLength "tls.certificate_invalid_length",
        MultipleSniExtensions "tls.multiple_sni_extensions",
        InvalidSniType "tls.invalid_sni_type",
        InvalidSniLength "tls.invalid_sni_length",
        InvalidHeartbeat "tls.invalid_heartbeat_message",
        OverflowHeartbeat "tls.overflow_heartbeat_message",
        HeartbeatMismatch "tls.dataleak_heartbeat_mismatch",
    }
    Ssh {
        InvalidBanner "ssh.invalid_banner",
        LongBanner "ssh.long_banner",
        InvalidSshRecord "ssh.invalid_record",
    }
}

impl Event {
    /// The buffer that has to be wanted for a parser to look for it, if there is one.
    pub const fn needs(self) -> Option<Buffer> {
        match self {
            Self::InvalidHandshakeMessage
            | Self::InvalidCertificate
            | Self::InvalidCertificateLength => Some(Buffer::TlsCertSubject),
            Self::DecompressionFailed | Self::TooManyEncodingLayers => Some(Buffer::FileData),
            _ => None,
        }
    }

    /// The event with this name, in any case.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL
            .iter()
            .copied()
            .find(|event| event.name().eq_ignore_ascii_case(name))
    }
}

/// A set of events.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EventSet(BitSet<{ words_for(Event::ALL.len()) }>);

impl EventSet {
    /// Adds `event`.
    #[inline]
    pub const fn insert(&mut self, event: Event) {
        self.0.insert(event as usize);
    }

    /// Whether `event` is in the set.
    #[inline]
    pub const fn contains(self, event: Event) -> bool {
        self.0.contains(event as usize)
    }

    /// Whether there is no event in the set.
    #[inline]
    pub const fn is_empty(self) -> bool {
        self.0.is_empty()
    }
}
