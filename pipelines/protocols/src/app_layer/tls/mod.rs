//! TLS. The handshake is the connection's one transaction.

mod certificate;
mod hello;
mod parser;
mod record;
mod state;

use weir_stream::Tuple;

use self::parser::Tls;
use crate::descriptor::parser;
use crate::probe::{CLIENT, ProbeResult, SERVER};
use crate::registry::describe;
use crate::{AppProto, Buffer, Log, Names};

describe! {
    protocol Tls {
        name: "tls",
        uppercase_events: true,
        progress_names: [
            ["client_in_progress", "client_hello_done", "client_cert_done", "client_finished"],
            ["server_in_progress", "server_hello", "server_cert_done", "server_finished"],
        ],
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Tls>),
        always_parsed: true,
        log: Some(Log::Tls),
    }

    buffers {
        TlsSni             "tls.sni",              &[AppProto::Tls], REQUEST,  Opened,    One;
        TlsRandom          "tls.random",           &[AppProto::Tls], BOTH,     Opened,    One;
        TlsRandomTime      "tls.random_time",      &[AppProto::Tls], BOTH,     Opened,    One;
        TlsRandomBytes     "tls.random_bytes",     &[AppProto::Tls], BOTH,     Opened,    One;
        Ja3Hash            "ja3.hash",             &[AppProto::Tls], REQUEST,  Opened,    One;
        Ja3String          "ja3.string",           &[AppProto::Tls], REQUEST,  Opened,    One;
        Ja3sHash           "ja3s.hash",            &[AppProto::Tls], RESPONSE, Opened,    One;
        Ja3sString         "ja3s.string",          &[AppProto::Tls], RESPONSE, Opened,    One;
        TlsCerts           "tls.certs",            &[AppProto::Tls], BOTH,     Described, Many;
        TlsCertSubject     "tls.cert_subject",     &[AppProto::Tls], BOTH,     Described, One;
        TlsCertIssuer      "tls.cert_issuer",      &[AppProto::Tls], BOTH,     Described, One;
        TlsCertSerial      "tls.cert_serial",      &[AppProto::Tls], BOTH,     Described, One;
        TlsCertFingerprint "tls.cert_fingerprint", &[AppProto::Tls], BOTH,     Described, One;
        TlsVersion         "tls.version",          &[AppProto::Tls], BOTH,     Opened,    Value;
        TlsState           "ssl_state",            &[AppProto::Tls], BOTH,     Complete,  Values;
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
        in_alert: record::describe,
        in_log: None,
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
