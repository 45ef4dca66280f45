//! The short way to a key, for frames of the commonest kind.

use std::hint::select_unpredictable;
use std::net::Ipv4Addr;

use weir_packet::FlowKey;

use super::{MORE, OFFSET, ether, ip, ip_word, number};
use crate::bits::Key;
use crate::{Frame, PortId};

const NETWORK: usize = ether::HEADER;
const TRANSPORT: usize = NETWORK + 20;

/// The headers of TCP or UDP in IPv4, well formed, with no tag, options or fragments. Every field is
/// then at a fixed offset, and no branch tells the two protocols apart.
#[derive(Clone, Copy)]
pub(crate) struct Plain<'a> {
    pub head: &'a [u8; TRANSPORT + 20],
    pub in_port: PortId,
}

impl<'a> Plain<'a> {
    #[inline(always)]
    pub fn of(frame: &'a impl Frame) -> Option<Self> {
        /// The type of IPv4, its version, and the length of its header.
        const START: u64 = (ether::IPV4 as u64) << 8 | 0x45;

        let (head, in_port) = (frame.head().first_chunk()?, frame.in_port());
        let plain = Self { head, in_port };
        // Any third protocol asks for more than the 8 bytes of UDP that it is given.
        let (header_length, least) = select_unpredictable(
            plain.is_tcp(),
            (u64::from(head[TRANSPORT + 12] >> 4) * 4, 20),
            (8, 8 + u64::from(head[NETWORK + 9] ^ ip::UDP)),
        );
        let total = number::<2>(head, NETWORK + 2);
        let is_plain = number::<4>(head, ether::ADDRESSES) >> 8 == START
            && number::<2>(head, NETWORK + 6) & (MORE | OFFSET) == 0
            && least <= header_length
            && 20 + header_length <= total
            && NETWORK + total as usize <= frame.len();
        is_plain.then_some(plain)
    }

    #[inline(always)]
    fn is_tcp(self) -> bool {
        self.head[NETWORK + 9] == ip::TCP
    }

    #[inline(always)]
    pub fn key(self) -> Key {
        let (head, mut key) = (self.head, Key::ZERO);
        let ip = ip_word(head[NETWORK + 1], head[NETWORK + 8], head[NETWORK + 9], 0);
        key.0[0] = u64::from(self.in_port.0) << 48 | number::<8>(head, 0) >> 16;
        key.0[1] = number::<8>(head, 6) >> 16;
        key.0[2] = u64::from(ether::IPV4) << 48 | ip;
        key.0[3] = number::<8>(head, NETWORK + 12);
        key.0[4] = self.transport_word();
        key
    }

    /// Word 4 of the key.
    #[inline(always)]
    pub fn transport_word(self) -> u64 {
        let flags = number::<2>(self.head, TRANSPORT + 12) & 0xfff;
        number::<4>(self.head, TRANSPORT) << 32
            | select_unpredictable(self.is_tcp(), flags, 0) << 16
    }
}

/// The flow in the key of a [`Plain`] frame.
#[inline(always)]
pub(crate) fn plain_flow(key: &Key) -> FlowKey {
    let end = |address: u64, port: u64| (Ipv4Addr::from_bits(address as u32), port as u16).into();
    let [_, _, ip, addresses, ports, ..] = key.0;
    FlowKey::new(
        end(addresses >> 32, ports >> 48),
        end(addresses, ports >> 32),
        (ip >> 24) as u8,
    )
}

#[cfg(test)]
mod tests {
    use weir_packet::Link;
    use weir_packet::build::Builder;

    use super::*;
    use crate::OwnedFrame;
    use crate::extract::{Depth, extract_any};

    #[test]
    fn the_short_way_gives_the_same_key_and_flow_whichever_byte_is_changed() {
        let builder = Builder::new(([10, 1, 2, 3], 1234), ([192, 0, 2, 9], 80));
        let udp = builder.udp(&[7; 40]);
        let mut tcp = udp.clone();
        (tcp[23], tcp[46]) = (ip::TCP, 0x50);
        for bytes in [udp, tcp] {
            let whole = OwnedFrame::new(PortId(3), bytes);
            assert!(Plain::of(&whole).is_some());
            for (at, value) in (0..54).flat_map(|at| (0..=u8::MAX).map(move |value| (at, value))) {
                let mut frame = whole.clone();
                frame.bytes[at] = value;
                let general = extract_any(&frame, Depth::Transport);
                if let Some(key) = Plain::of(&frame).map(Plain::key) {
                    let flow = FlowKey::of(&frame.bytes, Link::Ethernet);
                    assert_eq!(
                        (key, Some(plain_flow(&key))),
                        (general, flow),
                        "{at}: {value}"
                    );
                }
            }
        }
    }
}
