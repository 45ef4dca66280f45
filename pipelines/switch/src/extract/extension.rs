//! The whole key of a frame, with its extension and what it has brought from an earlier pass.

use super::plain::Plain;
use super::{Depth, Layout, ether, extract, ip, number};
use crate::bits::{Extension, Key, NEIGHBOUR, in_extension};
use crate::{Field, Frame};

const SOLICITATION: u8 = 135;
const ADVERTISEMENT: u8 = 136;
/// The length of either before its options.
const MESSAGE: usize = 24;
/// Options are measured in units of this many bytes. One with an Ethernet address has one.
const OPTION_UNIT: usize = 8;

/// Calls `with` on the frame's key and its extension. Most frames' extension is not copied.
#[inline(always)]
pub(crate) fn with_key<T>(frame: &impl Frame, with: impl FnOnce(&Key, &Extension) -> T) -> T {
    let mut extension = (frame.metadata()).map_or(&Extension::ZERO, |it| it.extension());
    let (mut key, with_neighbour);
    if let Some(plain) = Plain::of(frame) {
        key = plain.key();
    } else {
        let layout;
        (key, layout) = extract_whole(frame);
        if is_neighbour_discovery(&key) {
            with_neighbour = add_neighbour_discovery(*extension, frame.head(), &layout);
            extension = &with_neighbour;
        }
    }
    if let Some(metadata) = frame.metadata() {
        metadata.recirculation().put(&mut key);
        key.0[4] |= u64::from(metadata.ct_state) << 8;
    }
    with(&key, extension)
}

#[inline(never)]
fn extract_whole(frame: &impl Frame) -> (Key, Layout) {
    extract(frame, Depth::Transport)
}

/// Only such a frame has the words for it.
#[inline]
pub(crate) fn is_neighbour_discovery(key: &Key) -> bool {
    let get = |field: Field| field.get(key);
    get(Field::EthType) == ether::IPV6.into()
        && get(Field::IpProto) == ip::ICMPV6.into()
        && matches!(get(Field::Icmp6Type) as u8, SOLICITATION | ADVERTISEMENT)
        && get(Field::Icmp6Code) == 0
}

#[cold]
fn add_neighbour_discovery(mut extension: Extension, head: &[u8], layout: &Layout) -> Extension {
    let message = layout.transport.and_then(|transport| {
        let rest = head.get(layout.network + transport.offset..)?;
        Some(&rest[..rest.len().min(transport.length)])
    });
    let words = message.and_then(neighbour_words).unwrap_or_default();
    extension.0[in_extension(NEIGHBOUR)].copy_from_slice(&words);
    extension
}

/// As in Open vSwitch, a message that has its link-layer address twice is read as if it were empty.
fn neighbour_words(message: &[u8]) -> Option<[u64; NEIGHBOUR.end - NEIGHBOUR.start]> {
    let (fixed, mut options) = message.split_first_chunk::<MESSAGE>()?;
    let own_kind = fixed[0] - SOLICITATION + 1;
    let (mut first_kind, mut address) = (0, None);
    while let Some(option @ &[kind, units @ 1..=u8::MAX, ..]) = options.first_chunk::<OPTION_UNIT>()
        && let Some(rest) = options.get(usize::from(units) * OPTION_UNIT..)
    {
        if units == 1 && matches!(kind, 1 | 2) && first_kind == 0 {
            first_kind = kind;
        }
        if units == 1 && kind == own_kind && address.replace(number::<6>(option, 2)).is_some() {
            return None;
        }
        options = rest;
    }
    Some([
        number::<8>(fixed, 8),
        number::<8>(fixed, 16),
        u64::from(first_kind) << 48 | address.unwrap_or(0),
        number::<4>(fixed, 4),
    ])
}
