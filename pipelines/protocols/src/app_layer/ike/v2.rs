//! The payloads of IKE version 2, and what is weak in its proposals (RFC 8247).

use weir_stream::Direction;

use super::message::{Header, Payload, proposals, put_chosen};
use super::names::v2 as names;
use crate::cursor::Cursor;
use crate::json::Object;
use crate::names::name_or_kind;
use crate::transaction::Half;
use crate::{Buffer, Event};

const SECURITY_ASSOCIATION: u8 = 33;
const KEY_EXCHANGE: u8 = 34;
const NONCE: u8 = 40;
const NOTIFY: u8 = 41;
/// Notifications below this one report errors.
const FIRST_STATUS: u16 = 16384;
/// The protocol that authenticates and does not encrypt.
const AH: u8 = 2;

const ENCRYPTION: u8 = 1;
const PRF: u8 = 2;
const INTEGRITY: u8 = 3;
const GROUP: u8 = 4;
const SEQUENCE_NUMBERS: u8 = 5;

/// The protocol of each proposal, and the type and algorithm of each of its transforms.
fn offers(payloads: &[Payload<'_>]) -> Vec<(u8, Vec<(u8, u16)>)> {
    let transform = |body: &[u8]| Some((*body.first()?, Cursor(body.get(2..)?).u16()?));
    let associations = payloads
        .iter()
        .filter(|payload| payload.kind == SECURITY_ASSOCIATION);
    let proposals = associations.flat_map(|payload| proposals(payload.body));
    proposals
        .map(|(protocol, transforms)| (protocol, transforms.filter_map(transform).collect()))
        .collect()
}

pub(super) fn put(half: &mut Half, direction: Direction, payloads: &[Payload<'_>]) {
    for payload in payloads {
        let (buffer, length, value) = match (payload.kind, payload.body) {
            (KEY_EXCHANGE, [_, _, _, _, key @ ..]) => {
                (Buffer::IkeKeyExchange, Buffer::IkeKeyExchangeLength, key)
            }
            (NONCE, nonce) => (Buffer::IkeNonce, Buffer::IkeNonceLength, nonce),
            _ => continue,
        };
        half.put(buffer, value);
        half.put_number(length, value.len() as u32);
    }
    let offers = offers(payloads);
    offers
        .iter()
        .for_each(|(protocol, transforms)| judge(half, *protocol, transforms));
    if let (Direction::ToClient, [(_, chosen), others @ ..]) = (direction, &offers[..]) {
        for &(kind, algorithm) in chosen {
            // Rules use the numbers that version 1 gives these attributes.
            let attribute = match kind {
                ENCRYPTION => 1,
                INTEGRITY => 3,
                GROUP => 4,
                PRF => 13,
                _ => continue,
            };
            put_chosen(half, attribute, algorithm.into());
        }
        if !others.is_empty() {
            half.raise(Event::IkeMultipleServerProposal);
        }
    }
}

fn judge(half: &mut Half, protocol: u8, transforms: &[(u8, u16)]) {
    for transform in transforms {
        half.raise(match transform {
            // From DES to Blowfish, and none at all.
            (ENCRYPTION, 1..=9 | 11) => Event::IkeWeakEncryption,
            (PRF | GROUP, 0) => Event::IkeInvalidProposal,
            (PRF, 1 | 2) => Event::IkeWeakPrf,
            (INTEGRITY, 1..=7) => Event::IkeWeakIntegrity,
            // Fewer than 2,048 bits.
            (GROUP, 1 | 2 | 5 | 22) => Event::IkeWeakGroup,
            (ENCRYPTION..=SEQUENCE_NUMBERS, _) => continue,
            _ => Event::IkeUnknownProposal,
        });
    }
    if protocol == AH {
        half.raise(Event::IkeNoEncryption);
    }
    if !transforms.iter().any(|(kind, _)| *kind == GROUP) {
        half.raise(Event::IkeNoGroup);
    }
    // Some ciphers also authenticate.
    let authenticates = |transform: &(u8, u16)| matches!(transform, (INTEGRITY, 1..) | (ENCRYPTION, 14..=16 | 18..=21 | 25..=28));
    if !transforms.iter().any(authenticates) {
        half.raise(Event::IkeNoIntegrity);
    }
}

/// The fields that only this version has.
pub(super) fn describe(
    header: &Header<'_>,
    payloads: &[Payload<'_>],
    chosen: &mut Object,
) -> Object {
    if let Some((_, transforms)) = offers(payloads)
        .first()
        .filter(|_| !header.is_from_initiator())
    {
        *chosen = Object::default();
        for (kind, field, table, unknown) in [
            (
                ENCRYPTION,
                "alg_enc",
                names::ENCRYPTIONS,
                "IkeTransformEncType",
            ),
            (
                INTEGRITY,
                "alg_auth",
                names::INTEGRITIES,
                "IkeTransformAuthType",
            ),
            (PRF, "alg_prf", names::PRFS, "IkeTransformPRFType"),
            (GROUP, "alg_dh", names::GROUPS, "IkeTransformDHType"),
            (
                SEQUENCE_NUMBERS,
                "alg_esn",
                names::SEQUENCE_NUMBERS,
                "IkeTransformESNType",
            ),
        ] {
            let algorithm = transforms
                .iter()
                .find(|transform| transform.0 == kind)
                .map_or(0, |found| found.1);
            chosen.put(field, name_or_kind(table, unknown, algorithm));
        }
    }
    let mut ike = Object::default().with(
        "role",
        if header.is_from_initiator() {
            "initiator"
        } else {
            "responder"
        },
    );
    for kind in
        std::iter::once(header.first_payload).chain(payloads.iter().map(|payload| payload.next))
    {
        ike.push(
            "payload",
            name_or_kind(names::PAYLOADS, "IkePayloadType", kind),
        );
    }
    let notifications = payloads.iter().filter(|payload| payload.kind == NOTIFY);
    let notifications = notifications.filter_map(|payload| Cursor(payload.body.get(2..)?).u16());
    let errors = notifications
        .clone()
        .filter(|&kind| kind < FIRST_STATUS)
        .count();
    let mut ikev2 = Object::default().with("errors", errors);
    notifications.for_each(|kind| {
        ikev2.push(
            "notify",
            name_or_kind(names::NOTIFICATIONS, "NotifyType", kind),
        )
    });
    ike.with("ikev2", ikev2)
}
