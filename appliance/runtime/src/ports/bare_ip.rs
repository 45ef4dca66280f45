//! Gives an Ethernet header to the packets of an interface that has none, such as a tun.

use weir_dpdk::kernel::{Received, Receiver};
use weir_packet::Link;
use weir_packet::header::Ethernet;

/// The destination and source that a packet from another kind of link is given.
pub const STAND_IN_ADDRESSES: [u8; 12] = [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1];

/// The next packet, as a frame in `room`. Whatever came before its IP header is left out.
pub fn receive<'a>(receiver: &mut Receiver, room: &'a mut Vec<u8>) -> Option<Received<'a>> {
    let start = receiver.next_network_offset()?;
    let Received {
        frame,
        mut offloads,
        truncated,
    } = receiver.receive()?;
    let packet = frame.get(start..).unwrap_or_default();
    // What is not IP becomes a frame of no known type.
    let (ether_type, _) = Link::RawIp.payload(packet).unwrap_or_default();
    room.clear();
    for part in [&STAND_IN_ADDRESSES[..], &ether_type.to_be_bytes(), packet] {
        room.extend_from_slice(part);
    }
    if let Some(checksum) = &mut offloads.checksum {
        checksum.start = (checksum.start + Ethernet::LEN).saturating_sub(start);
    }
    Some(Received {
        frame: room,
        offloads,
        truncated,
    })
}
