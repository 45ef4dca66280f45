//! The network service header (RFC 8300).

use crate::extract::ether;
use crate::{NO_ETHERNET, NshOption};

/// The types of metadata: four words of context, or options.
pub(crate) const FIXED_CONTEXT: u8 = 1;
pub(crate) const OPTIONS: u8 = 2;
/// The base header and the service path.
pub(crate) const START: usize = 8;
const CONTEXT: usize = 16;
/// Its length is in six bits, and counts words.
pub(crate) const MAX_LEN: usize = 63 * 4;
const FIRST_TTL: u16 = 63;
const FIRST_INDEX: u8 = 255;

/// Each number of a next protocol, with its `packet_type`.
pub(crate) const NEXT_PROTOCOLS: [(u8, u128); 4] = [
    (1, NO_ETHERNET | ether::IPV4 as u128),
    (2, NO_ETHERNET | ether::IPV6 as u128),
    (3, 0),
    (4, NO_ETHERNET | ether::NSH as u128),
];

/// The whole header at the start of a packet, if it is of version 0 and has the length of its type.
pub(crate) fn header(packet: &[u8]) -> Option<&[u8]> {
    let &[first, second, kind, _] = packet.first_chunk()?;
    let len = usize::from(second & 0x3f) * 4;
    let is_whole = match kind & 0xf {
        FIXED_CONTEXT => len == START + CONTEXT,
        OPTIONS => len >= START,
        _ => false,
    };
    packet.get(..len).filter(|_| is_whole && first >> 6 == 0)
}

/// The length of a header with these options.
pub(crate) fn len_with(options: &[NshOption]) -> usize {
    let each = options
        .iter()
        .map(|it| 4 + it.value.len().next_multiple_of(4));
    START + each.sum::<usize>()
}

/// A header at the start of path 0.
pub(crate) fn new_header(md_type: u8, options: &[NshOption], next: u8) -> Vec<u8> {
    let mut header = vec![0, 0, md_type, next, 0, 0, 0, FIRST_INDEX];
    if md_type == FIXED_CONTEXT {
        header.resize(START + CONTEXT, 0);
    }
    for option in options {
        header.extend(option.class.to_be_bytes());
        header.extend([option.kind, option.value.len() as u8]);
        header.extend(&option.value);
        header.resize(header.len().next_multiple_of(4), 0);
    }
    let first = FIRST_TTL << 6 | (header.len() / 4) as u16;
    header[..2].copy_from_slice(&first.to_be_bytes());
    header
}
