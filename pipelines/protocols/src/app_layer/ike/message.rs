//! What both versions of IKE share: a header, and a chain of payloads that each name the next.

use weir_stream::Direction;

use crate::cursor::Cursor;
use crate::transaction::Half;
use crate::{Event, Limit};

const HEADER_LEN: usize = 28;
const PAYLOAD_HEADER_LEN: usize = 4;
const MAX_PAYLOADS: usize = 128;
/// Version 1's flag for a message that is encrypted whole.
const ENCRYPTED: u8 = 0x01;
/// Version 2's flag for a message from the end that began.
const INITIATOR: u8 = 0x08;
/// The payloads of version 2 that hide the rest of the chain, whole or in fragments.
const SEALED: [u8; 2] = [46, 53];

pub(super) struct Header<'m> {
    /// The initiator's and the responder's.
    pub(super) spis: [&'m [u8]; 2],
    pub(super) first_payload: u8,
    pub(super) major: u8,
    pub(super) minor: u8,
    pub(super) exchange: u8,
    flags: u8,
    pub(super) id: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Payload<'m> {
    pub(super) kind: u8,
    pub(super) next: u8,
    pub(super) body: &'m [u8],
}

impl<'m> Header<'m> {
    /// The header, and the rest of the message.
    pub(super) fn parse(message: &'m [u8]) -> Option<(Self, Cursor<'m>)> {
        let mut rest = Cursor(message);
        let (spis, first_payload, version) =
            ([rest.take(8)?, rest.take(8)?], rest.u8()?, rest.u8()?);
        let (exchange, flags, id) = (rest.u8()?, rest.u8()?, rest.u32()?);
        let len = rest.length(4)?.checked_sub(HEADER_LEN)?;
        let header = Self {
            spis,
            first_payload,
            major: version >> 4,
            minor: version & 15,
            exchange,
            flags,
            id,
        };
        let body = Cursor(rest.take(len)?);
        matches!(header.major, 1 | 2).then_some((header, body))
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.major == 1 && self.flags & ENCRYPTED != 0
    }

    pub(super) fn is_from_initiator(&self) -> bool {
        self.flags & INITIATOR != 0
    }

    /// Version 1 shows who began only in the first message.
    pub(super) fn sender(&self) -> Option<Direction> {
        match self.major {
            1 => (self.spis[1] == [0; 8]).then_some(Direction::ToServer),
            _ => Some(Direction::BOTH[usize::from(!self.is_from_initiator())]),
        }
    }

    /// The payloads that are in the clear.
    pub(super) fn payloads(&self, half: &mut Half, mut body: Cursor<'m>) -> Vec<Payload<'m>> {
        let (mut payloads, mut kind) = (Vec::new(), self.first_payload);
        while kind != 0 && !self.is_encrypted() {
            if payloads.len() == MAX_PAYLOADS {
                half.reach(Limit::Parts);
                break;
            }
            let Some((next, body)) = link(&mut body) else {
                half.raise(Event::IkeMalformed);
                break;
            };
            payloads.push(Payload { kind, next, body });
            kind = if SEALED.contains(&kind) { 0 } else { next };
        }
        payloads
    }
}

/// Takes a payload, a proposal or a transform. Gives the type of the next one, and its own body.
fn link<'m>(rest: &mut Cursor<'m>) -> Option<(u8, &'m [u8])> {
    let (next, _flags, len) = (rest.u8()?, rest.u8()?, rest.length(2)?);
    Some((next, rest.take(len.checked_sub(PAYLOAD_HEADER_LEN)?)?))
}

fn links(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Cursor(bytes);
    std::iter::from_fn(move || Some(link(&mut rest)?.1))
}

/// The protocol of each proposal in a list, and the bodies of its transforms.
pub(super) fn proposals(list: &[u8]) -> impl Iterator<Item = (u8, impl Iterator<Item = &[u8]>)> {
    links(list).filter_map(|proposal| {
        let [_number, protocol, spi_len, _count, rest @ ..] = proposal else {
            return None;
        };
        Some((*protocol, links(rest.get(usize::from(*spi_len)..)?)))
    })
}

/// The type and value of each attribute of a transform that is a number.
pub(super) fn attributes(transform: &[u8]) -> impl Iterator<Item = (u16, u32)> {
    const SHORT_FORM: u16 = 0x8000;
    let mut rest = Cursor(transform.get(4..).unwrap_or_default());
    let all = std::iter::from_fn(move || match rest.u16()? {
        kind @ SHORT_FORM.. => Some((kind - SHORT_FORM, Cursor(rest.take(2)?))),
        kind => Some((kind, rest.prefixed(2)?)),
    });
    all.filter_map(|(kind, value)| Some((kind, crate::ber::unsigned(value)?)))
}

/// Adds a value of `ike.chosen_sa_attribute`.
pub(super) fn put_chosen(half: &mut Half, attribute: u16, value: u32) {
    half.put_integer(
        crate::Buffer::IkeChosenAttribute,
        u64::from(attribute) << 32 | u64::from(value),
    );
}
