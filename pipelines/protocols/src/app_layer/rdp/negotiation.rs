//! What X.224's connection request and confirmation carry: a cookie, and the choice of a security protocol.

use crate::json::Object;
use crate::names::{name_of, names_of_bits};
use crate::text::split_once;

const REQUEST: u8 = 1;
const RESPONSE: u8 = 2;
const FAILURE: u8 = 3;

const REQUEST_FLAGS: &[(&str, u64)] = &[
    ("restricted_admin_mode_required", 1),
    ("redirected_authentication_mode_required", 2),
    ("correlation_info_present", 8),
];
const RESPONSE_FLAGS: &[(&str, u64)] = &[
    ("extended_client_data", 1),
    ("dynvc_gfx", 2),
    ("restricted_admin", 8),
    ("redirected_authentication", 16),
];
const PROTOCOLS: &[(&str, u64)] = &[
    ("rdp", 0),
    ("ssl", 1),
    ("hybrid", 2),
    ("rds_tls", 4),
    ("hybrid_ex", 8),
];
const FAILURES: &[(&str, u64)] = &[
    ("ssl required by server", 1),
    ("ssl not allowed by server", 2),
    ("ssl cert not on server", 3),
    ("inconsistent flags", 4),
    ("hybrid required by server", 5),
    ("ssl with user auth required by server", 6),
];

pub(super) fn request(mut data: &[u8]) -> Object {
    let mut fields = Object::default();
    if let Some((cookie, rest)) = data
        .strip_prefix(b"Cookie: ")
        .and_then(|it| split_once(it, b'\n'))
    {
        fields.put_some(
            "cookie",
            crate::text::chomp(cookie).strip_prefix(b"mstshash="),
        );
        data = rest;
    }
    if let [REQUEST, flags @ 1..=u8::MAX, ..] = *data {
        fields.put("flags", names_of_bits(REQUEST_FLAGS, flags));
    }
    fields
}

pub(super) fn response(data: &[u8]) -> Object {
    let mut fields = Object::default();
    match *data {
        [RESPONSE, flags, _, _, protocol, ..] => {
            fields.put_some(
                "server_supports",
                (flags != 0).then(|| names_of_bits(RESPONSE_FLAGS, flags)),
            );
            fields.put_some("protocol", name_of(PROTOCOLS, protocol));
        }
        [FAILURE, _, _, _, code, ..] => {
            fields.put("error_code", code);
            fields.put_some("reason", name_of(FAILURES, code));
        }
        _ => {}
    }
    fields
}
