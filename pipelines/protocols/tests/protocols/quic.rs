//! Packets are sealed with the keys that RFC 9001 and RFC 9369 give as examples, which weir must derive.

use ring::aead::quic::{AES_128, HeaderProtectionKey};
use ring::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use serde_json::json;
use weir_protocols::{Buffer, BufferSet};
use weir_stream::Direction::{ToClient, ToServer};

use crate::secure::{CLIENT_HELLO, SERVER_FLIGHT};
use crate::talk::{Talk, prefixed, read_datagrams, record_datagrams};

const CONNECTION: u64 = 0x8394_c8f0_3e51_5708;

struct Keys {
    /// A header's first byte and its version.
    start: [u8; 5],
    key: u128,
    iv: u128,
    mask: u128,
}

const CLIENT: Keys = Keys {
    start: [0xc0, 0, 0, 0, 1],
    key: 0x1f369613dd76d5467730efcbe3b1a22d,
    iv: 0xfa044b2f42a3fd3b46fb255c,
    mask: 0x9f50449e04a0e810283a1e9933adedd2,
};
const SERVER: Keys = Keys {
    start: [0xc0, 0, 0, 0, 1],
    key: 0xcf3a5331653c364c88f0f379b6067e37,
    iv: 0x0ac1493ca1905853b0bba03e,
    mask: 0xc206b8d9b9f0f37644430b490eeaa314,
};
const CLIENT_OF_V2: Keys = Keys {
    start: [0xd0, 0x6b, 0x33, 0x43, 0xcf],
    key: 0x8b1a0bc121284290a29e0971b5cd045d,
    iv: 0x91f73e2351d8fa91660e909f,
    mask: 0x45b95e15235d6f45a6b19cbcb0294ba9,
};

fn varint(number: usize) -> [u8; 4] {
    (0x8000_0000 | number as u32).to_be_bytes()
}

fn crypto(offset: usize, bytes: &[u8]) -> Vec<u8> {
    [&[6][..], &varint(offset), &varint(bytes.len()), bytes].concat()
}

fn initial(keys: &Keys, frames: &[u8]) -> Vec<u8> {
    const NUMBER: u8 = 5;
    let len = varint(1 + frames.len() + AES_128_GCM.tag_len());
    let mut header = [
        &keys.start[..],
        &prefixed(1, &CONNECTION.to_be_bytes()),
        &[0, 0],
        &len,
        &[NUMBER],
    ]
    .concat();
    let key = LessSafeKey::new(UnboundKey::new(&AES_128_GCM, &keys.key.to_be_bytes()).unwrap());
    let nonce =
        Nonce::try_assume_unique_for_key(&(keys.iv ^ u128::from(NUMBER)).to_be_bytes()[4..])
            .unwrap();
    let mut payload = frames.to_vec();
    key.seal_in_place_append_tag(nonce, Aad::from(&header), &mut payload)
        .unwrap();
    let masker = HeaderProtectionKey::new(&AES_128, &keys.mask.to_be_bytes()).unwrap();
    let mask = masker.new_mask(&payload[3..19]).unwrap();
    header[0] ^= mask[0] & 0x0f;
    *header.last_mut().unwrap() ^= mask[1];
    [header, payload].concat()
}

#[test]
fn hellos_are_joined_from_packets_in_any_order() {
    let hello = &CLIENT_HELLO[5..];
    let first = initial(
        &CLIENT,
        &[
            crypto(90, &hello[90..]),
            vec![0, 1],
            crypto(0, &hello[..20]),
        ]
        .concat(),
    );
    let second = initial(&CLIENT, &crypto(10, &hello[10..95]));
    let answer = initial(
        &SERVER,
        &[&[2, 5, 0, 0, 0][..], &crypto(0, &SERVER_FLIGHT[5..])].concat(),
    );
    let seen = record_datagrams(
        443,
        &[
            (ToServer, &first),
            (ToServer, &second),
            (ToClient, &answer),
            (ToServer, &first),
            (ToServer, b"\x40short"),
        ],
    );
    assert_eq!(seen.len(), 3);
    assert_eq!(seen[0].record(), json!({"quic": {"version": "1"}}));
    assert_eq!(seen[1].request("quic.sni"), "weir.test");
    assert_eq!(
        seen[1].request("ja3.hash"),
        "073b3a559a14f44c3c2af312162711ef"
    );
    assert!(seen[1].request("ja4.hash").starts_with("q12d030700_"));
    assert_eq!(
        seen[1].record()["quic"]["extensions"][0],
        json!({"name": "server_name", "type": 0, "values": ["weir.test"]})
    );
    assert_eq!(seen[2].response("ja3s.string"), "771,49195,65281-11-35-23");
}

#[test]
fn version_2_has_keys_and_types_of_its_own() {
    let seen = record_datagrams(
        8443,
        &[(
            ToServer,
            &initial(&CLIENT_OF_V2, &crypto(0, &CLIENT_HELLO[5..])),
        )],
    );
    let quic = &seen[0].record()["quic"];
    assert_eq!([&quic["version"], &quic["sni"]], ["v2", "weir.test"]);
}

#[test]
fn faults_are_events_and_do_not_hide_the_hello_that_follows() {
    let good = initial(&CLIENT, &crypto(0, &CLIENT_HELLO[5..]));
    let mut forged = good.clone();
    forged[60] ^= 1;
    let (far, odd) = (
        initial(&CLIENT, &crypto(1 << 20, b"x")),
        initial(&CLIENT, &[0x3f; 4]),
    );
    let seen = read_datagrams(443, &[(ToServer, &[forged, far, odd, good].concat())]);
    let events = Vec::from_iter(seen.iter().flat_map(|seen| seen.events.clone()));
    assert_eq!(
        events,
        [
            "quic.failed_decrypt",
            "quic.crypto_frag_too_long",
            "quic.error_on_data"
        ]
    );
    assert_eq!(seen[3].request("quic.sni"), "weir.test");
}

#[test]
fn nothing_is_decrypted_until_quic_is_asked_about() {
    let packet = initial(&CLIENT, &crypto(0, &CLIENT_HELLO[5..]));
    let names = |wanted| {
        let mut talk = Talk::new(443);
        talk.parsers.set_wanted(BufferSet::from_iter([wanted]));
        talk.datagram(ToServer, &packet);
        assert_eq!(talk.protocol(), "quic");
        Vec::from_iter(talk.seen.iter().map(|seen| seen.request("quic.sni")))
    };
    assert!(names(Buffer::Ja3Hash).is_empty());
    assert_eq!(names(Buffer::QuicVersion), ["-"]);
    assert_eq!(names(Buffer::QuicSni), ["weir.test"]);
}

#[test]
fn googles_hello_gives_its_tags() {
    let hello = b"CHLO\x02\0\0\0SNI\0\x06\0\0\0UAID\x08\0\0\0a.testme";
    let packet = [&b"\xc3Q046\x50"[..], &[7; 28], hello].concat();
    let seen = &record_datagrams(443, &[(ToServer, &packet)])[0];
    assert_eq!(
        ["quic.version", "quic.sni", "quic.ua", "quic.cyu.string"].map(|name| seen.request(name)),
        ["Q046", "a.test", "me", "46,SNI-UAID"]
    );
    assert_eq!(
        seen.record()["quic"]["cyu"][0]["hash"],
        "3ee85c355061ebe189ec4ca49623e324"
    );
}

#[test]
fn a_short_header_counts_on_port_443_and_does_not_hide_a_later_hello() {
    let short = [0x5a; 40];
    let turn = [&[0x40, 0, 0, 36][..], &[0x5a; 36]].concat();
    for (port, datagram, protocol) in [
        (443, &short[..], "quic"),
        (80, &short, "pending"),
        (443, &short[..20], "pending"),
        (443, &turn, "pending"),
    ] {
        let mut talk = Talk::new(port);
        talk.datagram(ToServer, datagram);
        assert_eq!(talk.protocol(), protocol);
        talk.datagram(ToServer, &initial(&CLIENT, &crypto(0, &CLIENT_HELLO[5..])));
        assert_eq!(talk.seen.len(), usize::from(protocol == "quic"));
    }
}
