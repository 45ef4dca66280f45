use serde_json::json;
use weir_stream::Direction::{ToClient, ToServer};

use crate::talk::{prefixed, record_datagrams};

/// A payload, proposal or transform, after which comes one of the type `next`.
fn link(next: u8, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    [
        &[next, 0][..],
        &(4 + body.len() as u16).to_be_bytes(),
        &body,
    ]
    .concat()
}

fn message(
    responder: u8,
    [first, version, exchange, flags]: [u8; 4],
    payloads: &[&[u8]],
) -> Vec<u8> {
    let mut rest = prefixed(4, &payloads.concat());
    rest[3] += 28;
    [
        &[1; 8][..],
        &[responder; 8],
        &[first, version, exchange, flags, 0, 0, 0, 0],
        &rest,
    ]
    .concat()
}

#[test]
fn version_1_gives_what_is_offered_and_what_is_chosen() {
    let transform = link(
        0,
        &[b"\x01\x01\0\0\x80\x01\0\x07\0\x0c\0\x04\0\x01\x51\x80"],
    );
    let association = link(
        13,
        &[
            b"\0\0\0\x01\0\0\0\x01",
            &link(0, &[b"\x01\x01\0\x01", &transform]),
        ],
    );
    let payloads = [
        &association[..],
        &link(10, &[b"\xab"]),
        &link(0, &[b"nonce"]),
    ];
    let [offer, choice] = [0, 2].map(|responder| message(responder, [1, 0x10, 2, 0], &payloads));
    let sealed = message(2, [5, 0x10, 2, 1], &[b"sealed"]);
    let seen = record_datagrams(
        500,
        &[
            (ToServer, &offer),
            (ToClient, &choice),
            (ToServer, &sealed),
            (ToServer, b"junk"),
        ],
    );
    assert_eq!(
        ["ike.init_spi", "ike.vendor", "ike.nonce_payload"].map(|name| seen[0].request(name)),
        ["0101010101010101", "ab", "nonce"]
    );
    assert_eq!(
        seen[0].record()["ike"]["ikev1"]["client"]["proposals"],
        json!([{"alg_enc": "EncAesCbc", "alg_enc_raw": 7, "sa_life_duration": "Unknown", "sa_life_duration_raw": 86400}])
    );
    assert_eq!(
        seen[1].bytes(ToClient, "ike.chosen_sa_attribute"),
        [1 << 32 | 7, 12 << 32 | 86400].map(u64::to_be_bytes)
    );
    assert_eq!(seen[2].record()["ike"]["alg_enc"], "EncAesCbc");
    assert_eq!(
        seen[2].record()["ike"]["ikev1"],
        json!({"doi": 1, "encrypted_payloads": true})
    );
    assert_eq!(seen[3].events, ["ike.malformed_data"]);
}

#[test]
fn version_2_reports_weak_algorithms_also_behind_a_nat() {
    let transforms = [link(3, &[b"\x01\0\0\x03"]), link(0, &[b"\x04\0\0\x13"])].concat();
    let association = link(41, &[&link(0, &[b"\x01\x01\0\x02", &transforms])]);
    let payloads = [&association[..], &link(0, &[b"\0\0\0\x0e"])];
    let [offer, choice] = [0x08, 0x20]
        .map(|flags| [vec![0; 4], message(2, [33, 0x20, 34, flags], &payloads)].concat());
    let seen = record_datagrams(
        4500,
        &[
            (ToServer, &offer),
            (ToServer, b"\0\0\0\x01esp"),
            (ToClient, &choice),
        ],
    );
    assert_eq!(
        seen[1].events,
        ["ike.weak_crypto_enc", "ike.weak_crypto_no_auth"]
    );
    let ike = &seen[1].record()["ike"];
    assert_eq!(
        [&ike["role"], &ike["alg_enc"], &ike["alg_dh"]],
        ["responder", "ENCR_3DES", "Ecp256"]
    );
    assert_eq!(
        ike["ikev2"],
        json!({"errors": 1, "notify": ["NO_PROPOSAL_CHOSEN"]})
    );
}
