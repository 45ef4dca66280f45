//! The payloads of IKE version 1.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::message::{Header, Payload, attributes, proposals, put_chosen};
use super::names::{ATTRIBUTES, v1 as names};
use crate::cursor::Cursor;
use crate::json::Object;
use crate::names::{name_of, name_or_number};
use crate::text::hex;
use crate::transaction::Half;
use crate::{Buffer, Event};

const SECURITY_ASSOCIATION: u8 = 1;
const PROPOSAL: u8 = 2;
const TRANSFORM: u8 = 3;
const KEY_EXCHANGE: u8 = 4;
const NONCE: u8 = 10;
const VENDOR: u8 = 13;
/// The domain of interpretation and the situation, which precede the proposals.
const ASSOCIATION_HEADER_LEN: usize = 8;
/// How much of a key exchange or a nonce a record shows. The largest group takes this much.
const MAX_SHOWN: usize = 1024;

fn bodies<'m>(payloads: &[Payload<'m>], kind: u8) -> impl Iterator<Item = &'m [u8]> {
    payloads
        .iter()
        .filter(move |payload| payload.kind == kind)
        .map(|payload| payload.body)
}

fn transforms<'m>(payloads: &[Payload<'m>]) -> impl Iterator<Item = &'m [u8]> {
    let lists = bodies(payloads, SECURITY_ASSOCIATION)
        .filter_map(|body| body.get(ASSOCIATION_HEADER_LEN..));
    lists
        .flat_map(proposals)
        .flat_map(|(_, transforms)| transforms)
}

pub(super) fn put(half: &mut Half, direction: Direction, payloads: &[Payload<'_>]) {
    for (kind, buffer, length) in [
        (
            KEY_EXCHANGE,
            Buffer::IkeKeyExchange,
            Buffer::IkeKeyExchangeLength,
        ),
        (NONCE, Buffer::IkeNonce, Buffer::IkeNonceLength),
    ] {
        for body in bodies(payloads, kind) {
            half.put(buffer, body);
            half.put_number(length, body.len() as u32);
        }
    }
    if direction == ToServer {
        return bodies(payloads, VENDOR)
            .for_each(|body| half.put(Buffer::IkeVendor, hex(body, None).as_bytes()));
    }
    let mut transforms = transforms(payloads);
    for (attribute, value) in transforms.next().into_iter().flat_map(attributes) {
        put_chosen(half, attribute, value);
    }
    if transforms.next().is_some() {
        half.raise(Event::IkeMultipleServerProposal);
    }
}

/// What the records of a connection's later messages repeat.
#[derive(Debug, Default)]
pub(super) struct Negotiation {
    domain: Option<u32>,
    /// By direction: the key exchange and the nonce.
    ends: [Object; 2],
}

impl Negotiation {
    pub(super) fn is_empty(&self) -> bool {
        self.domain.is_none() && self.ends.iter().all(Object::is_empty)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.ends.iter().map(Object::heap_bytes).sum()
    }

    /// The fields that only this version has.
    pub(super) fn describe(
        &mut self,
        header: &Header<'_>,
        direction: Direction,
        payloads: &[Payload<'_>],
        chosen: &mut Object,
    ) -> Object {
        let association = bodies(payloads, SECURITY_ASSOCIATION).next();
        self.domain = association
            .and_then(|body| Cursor(body).u32())
            .or(self.domain);
        for (kind, name, length) in [
            (
                KEY_EXCHANGE,
                "key_exchange_payload",
                "key_exchange_payload_length",
            ),
            (NONCE, "nonce_payload", "nonce_payload_length"),
        ] {
            if let Some(body) = bodies(payloads, kind).next() {
                self.ends[direction.index()]
                    .set(name, hex(&body[..body.len().min(MAX_SHOWN)], None));
                self.ends[direction.index()].set(length, body.len());
            }
        }
        let mut ikev1 = Object::default();
        ikev1.put_some("doi", self.domain);
        ikev1.put("encrypted_payloads", header.is_encrypted());
        if !header.is_encrypted() {
            let [mut client, server] = self.ends.clone();
            let mut offers = transforms(payloads).map(describe_transform);
            match direction {
                ToServer => offers.for_each(|offer| client.push("proposals", offer)),
                ToClient => offers.next().into_iter().for_each(|offer| *chosen = offer),
            }
            ikev1.put("client", client);
            ikev1.put("server", server);
            bodies(payloads, VENDOR).for_each(|body| ikev1.push("vendor_ids", hex(body, None)));
        }
        let mut kinds = Vec::from_iter(payloads.iter().map(|payload| payload.kind));
        kinds.push(header.first_payload);
        kinds.extend(
            transforms(payloads)
                .take(1)
                .flat_map(|_| [PROPOSAL, TRANSFORM]),
        );
        kinds.sort_unstable();
        kinds.dedup();
        let kinds = Vec::from_iter(
            kinds
                .into_iter()
                .map(|kind| name_or_number(names::PAYLOADS, kind)),
        );
        Object::default()
            .with("payload", kinds)
            .with("ikev1", ikev1)
    }
}

fn describe_transform(transform: &[u8]) -> Object {
    let mut object = Object::default();
    for (attribute, value) in attributes(transform) {
        // Of an attribute that is repeated, the first counts.
        let is_new = |name: &&str| object.fields().all(|field| field.0 != *name);
        let Some(name) = name_of(ATTRIBUTES, attribute).filter(is_new) else {
            continue;
        };
        let values = match name {
            "alg_enc" => names::ENCRYPTIONS,
            "alg_hash" => names::HASHES,
            "alg_auth" => names::AUTHENTICATIONS,
            "alg_dh" => names::GROUPS,
            "sa_life_type" => names::LIFE_TYPES,
            _ => &[],
        };
        object.set(name, name_of(values, value).unwrap_or("Unknown"));
        object.set(format!("{name}_raw"), value);
    }
    object
}
