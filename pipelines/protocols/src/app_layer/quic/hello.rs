//! The buffers and the record of a packet that completes a TLS hello.

use weir_stream::Direction;

use crate::app_layer::tls::hello::{Hello, extension, first_name, list, protocols, words};
use crate::cursor::Cursor;
use crate::json::{Object, Value};
use crate::names::{Table, name_of};
use crate::transaction::Half;
use crate::{Buffer, BufferSet};

/// The most extensions, and values of one, in a record.
const MAX_LISTED: usize = 128;

const EXTENSIONS: Table = &[
    ("server_name", 0),
    ("max_fragment_length", 1),
    ("client_certificate_url", 2),
    ("trusted_ca_keys", 3),
    ("truncated_hmac", 4),
    ("status_request", 5),
    ("user_mapping", 6),
    ("client_authz", 7),
    ("server_authz", 8),
    ("cert_type", 9),
    ("supported_groups", 10),
    ("ec_point_formats", 11),
    ("srp", 12),
    ("signature_algorithms", 13),
    ("use_srtp", 14),
    ("heartbeat", 15),
    ("alpn", 16),
    ("status_request_v2", 17),
    ("signed_certificate_timestamp", 18),
    ("client_certificate_type", 19),
    ("server_certificate_type", 20),
    ("padding", 21),
    ("encrypt_then_mac", 22),
    ("extended_master_secret", 23),
    ("token_binding", 24),
    ("cached_info", 25),
    ("tls_lts", 26),
    ("compress_certificate", 27),
    ("record_size_limit", 28),
    ("pwd_protect", 29),
    ("pwd_clear", 30),
    ("password_salt", 31),
    ("ticket_pinning", 32),
    ("tls_cert_with_extern_psk", 33),
    ("delegated_credentials", 34),
    ("session_ticket", 35),
    ("pre_shared_key", 41),
    ("early_data", 42),
    ("supported_versions", 43),
    ("cookie", 44),
    ("psk_key_exchange_modes", 45),
    ("certificate_authorities", 47),
    ("oid_filters", 48),
    ("post_handshake_auth", 49),
    ("signature_algorithms_cert", 50),
    ("key_share", 51),
    ("quic_transport_parameters", 57),
    ("renegotiation_info", 65281),
];

const VERSIONS: Table = &[
    ("Ssl30", 768),
    ("Tls10", 769),
    ("Tls11", 770),
    ("Tls12", 771),
    ("Tls13", 772),
    ("Tls13Draft18", 32530),
    ("Tls13Draft19", 32531),
    ("Tls13Draft20", 32532),
    ("Tls13Draft21", 32533),
    ("Tls13Draft22", 32534),
    ("Tls13Draft23", 32535),
];

pub(super) fn put(half: &mut Half, hello: &Hello<'_>, direction: Direction, wanted: BufferSet) {
    if direction == Direction::ToServer
        && let Some((_, name)) = first_name(hello.extension(extension::SERVER_NAME))
    {
        half.put(Buffer::QuicSni, name);
    }
    hello.put_fingerprints(half, 'q', wanted);
}

/// The `extensions` of the record.
pub(super) fn extensions(hello: &Hello<'_>, direction: Direction) -> Vec<Object> {
    let describe = |(kind, body)| {
        let mut object = Object::default();
        object.put_some("name", name_of(EXTENSIONS, kind));
        object.put("type", kind);
        object.put_some(
            "values",
            Some(values(kind, body, direction)).filter(|values| !values.is_empty()),
        );
        object
    };
    hello.extensions().take(MAX_LISTED).map(describe).collect()
}

fn values(kind: u16, body: Cursor<'_>, direction: Direction) -> Vec<Value> {
    let version = |number: u16| match name_of(VERSIONS, number) {
        Some(name) => name.into(),
        None => format!("TlsVersion({number} / {number:#x})").into(),
    };
    match kind {
        extension::SERVER_NAME => Vec::from_iter(first_name(body).map(|(_, name)| name.into())),
        extension::ALPN => protocols(body).take(MAX_LISTED).map(Value::from).collect(),
        extension::SIGNATURE_ALGORITHMS => words(list(body, 2))
            .take(MAX_LISTED)
            .map(|number| number.to_string().into())
            .collect(),
        extension::SUPPORTED_VERSIONS => match direction {
            Direction::ToServer => words(list(body, 1)).map(version).collect(),
            Direction::ToClient => words(body.0).take(1).map(version).collect(),
        },
        _ => Vec::new(),
    }
}
