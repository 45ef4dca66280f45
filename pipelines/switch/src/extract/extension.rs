//! The whole key of a frame, with its extension and what it has brought from an earlier pass.

use super::plain::Plain;
use super::{Depth, Layout, ether, extract, ip, number};
use crate::bits::{Extension, Key, NEIGHBOUR, in_extension};
use crate::field::FRAGMENT_ANY;
use crate::location::Header;
use crate::prerequisite::{ADVERTISEMENT, SOLICITATION};
use crate::{Field, Frame};

/// The length of either before its options.
const MESSAGE: usize = 24;
/// Options are measured in units of this many bytes. One with an Ethernet address has one.
const OPTION_UNIT: usize = 8;

/// Calls `with` on the frame's key and its extension. Most frames' extension is not copied.
#[inline(always)]
pub(crate) fn with_key<T>(frame: &impl Frame, with: impl FnOnce(&Key, &Extension) -> T) -> T {
    let mut extension = (frame.metadata()).map_or(&Extension::ZERO, |it| it.extension());
    let with_neighbour;
    // Each way completes its key before it is stored. To patch a stored word would stall its reader.
    let key = if let Some(plain) = Plain::of(frame) {
        on_its_pass(plain.key(), frame)
    } else {
        let (key, layout) = extract_whole(frame);
        if has_transport_words(&key) {
            with_neighbour = add_transport_words(*extension, &key, frame.head(), &layout);
            extension = &with_neighbour;
        }
        on_its_pass(key, frame)
    };
    with(&key, extension)
}

#[inline(always)]
fn on_its_pass(mut key: Key, frame: &impl Frame) -> Key {
    if let Some(metadata) = frame.metadata() {
        metadata.recirculation().put(&mut key);
        key.0[4] |= u64::from(metadata.ct_state) << 8;
    }
    key
}

#[inline(never)]
fn extract_whole(frame: &impl Frame) -> (Key, Layout) {
    extract(frame, Depth::Transport)
}

/// Only such a frame has the [`NEIGHBOUR`] words.
#[inline]
pub(crate) fn has_transport_words(key: &Key) -> bool {
    is_first_fragment(key) || is_neighbour_discovery(key)
}

#[inline]
fn is_first_fragment(key: &Key) -> bool {
    Field::IpFrag.get(key) == FRAGMENT_ANY.into()
}

#[inline]
fn is_neighbour_discovery(key: &Key) -> bool {
    let get = |field: Field| field.get(key);
    get(Field::EthType) == ether::IPV6.into()
        && get(Field::IpProto) == ip::ICMPV6.into()
        && matches!(get(Field::Icmp6Type) as u8, SOLICITATION | ADVERTISEMENT)
        && get(Field::Icmp6Code) == 0
}

#[cold]
fn add_transport_words(
    mut extension: Extension,
    key: &Key,
    head: &[u8],
    layout: &Layout,
) -> Extension {
    let message = layout.transport.and_then(|transport| {
        let rest = head.get(layout.network + transport.offset..)?;
        Some(&rest[..rest.len().min(transport.length)])
    });
    let words = message.and_then(|message| match is_first_fragment(key) {
        true => Some([
            0,
            0,
            0,
            ports(Field::IpProto.get(key) as u8, message.first_chunk()?),
        ]),
        false => neighbour_words(message),
    });
    let words = words.unwrap_or_default();
    extension.0[in_extension(NEIGHBOUR)].copy_from_slice(&words);
    extension
}

/// As a key would have them.
fn ports(protocol: u8, start: &[u8; 4]) -> u64 {
    match protocol {
        ip::TCP | ip::UDP | ip::SCTP => number::<4>(start, 0) << 32,
        _ => u64::from(start[0]) << 48 | u64::from(start[1]) << 32,
    }
}

/// As in Open vSwitch, a message that has its link-layer address twice is read as if it were empty.
fn neighbour_words(message: &[u8]) -> Option<[u64; NEIGHBOUR.end - NEIGHBOUR.start]> {
    let fixed = message.first_chunk::<MESSAGE>()?;
    let own_kind = fixed[0] - SOLICITATION + 1;
    let (mut first_kind, mut address) = (0, None);
    for (kind, at) in address_options(message) {
        if first_kind == 0 {
            first_kind = kind;
        }
        if kind == own_kind && address.replace(number::<6>(message, at + 2)).is_some() {
            return None;
        }
    }
    Some([
        number::<8>(fixed, 8),
        number::<8>(fixed, 16),
        u64::from(first_kind) << 48 | address.unwrap_or(0),
        number::<4>(fixed, 4),
    ])
}

/// The kind and the offset of each option that holds an Ethernet address.
fn address_options(message: &[u8]) -> impl Iterator<Item = (u8, usize)> {
    let mut next = MESSAGE;
    let options = std::iter::from_fn(move || {
        let (at, &[kind, units]) = (next, message.get(next..)?.first_chunk()?);
        next += usize::from(units) * OPTION_UNIT;
        (units > 0 && next <= message.len()).then_some((kind, units, at))
    });
    options
        .filter_map(|(kind, units, at)| (units == 1 && matches!(kind, 1 | 2)).then_some((kind, at)))
}

/// Where a part of a neighbour discovery message begins in it, if it has that part.
#[cold]
pub(crate) fn neighbour_offset(message: &[u8], part: Header) -> Option<usize> {
    let option = |wanted| address_options(message).find(|&(kind, _)| kind == wanted);
    match part {
        Header::SourceOption => Some(option(1)?.1),
        Header::TargetOption => Some(option(2)?.1),
        Header::FirstOption => (message.len() >= MESSAGE + OPTION_UNIT).then_some(MESSAGE),
        _ => (message.len() >= MESSAGE).then_some(0),
    }
}
