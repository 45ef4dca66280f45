//! TLS. The handshake is the connection's one transaction.

mod certificate;
mod fields;
mod fingerprint;
pub(crate) mod hello;
mod parser;
mod record;
mod state;

use weir_stream::Tuple;

pub use self::fields::TlsFields;
use self::parser::Tls;
use crate::buffer::BOTH;
use crate::descriptor::parser;
use crate::probe::{CLIENT, ProbeResult, SERVER};
use crate::registry::describe;
use crate::{AppProto, Buffer, Log, Names};

/// The protocols whose hellos are those of TLS.
const HELLOS: &[AppProto] = &[AppProto::Tls, AppProto::Quic];
const TIME: &str = "a time such as 2015-10-22T23:59:59, the start of one, or seconds since 1970";

describe! {
    protocol Tls {
        name: "tls",
        uppercase_events: true,
        progress_names: [
            ["client_in_progress", "client_hello_done", "client_cert_done", "client_finished"],
            ["server_in_progress", "server_hello", "server_cert_done", "server_finished"],
        ],
        tcp_probe: Some(probe),
        signed_by: BOTH,
        client_opens: true,
        tcp_parser: Some(parser::<Tls>),
        always_parsed: true,
        log: Some(Log::Tls),
    }

    buffers {
        TlsSni             "tls.sni",              &[AppProto::Tls], REQUEST,  Opened,    One;
        TlsRandom          "tls.random",           &[AppProto::Tls], BOTH,     Opened,    One;
        TlsRandomTime      "tls.random_time",      &[AppProto::Tls], BOTH,     Opened,    One;
        TlsRandomBytes     "tls.random_bytes",     &[AppProto::Tls], BOTH,     Opened,    One;
        Ja3Hash            "ja3.hash",             HELLOS,           REQUEST,  Opened,    One;
        Ja3String          "ja3.string",           HELLOS,           REQUEST,  Opened,    One;
        Ja3sHash           "ja3s.hash",            HELLOS,           RESPONSE, Opened,    One;
        Ja3sString         "ja3s.string",          HELLOS,           RESPONSE, Opened,    One;
        TlsCerts           "tls.certs",            &[AppProto::Tls], BOTH,     Described, Many;
        TlsCertSubject     "tls.cert_subject",     &[AppProto::Tls], BOTH,     Described, One;
        TlsCertIssuer      "tls.cert_issuer",      &[AppProto::Tls], BOTH,     Described, One;
        TlsCertSerial      "tls.cert_serial",      &[AppProto::Tls], BOTH,     Described, One;
        TlsCertFingerprint "tls.cert_fingerprint", &[AppProto::Tls], BOTH,     Described, One;
        TlsVersion         "tls.version",          &[AppProto::Tls], BOTH,     Opened,    Value;
        TlsState           "ssl_state",            &[AppProto::Tls], BOTH,     Complete,  Values;
        Ja4Hash            "ja4.hash",             HELLOS,           REQUEST,  Opened,    One;
        TlsAlpn            "tls.alpn",             &[AppProto::Tls], BOTH,     Opened,    Many;
        TlsCertAltName     "tls.subjectaltname",   &[AppProto::Tls], RESPONSE, Described, Many;
        TlsChainLength     "tls.cert_chain_len",   &[AppProto::Tls], BOTH,     Described, Value;
        TlsCertNotBefore   "tls_cert_notbefore",   &[AppProto::Tls], RESPONSE, Described, Value;
        TlsCertNotAfter    "tls_cert_notafter",    &[AppProto::Tls], RESPONSE, Described, Value;
        TlsCertExpired     "tls_cert_expired",     &[AppProto::Tls], RESPONSE, Described, Value;
        TlsCertValid       "tls_cert_valid",       &[AppProto::Tls], RESPONSE, Described, Value;
    }

    keywords {
        "tls_sni",              TlsSni,             Sticky;
        "tls_cert_subject",     TlsCertSubject,     Sticky;
        "tls_cert_issuer",      TlsCertIssuer,      Sticky;
        "tls_cert_serial",      TlsCertSerial,      Sticky;
        "tls_cert_fingerprint", TlsCertFingerprint, Sticky;
        "ja3_hash",             Ja3Hash,            Sticky;
        "ja3_string",           Ja3String,          Sticky;
        "tls.subject",          TlsCertSubject,     Content;
        "tls.issuerdn",         TlsCertIssuer,      Content;
        "tls.fingerprint",      TlsCertFingerprint, Caseless;
        "tls.version",          TlsVersion,         Name(TLS_VERSIONS);
        "ssl_version",          TlsVersion,         NameList(SSL_VERSIONS);
        "ssl_state",            TlsState,           AnyBit(state::NAMES);
        "ja4_hash",             Ja4Hash,            Sticky;
        "tls.cert_chain_len",   TlsChainLength,     Integer { bits: 32, names: &[] };
        "tls_cert_notbefore",   TlsCertNotBefore,   Ordered { usage: TIME, encode: certificate::unix_time };
        "tls_cert_notafter",    TlsCertNotAfter,    Ordered { usage: TIME, encode: certificate::unix_time };
        "tls_cert_expired",     TlsCertExpired,     IsSet;
        "tls_cert_valid",       TlsCertValid,       IsSet;
    }

    events Tls {
        InvalidRecordType        "tls.invalid_record_type";
        InvalidRecordVersion     "tls.invalid_record_version";
        InvalidRecord            "tls.invalid_ssl_record";
        InvalidHandshakeLength   "tls.handshake_invalid_length";
        InvalidHandshakeMessage  "tls.invalid_handshake_message", needs TlsCertSubject;
        InvalidCertificate       "tls.invalid_certificate", needs TlsCertSubject;
        InvalidCertificateLength "tls.certificate_invalid_length", needs TlsCertSubject;
        MultipleSniExtensions    "tls.multiple_sni_extensions";
        InvalidSniType           "tls.invalid_sni_type";
        InvalidSniLength         "tls.invalid_sni_length";
        InvalidHeartbeat         "tls.invalid_heartbeat_message";
        OverflowHeartbeat        "tls.overflow_heartbeat_message";
        HeartbeatMismatch        "tls.dataleak_heartbeat_mismatch";
        Heartbeat                "tls.heartbeat_message";
        InvalidTlsHeader         "tls.invalid_tls_header";
        InvalidSsl2Header        "tls.invalid_sslv2_header";
        Ssl2Error                "tls.error_message_encountered";
        InvalidAlert             "tls.invalid_alert_message";
        TooManyRecords           "tls.too_many_records_in_packet";

        InvalidCertificateVersion    "tls.certificate_invalid_version",              needs TlsCertSubject;
        InvalidCertificateSerial     "tls.certificate_invalid_serial",               needs TlsCertSubject;
        InvalidCertificateAlgorithm  "tls.certificate_invalid_algorithmidentifier",  needs TlsCertSubject;
        InvalidCertificateName       "tls.certificate_invalid_x509name",             needs TlsCertSubject;
        InvalidCertificateDate       "tls.certificate_invalid_date",                 needs TlsCertSubject;
        InvalidCertificateExtensions "tls.certificate_invalid_extensions",           needs TlsCertSubject;
        InvalidCertificateDer        "tls.certificate_invalid_der",                  needs TlsCertSubject;
        InvalidCertificateSubject    "tls.certificate_invalid_subject",              needs TlsCertSubject;
        InvalidCertificateIssuer     "tls.certificate_invalid_issuer",               needs TlsCertSubject;
        InvalidCertificateValidity   "tls.certificate_invalid_validity",             needs TlsCertSubject;
        TooManyAlternativeNames      "tls.too_many_subject_alternative_names",       needs TlsCertAltName;
    }

    frames [Tls] {
        TlsHdr       "hdr";
        TlsPdu       "pdu";
        TlsData      "data";
        TlsAlert     "alert";
        TlsHeartbeat "heartbeat";
        Ssl2Hdr      "ssl2.hdr";
        Ssl2Pdu      "ssl2.pdu";
    }

    record Tls "Each TLS handshake" {
        name: "tls",
        needs: &[
            Buffer::TlsCertSubject,
            Buffer::TlsCertIssuer,
            Buffer::TlsCertSerial,
            Buffer::TlsCertFingerprint,
            Buffer::Ja3Hash,
            Buffer::Ja3sHash,
        ],
        in_alert: |it| Some(record::describe(it)),
        in_log: Some(record::in_log),
    }
}

const TLS_VERSIONS: Names = Names {
    numbers: &[
        ("1.0", 0x0301),
        ("1.1", 0x0302),
        ("1.2", 0x0303),
        ("1.3", 0x0304),
    ],
    canonical: final_version,
};
const SSL_VERSIONS: Names = Names {
    numbers: &[
        ("sslv2", 0x0002),
        ("sslv3", 0x0300),
        ("tls1.0", 0x0301),
        ("tls1.1", 0x0302),
        ("tls1.2", 0x0303),
        ("tls1.3", 0x0304),
    ],
    canonical: final_version,
};

/// The drafts of TLS 1.3 count as that, under the IETF's numbers and under Facebook's.
fn final_version(version: u16) -> u16 {
    if matches!(version >> 8, 0x7f | 0xfb) {
        0x0304
    } else {
        version
    }
}

fn probe(bytes: &[u8], _: &Tuple) -> ProbeResult {
    match *bytes {
        [0x16, 3, 0..=4, _, _, 1, ..] => ProbeResult::Is(AppProto::Tls, CLIENT),
        [0x16, 3, 0..=4, _, _, 2, ..] => ProbeResult::Is(AppProto::Tls, SERVER),
        [0x15..=0x17, 3, 0..=4, _, _, _, ..] => ProbeResult::Is(AppProto::Tls, None),
        // A hello in the format of SSL 2.
        [0x80..=0xff, _, 1, 0, 2, ..] | [0x80..=0xff, _, 1, 3, 0..=3, ..] => {
            ProbeResult::Is(AppProto::Tls, CLIENT)
        }
        _ if bytes.len() < 6 => ProbeResult::Short,
        _ => ProbeResult::None,
    }
}
